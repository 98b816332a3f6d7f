"""`cellcache jobs`."""

from typing import Annotated, Literal

import typer

from cellcache_cli.commands.options import Limit, OnNetwork, calls_service, listing_group
from cellcache_cli.remote.session import Remote

app = listing_group("List, show, wait for and cancel jobs.")

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")]


@app.command("list")
@calls_service
def list_jobs(
    remote: Remote,
    status: Annotated[
        Literal["queued", "running", "succeeded", "failed", "cancelled"] | None,
        typer.Option(help="Only those with this status."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="Such as solve, scheduled or study.")] = None,
    network: OnNetwork = None,
    limit: Limit = 20,
) -> None:
    """Show the newest jobs."""
    jobs = remote.client.list_jobs(status=status, kind=kind, network=network)
    remote.show_list(jobs, limit, "No jobs found. Send one with `cellcache submit`.")


@app.command()
@calls_service
def show(remote: Remote, job_id: JobId) -> None:
    """Show where a job stands, and what it has made."""
    remote.show_job(remote.client.get_job(job_id))


@app.command()
@calls_service
def wait(remote: Remote, job_id: JobId) -> None:
    """Follow a job to its end. The status is 1 if it fails or is cancelled."""
    remote.follow(remote.client.get_job(job_id))


@app.command()
@calls_service
def cancel(remote: Remote, job_id: JobId) -> None:
    """End a queued job now, or a running one within seconds."""
    remote.show(remote.client.cancel_job(job_id))
