"""Commands that read a problem from local files, and need no server."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cellcache.errors import InputError
from cellcache_cli.commands.logs import reporting_progress
from cellcache_cli.commands.options import without_none
from cellcache_cli.output import check_out, write_json

if TYPE_CHECKING:
    from cellcache.planning.load import OpenDocument
    from cellcache.schemas.policy import Progress

ProblemFile = Annotated[Path, typer.Argument(help="The problem document, in JSON.")]
Logs = Annotated[
    list[str] | None,
    typer.Option(
        "--log",
        metavar="PATH",
        help="A log: a file, a folder or a quoted pattern, in which {site} matches the site's id. "
        "May be repeated. Replaces the document's log, or the whole document.",
    ),
]
CacheSize = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        help="Each site's cache, such as 50GB, or a number of files. Replaces the document's.",
    ),
]
Eviction = Annotated[
    Literal["lru", "s3fifo", "gdsf"] | None,
    typer.Option(
        help="Plan beside reactive caches that evict by this rule.",
        show_default="the document's `reactive`; lru for a replay without a document",
    ),
]
Metric = Annotated[
    Literal["hit", "bytes"] | None,
    typer.Option(help="Count requests, or their bytes.", show_default="the document's, or hit"),
]
FillPrice = Annotated[
    float | None,
    typer.Option(
        help="What a fetch at night costs, where a miss by day costs 1.",
        show_default="0.1 beside a reactive cache",
    ),
]


def _with_options(
    problem: Path | None,
    logs: list[str] | None,
    cache_size: str | None,
    update: Callable[["Progress"], None],
    eviction: str | None,
    **objective: object,
) -> "OpenDocument":
    """The problem document, if there is one, with the command's options applied."""
    from cellcache.documents import parse
    from cellcache.planning.load import OpenDocument, open_document
    from cellcache.schemas.sizes import Size

    if problem is None and not logs:
        raise InputError("", "Name a problem document, or give --log and --cache-size.")
    if problem is None and cache_size is None:
        raise InputError(
            "--cache-size", "is missing; give a size such as 50GB, or a number of files"
        )
    data, files = open_document(problem or {})
    files = reporting_progress(files, update)
    if not isinstance(data, dict):
        return OpenDocument(data, files)
    if cache_size is not None:
        size: str | float = cache_size
        with suppress(ValueError):
            size = float(cache_size)
        data["cache_size"] = parse(Size, size, place="--cache-size")
    if logs:
        # A document's own paths are relative to it, and these to the working directory.
        paths = logs if problem is None else [str(Path(log).absolute()) for log in logs]
        demand = data["demand"] if isinstance(data.get("demand"), dict) else {}
        data["demand"] = demand | {"log": paths[0] if len(paths) == 1 else paths}
    _set_keys(data, "reactive", eviction=eviction)
    _set_keys(data, "objective", **objective)
    return OpenDocument(data, files)


def _set_keys(data: dict[str, Any], section: str, **keys: object) -> None:
    """Replace keys in a part of a document, unless they are None or that part is malformed."""
    if (given := without_none(**keys)) and isinstance(part := data.get(section) or {}, dict):
        data[section] = part | given


def _inputs(problem: Path | None, logs: list[str] | None) -> list[Path]:
    return [*([problem] if problem else []), *map(Path, logs or ())]


def solve(
    problem: Annotated[
        Path | None, typer.Argument(help="The problem document, in JSON. Not needed with --log.")
    ] = None,
    logs: Logs = None,
    cache_size: CacheSize = None,
    eviction: Eviction = None,
    metric: Metric = None,
    fill_price: FillPrice = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the policy document, with its tables, here.")
    ] = None,
) -> None:
    """Find the caching policy for one problem, and show it beside the baselines."""
    from cellcache_cli import display

    check_out(out, *_inputs(problem, logs))
    with display.progress_bar() as update:
        from cellcache.planning.load import load_problem
        from cellcache.planning.solve import solve as solve_problem

        objective = {"metric": metric, "fill_price": fill_price}
        loaded = load_problem(
            _with_options(problem, logs, cache_size, update, eviction, **objective)
        )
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
    if problem is None and eviction is None:
        display.echo("This plan fills the whole cache. To plan beside LRU, add --eviction lru.")
    display.echo("Add --out POLICY.json to keep the policy." if out is None else f"Wrote {out}")


