"""What `cellcache serve --example` does once it is up: what any client would."""

from cellcache.client import Client
from cellcache.errors import CellcacheError
from cellcache.example import example_problem
from cellcache.settings import Settings
from cellcache_cli.display import progress_bar, say, show_policy, show_warnings


def show_example_job(url: str, settings: Settings) -> None:
    say("")
    say("Sending the example, a village with 24 small cells, to POST /v1/jobs.")
    say("")
    try:
        with Client(url, next(iter(settings.api_keys), None)) as client:
            _solve_and_show(client, url)
    except CellcacheError as error:
        say(f"The example failed: {error}", stderr=True)
    say(f"Console    {url}/")
    say(f"API        {url}/docs")
    say("")


def _solve_and_show(client: Client, url: str) -> None:
    with progress_bar("sending") as on_progress:
        job = client.wait(client.submit_job(example_problem()).id, on_progress=on_progress)
    assert job.policy_id is not None, "a solve that succeeds makes a policy"
    policy = client.get_policy(job.policy_id)
    show_warnings(policy.warnings)
    show_policy(policy)
    say("")
    say(f"Policy     {url}/v1/policies/{policy.id}")
    say(f"Placement  {url}/v1/policies/{policy.id}/placement")
