"""Commands for experiments: synthetic problems, and the paper's figures."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cellcache.errors import InputError
from cellcache_cli.commands.options import parse_columns, without_none
from cellcache_cli.output import check_out

if TYPE_CHECKING:
    from cellcache.schemas.generation import Preset


def _options_under(panel: str) -> Any:
    """A function that declares an option under this heading of `--help`."""
    return lambda text: typer.Option(help=text, rich_help_panel=panel, show_default=False)


_size = _options_under("Size")
_zipf = _options_under("Zipf laws: rank r has a share in proportion to (r + plateau)^-skew")
_dense = _options_under("Preferences of the paper preset")
_sparse = _options_under("Preferences of the town and city presets")


def generate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The problem document to write.")],
    preset: Annotated[
        Literal["paper", "town", "city"],
        typer.Option(help="Gives the values of the options left out."),
    ] = "paper",
    seed: Annotated[int, typer.Option(help="Fixes every draw.")] = 0,
    users: Annotated[int | None, _size("Number of users.")] = None,
    files: Annotated[int | None, _size("Number of files.")] = None,
    cache_size: Annotated[int | None, _size("Files that a site holds.")] = None,
    sites: Annotated[int | None, _size("Scatter so many sites at random.")] = None,
    site_file: Annotated[Path | None, _size("Use the sites in this file.")] = None,
    popularity_skew: Annotated[float | None, _zipf("Over files.")] = None,
    popularity_plateau: Annotated[float | None, _zipf("Over files.")] = None,
    activity_skew: Annotated[float | None, _zipf("Over users.")] = None,
    activity_plateau: Annotated[float | None, _zipf("Over users.")] = None,
    locality_skew: Annotated[float | None, _zipf("Over one user's sites.")] = None,
    locality_plateau: Annotated[float | None, _zipf("Over one user's sites.")] = None,
    similarity: Annotated[float | None, _dense("Mean cosine between two users.")] = None,
    theta: Annotated[float | None, _dense("Algorithm 2's theta, in place of that.")] = None,
    clusters: Annotated[int | None, _dense("Groups that share a taste and locations.")] = None,
    cluster_theta: Annotated[float | None, _dense("Theta between the clusters.")] = None,
    files_per_user: Annotated[int | None, _sparse("Distinct files that a user wants.")] = None,
    sites_per_user: Annotated[int | None, _sparse("Sites that a user visits.")] = None,
    preference_skew: Annotated[float | None, _sparse("Skew over one user's files.")] = None,
    tastes: Annotated[int | None, _sparse("Kinds of file.")] = None,
    taste_share: Annotated[float | None, _sparse("Share of files drawn by taste.")] = None,
    district_share: Annotated[float | None, _sparse("Share of users with the local taste.")] = None,
) -> None:
    """Write a synthetic problem: the paper's, or a sparse town or city with Parquet tables."""
    from cellcache.demand.statistics import mean_similarity
    from cellcache.demand.synthesis.generate import generate_demand, preset_network, write_problem
    from cellcache_cli.display import echo, show_columns, show_warnings

    if sites is not None and site_file is not None:
        raise InputError("--sites", "can't be given together with --site-file")
    check_out(out, *([site_file] if site_file else []))
    settings = _parse_preset(context.params)
    network = preset_network(settings, site_file)
    if site_file is not None:
        show_columns(network.columns)
        show_warnings(network.warnings)
    demand = generate_demand(settings, network)
    write_problem(settings, network, demand, out)
    echo(
        f"Wrote {out}: {len(network.site_ids):,} sites, {settings.users:,} users, "
        f"{settings.files:,} files, mean similarity {mean_similarity(demand.profiles):.3f}"
    )


def _parse_preset(options: dict[str, Any]) -> "Preset":
    """Validate the options as a preset. Errors name the command's flag, not the schema's key."""
    from cellcache.documents import parse
    from cellcache.schemas.generation import PRESETS

    model = PRESETS[options["preset"]]
    given = without_none(**options)
    for key in given.keys() - {"out", "site_file", *model.model_fields}:
        raise InputError(_flag(key), f"does not apply to the {options['preset']} preset")
    try:
        preset: Preset = parse(
            model, {key: given[key] for key in given.keys() & model.model_fields}
        )
    except InputError as error:
        raise InputError(_flag(error.place) if error.place in given else "", error.reason) from None
    return preset


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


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
    from cellcache_cli.display import echo, progress_bar, show_columns, show_warnings

    counts = None
    if plays is not None:
        table = read_plays(FileReference(path=str(plays), columns=parse_columns(column)))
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
        echo(f"Wrote {image} and {image.with_suffix('.csv').name}")
    if plays is None:
        echo("The two figures of real data need a file of play counts: --plays FILE")
