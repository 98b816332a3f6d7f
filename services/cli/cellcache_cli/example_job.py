"""What `cellcache serve --example` does once it is up: what any client would."""

import httpx

from cellcache.example import example_problem
from cellcache.formats.documents.jobs import Job
from cellcache.formats.documents.policy import PolicySummary
from cellcache.settings import Settings
from cellcache_cli.display import progress_bar, say, show_policy, show_warnings

_TIMEOUT_S = 120


def show_example_job(url: str, settings: Settings) -> None:
    keys = settings.api_keys
    headers = {"Authorization": f"Bearer {keys[0]}"} if keys else {}
    say("")
    say("Sending the example, a village with 24 small cells, to POST /v1/jobs.")
    say("")
    with httpx.Client(base_url=url, headers=headers, timeout=_TIMEOUT_S, trust_env=False) as client:
        try:
            _solve_and_show(client)
        except httpx.HTTPStatusError as error:
            say(f"The example was refused: {error.response.json()['detail']}", stderr=True)
        except httpx.TransportError as error:
            say(f"The example was cut short: {error}", stderr=True)
    say(f"Console    {url}/")
    say(f"API        {url}/docs")
    say("")


def _solve_and_show(client: httpx.Client) -> None:
    accepted = client.post("/v1/jobs", json=example_problem()).raise_for_status()
    job = Job.model_validate(accepted.json())
    with progress_bar("queued") as show_progress:
        while not job.has_ended:
            polled = client.get(f"/v1/jobs/{job.id}", params={"wait": 0.5}).raise_for_status()
            job = Job.model_validate(polled.json())
            show_progress(job.progress)
    if job.policy_id is None:
        say(f"The job {job.status}. {job.error.message if job.error else ''}", stderr=True)
        return
    answer = client.get(f"/v1/policies/{job.policy_id}").raise_for_status()
    summary = PolicySummary.model_validate(answer.json())
    show_warnings(summary.warnings)
    show_policy(summary)
    say("")
    say(f"Policy     {answer.url}")
    say(f"Placement  {answer.url}/placement")
