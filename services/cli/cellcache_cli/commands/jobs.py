"""`cellcache submit` and `cellcache jobs`."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cellcache_cli.commands.options import (
    IdempotencyKey,
    Limit,
    ListByDefault,
    OnNetwork,
    Wait,
    calls_service,
    without_none,
)

if TYPE_CHECKING:
    from cellcache_cli.remote.session import Remote

jobs = typer.Typer(name="jobs", cls=ListByDefault, help="List, show, wait for and cancel jobs.")

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")]
Kind = Literal["solve", "study", "replay", "evaluation"]

# The keys that only the document of one kind of job has.
_KEYS_OF_KIND: dict[Kind, set[str]] = {
    "study": {"methods", "fairness_weights", "cache_sizes"},
    "replay": {"split", "refresh_days", "plan_curve"},
    "evaluation": {"policy_id", "probabilities"},
}


@calls_service
def submit(
    remote: "Remote",
    problem: Annotated[Path, typer.Argument(help="The document. Its files are uploaded with it.")],
    wait: Wait = False,
    network: Annotated[
        str | None, typer.Option(help="A stored network, in place of the document's.")
    ] = None,
    demand: Annotated[
        str | None, typer.Option(help="A stored demand, in place of the document's.")
    ] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="By default, what the document's keys show.")
    ] = None,
    idempotency_key: IdempotencyKey = None,
) -> None:
    """Send a problem, a study, a replay or an evaluation as a job."""
    from cellcache.client.uploads import read_document
    from cellcache.schemas.evaluation import EvaluationDocument
    from cellcache_cli.display import progress_bar

    # An evaluation's schema has every key under which any kind of job can name a file.
    document = read_document(problem, EvaluationDocument)
    document |= without_none(network=network, demand=demand)
    send = {
        "solve": remote.client.submit_job,
        "study": remote.client.submit_study,
        "replay": remote.client.submit_replay,
        "evaluation": remote.client.submit_evaluation,
    }[kind or _kind_of(document)]
    with progress_bar("sending"):
        job = send(document, idempotency_key=idempotency_key)
    remote.show_accepted(job, wait=wait)


def _kind_of(keys: Collection[str]) -> Kind:
    return next((kind for kind, own in _KEYS_OF_KIND.items() if own.intersection(keys)), "solve")


@jobs.command("list")
@calls_service
def list_jobs(
    remote: "Remote",
    status: Annotated[
        Literal["queued", "running", "succeeded", "failed", "cancelled"] | None,
        typer.Option(help="Only those with this status."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="Such as solve, scheduled or study.")] = None,
    network: OnNetwork = None,
    limit: Limit = 20,
) -> None:
    """Show the newest jobs."""
    found = remote.client.list_jobs(status=status, kind=kind, network=network)
    remote.show_list(found, limit, "No jobs found. Send one with `cellcache submit`.")


@jobs.command()
@calls_service
def show(remote: "Remote", job_id: JobId) -> None:
    """Show where a job stands, and what it has made."""
    remote.show_job(remote.client.get_job(job_id))


@jobs.command()
@calls_service
def wait(remote: "Remote", job_id: JobId) -> None:
    """Follow a job to its end. The status is 1 if it fails or is cancelled."""
    remote.follow(remote.client.get_job(job_id))


@jobs.command()
@calls_service
def cancel(remote: "Remote", job_id: JobId) -> None:
    """End a queued job now, or a running one within seconds."""
    remote.show(remote.client.cancel_job(job_id))
