"""`cellcache reproduce`: the paper's result figures, from one command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
        typer.Option(min=1, help="How many seeds to average over.", show_default="10; quick 2"),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Solves side by side.", show_default="one a core")
    ] = None,
) -> None:
    """Write each of the paper's result figures, as an image and as a table."""
    from cellcache.compiled import thread_count
    from cellcache.formats.documents.tables import FileReference
    from cellcache.study.reproduce import run
    from cellcache.study.reproduce.plays import read_plays
    from cellcache.study.reproduce.trials import Laboratory

    counts = None
    if plays is not None:
        counts, warnings = read_plays(FileReference(path=str(plays), columns=_columns(column)))
        for warning in warnings:
            typer.echo(f"Warning: {warning.message}", err=True)
    elif column:
        raise InputError("--column", "needs --plays")
    design = run.QUICK if quick else run.FULL
    if seeds is not None:
        design = replace(design, seeds=range(seeds))
    laboratory = Laboratory(random_layout, run.QUICK_SOLVER if quick else run.FULL_SOLVER)
    with _progress_bar() as show:
        images = run.reproduce(out, design, laboratory, counts, processes or thread_count(), show)
    for image in images:
        typer.echo(f"Wrote {image} and {image.with_suffix('.csv').name}")
    if plays is None:
        typer.echo("The two figures of real data need a file of play counts: --plays FILE")


def _columns(pairs: list[str] | None) -> dict[str, str | int | None]:
    columns: dict[str, str | int | None] = {}
    for pair in pairs or ():
        what, _, heading = pair.partition("=")
        if not heading:
            raise InputError("--column", f"should be like user=userID or user=1, not {pair}")
        columns[what] = int(heading) if heading.isdecimal() else heading
    return columns


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. Elsewhere, a line for each tenth of the work."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reproducing", total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if bar.disable and done and 10 * done // total > 10 * (done - 1) // total:
                typer.echo(f"{done} of {total} done", err=True)

        yield show
