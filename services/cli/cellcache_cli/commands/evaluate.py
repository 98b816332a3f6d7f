"""`cellcache evaluate`."""

from pathlib import Path
from typing import Annotated

import typer


def evaluate(
    problem: Annotated[Path, typer.Argument(help="The problem document, in JSON.")],
    probabilities: Annotated[
        Path,
        typer.Argument(help="A table of site, file and probability, or a policy document."),
    ],
    out: Annotated[Path | None, typer.Option(help="Write the figures here, as JSON.")] = None,
) -> None:
    """Work out what a given policy is worth."""
    from cellcache_cli import display
    from cellcache_cli.output import check_out, write_json

    check_out(out, problem, probabilities)
    with display.progress_bar():
        from cellcache.planning.given_policy import read_probabilities
        from cellcache.planning.load import load_problem
        from cellcache.planning.solve import evaluate as evaluate_policy

        loaded = load_problem(problem)
        given = read_probabilities(loaded, probabilities)
    columns = (loaded.network.columns, loaded.demand.columns, given.columns)
    warnings = (*loaded.warnings, *given.warnings)
    display.show_inputs(*columns, learning=loaded.demand.learning)
    display.show_warnings(warnings)
    with display.progress_bar("evaluating"):
        figures = evaluate_policy(loaded, given.probabilities)
    if out is not None:
        notices = [notice.model_dump() for notice in warnings]
        metric = loaded.objective.metric
        write_json(out, figures.model_dump() | {"metric": metric, "warnings": notices})
    display.show_figures(loaded.objective.metric, {"Policy": figures})
    if out is not None:
        display.say(f"Wrote {out}")
