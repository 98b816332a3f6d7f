"""`cellcache solve`."""

from pathlib import Path
from typing import Annotated

import typer


def solve(
    problem: Annotated[Path, typer.Argument(help="The problem document, in JSON.")],
    out: Annotated[
        Path | None, typer.Option(help="Write the policy document, with both tables, here.")
    ] = None,
) -> None:
    """Find the caching policy for one problem, and show it beside the baselines."""
    from cellcache_cli import display
    from cellcache_cli.output import check_out, write_json

    check_out(out, problem)
    with display.progress_bar():
        from cellcache.planning.load import load_problem
        from cellcache.planning.solve import solve as solve_problem

        loaded = load_problem(problem)
    display.show_inputs(
        loaded.network.columns, loaded.demand.columns, learning=loaded.demand.learning
    )
    display.show_warnings(loaded.warnings)
    with display.progress_bar() as on_progress:
        policy = solve_problem(loaded, on_progress=on_progress)
    if out is not None:
        write_json(out, policy.to_document())
    display.show_warnings(
        notice for notice in policy.summary.warnings if notice not in loaded.warnings
    )
    display.show_policy(policy.summary)
    display.say("Add --out POLICY.json to keep the policy." if out is None else f"Wrote {out}")