def evaluate(
    problem: ProblemFile,
    probabilities: Annotated[
        Path,
        typer.Argument(help="A table of site, file and probability, or a policy document."),
    ],
    out: Annotated[Path | None, typer.Option(help="Write the figures here, as JSON.")] = None,
) -> None:
    """Work out what a given policy is worth."""
    from cellcache_cli import display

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
        display.echo(f"Wrote {out}")


def replay(
    problem: Annotated[
        Path | None,
        typer.Argument(help="A problem document whose demand is a log. Not needed with --log."),
    ] = None,
    logs: Logs = None,
    cache_size: CacheSize = None,
    split: Annotated[
        str | None,
        typer.Option(
            help="Learn from the requests before this time, and play the rest.",
            show_default="the demand's `until`, or else the last fifth",
        ),
    ] = None,
    refresh_days: Annotated[
        float | None,
        typer.Option(
            help="Learn and fill the caches anew this often.",
            show_default="nightly beside a reactive cache, or else once",
        ),
    ] = None,
    eviction: Eviction = None,
    metric: Metric = None,
    fill_price: FillPrice = None,
    plan_curve: Annotated[
        bool | None,
        typer.Option(
            help="Plan also for a quarter and four times the cache size.",
            show_default="if that is quick",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the report here, as JSON.")] = None,
) -> None:
    """Play a log's later requests against the policy and reactive caches, and say which wins."""
    from cellcache_cli import display

    check_out(out, *_inputs(problem, logs))
    with display.progress_bar() as on_progress:
        from cellcache.simulation.plan import load_replay
        from cellcache.simulation.run import replay as run_replay

        rule = eviction or (None if problem else "lru")
        objective = {"metric": metric, "fill_price": fill_price}
        document = _with_options(problem, logs, cache_size, on_progress, rule, **objective)
        if plan_curve is not None and isinstance(document.data, dict):
            document.data["plan_curve"] = plan_curve
        plan = load_replay(document, split=split, refresh_days=refresh_days)
        report = run_replay(plan, on_progress=on_progress)
    if out is not None:
        write_json(out, report.model_dump(mode="json"))
    columns = (plan.whole.network.columns, plan.whole.demand.columns)
    # A plan beside reactive caches makes a forecast of its own.
    display.show_inputs(*columns, learning=None if report.has_reactive_tier else report.learning)
    display.show_warnings(report.warnings)
    display.show_replay(report)
    if out is not None:
        display.echo(f"Wrote {out}")


def network(
    problem: Annotated[Path, typer.Argument(help="A problem document, or its network alone.")],
    out: Annotated[
        Path | None, typer.Option(help="Write each site, its channel and the boundary as JSON.")
    ] = None,
    geojson: Annotated[
        bool, typer.Option("--geojson", help="Make --out a GeoJSON map of cells and sites instead.")
    ] = False,
) -> None:
    """Show how a network is read: its sites, channel plan and boundary."""
    from cellcache.documents import parse, read_json
    from cellcache.network.build import build_network
    from cellcache.network.description import cell_features, describe
    from cellcache.readers.sources import local_files
    from cellcache.schemas.network import NetworkDocument
    from cellcache_cli import display

    check_out(out, problem)
    if geojson and out is None:
        raise InputError("--geojson", "name the file to write with --out")
    data = read_json(problem)
    if isinstance(data, dict):
        data = data.get("network", data)
    document = parse(NetworkDocument, data, place="network")
    built = build_network(document, local_files(problem.parent))
    description = describe(built)
    if out is not None:
        write_json(out, cell_features(built) if geojson else description.model_dump(mode="json"))
    display.show_columns(description.columns)
    display.show_warnings(description.warnings)
    for label, text in display.network_facts(description).items():
        display.echo(f"{label:<11} {text}")
