"""`cellcache replay`."""

from pathlib import Path
from typing import Annotated

import typer


def replay(
    problem: Annotated[Path, typer.Argument(help="A problem document whose demand is a log.")],
    split: Annotated[
        str | None,
        typer.Option(
            help="Learn from the requests before this time, and play the rest.",
            show_default="the demand's `until`, or else the last fifth",
        ),
    ] = None,
    refresh_days: Annotated[
        float | None, typer.Option(help="Learn and fill the caches anew this often.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the report here, as JSON.")] = None,
) -> None:
    """Play a log's later requests against the policy, popularity, LRU, LFU and hindsight."""
    from cellcache_cli import display
    from cellcache_cli.output import check_out, write_json

    check_out(out, problem)
    with display.progress_bar() as on_progress:
        from cellcache.simulation.plan import load_replay
        from cellcache.simulation.run import replay as run_replay

        plan = load_replay(problem, split=split, refresh_days=refresh_days)
        report = run_replay(plan, on_progress=on_progress)
    if out is not None:
        write_json(out, report.model_dump(mode="json"))
    columns = (plan.whole.network.columns, plan.whole.demand.columns)
    display.show_inputs(*columns, learning=report.learning)
    display.show_warnings(report.warnings)
    display.show_replay(report)
    if out is not None:
        display.say(f"Wrote {out}")
