"""`cellcache reproduce`: the paper's result figures, from one command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cellcache.errors import InputError


def reproduce(
    out: Annotated[
        Path, typer.Option(help="The folder for the images and tables.", file_okay=False)
    ] = Path("figures"),
    plays: Annotated[
        Path | None,
        typer.Option(help="Play counts (user, file, weight) for the two figures of real data."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(help="Name a column of --plays, as in user=userID.", metavar="WHAT=HEADING"),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer seeds and points, and looser solves.")
    ] = False,
    random_layout: Annotated[
        bool, typer.Option("--random-layout", help="Seven sites at random, anew for each seed.")
    ] = False,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, help="How many seeds to average over.", show_default="20; quick 2"),
    ] = None,
) -> None:
    """Write each of the paper's result figures, as an image and as a table."""
    from cellcache.compiled import thread_count
    from cellcache.schemas.base import FileReference
    from cellcache.study.reproduce import run
    from cellcache.study.reproduce.plays import read_plays, top_plays
    from cellcache.study.reproduce.trials import TrialRunner
    from cellcache_cli.display import progress_bar, say, show_columns, show_warnings

    counts = None
    if plays is not None:
        table = read_plays(FileReference(path=str(plays), columns=_columns(column)))
        show_columns({str(plays): table.columns})
        show_warnings(table.warnings)
        counts = top_plays(table)
    elif column:
        raise InputError("--column", "needs --plays")
    design = run.QUICK if quick else run.FULL
    if seeds is not None:
        design = replace(design, seeds=range(seeds))
    solver = run.QUICK_SOLVER if quick else run.FULL_SOLVER
    runner = TrialRunner(solver, random_layout=random_layout, threads=thread_count())
    with progress_bar("figures") as show:
        images = run.reproduce(out, design, runner, counts, show)
    for image in images:
        say(f"Wrote {image} and {image.with_suffix('.csv').name}")
    if plays is None:
        say("The two figures of real data need a file of play counts: --plays FILE")


def _columns(pairs: list[str] | None) -> dict[str, str | int | None]:
    columns: dict[str, str | int | None] = {}
    for pair in pairs or ():
        what, _, heading = pair.partition("=")
        if not heading:
            raise InputError("--column", f"should be like user=userID or user=1, not {pair}")
        columns[what] = int(heading) if heading.isdecimal() else heading
    return columns
