"""`cellcache schedules`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellcache_cli.commands.options import (
    IdempotencyKey,
    Limit,
    ListByDefault,
    OnNetwork,
    StoredName,
    Wait,
    calls_service,
)

if TYPE_CHECKING:
    from cellcache_cli.remote.session import Remote

schedules = typer.Typer(
    name="schedules", cls=ListByDefault, help="List, set, run, pause and delete schedules."
)


@schedules.command("list")
@calls_service
def list_schedules(remote: "Remote", network: OnNetwork = None, limit: Limit = 100) -> None:
    """Show the schedules, each with its next run and its last."""
    found = remote.client.list_schedules(network=network)
    hint = "No schedules found. Make one with `cellcache schedules put`."
    remote.show_list(found, limit, hint)


@schedules.command()
@calls_service
def show(remote: "Remote", name: StoredName) -> None:
    """Show a schedule, and the outcome of its last run."""
    remote.show(remote.client.get_schedule(name))


@schedules.command()
@calls_service
def put(
    remote: "Remote",
    name: StoredName,
    schedule: Annotated[Path, typer.Argument(help="The schedule's document, in JSON.")],
) -> None:
    """Create a schedule, or replace it."""
    remote.show(remote.client.put_schedule(name, schedule))


@schedules.command()
@calls_service
def run(
    remote: "Remote", name: StoredName, wait: Wait = False, idempotency_key: IdempotencyKey = None
) -> None:
    """Run a schedule now."""
    from cellcache_cli.display import echo
    from cellcache_cli.remote.views import show_how_to_activate

    job = remote.client.run_schedule(name, idempotency_key=idempotency_key)
    remote.show_accepted(job, wait=wait)
    if wait and not remote.as_json:
        ended = next(
            (r for r in remote.client.list_schedule_runs(name) if r.job_id == job.id), None
        )
        if ended and ended.result:
            echo(ended.result.reason)
            show_how_to_activate(ended, remote.client.get_schedule(name).network)


@schedules.command()
@calls_service
def runs(remote: "Remote", name: StoredName, limit: Limit = 20) -> None:
    """Show a schedule's newest runs, and what each decided."""
    hint = "It has not run yet. Run it now with `cellcache schedules run`."
    remote.show_list(remote.client.list_schedule_runs(name), limit, hint)


@schedules.command()
@calls_service
def pause(remote: "Remote", name: StoredName) -> None:
    """Start no more runs. One that is open goes on."""
    remote.show(remote.client.pause_schedule(name))


@schedules.command()
@calls_service
def resume(remote: "Remote", name: StoredName) -> None:
    """Go on from the next slot."""
    remote.show(remote.client.resume_schedule(name))


@schedules.command()
@calls_service
def delete(remote: "Remote", name: StoredName) -> None:
    """Delete a schedule, and cancel its open job. The active policy stays."""
    remote.client.delete_schedule(name)
    remote.confirm(f"Deleted the schedule {name}.", deleted=name)
