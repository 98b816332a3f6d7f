"""`cellcache network`."""

from pathlib import Path
from typing import Annotated

import typer


def network(
    problem: Annotated[Path, typer.Argument(help="A problem document, or its network alone.")],
    out: Annotated[
        Path | None, typer.Option(help="Write each mast, its channel and the boundary as JSON.")
    ] = None,
    geojson: Annotated[
        bool, typer.Option("--geojson", help="Make --out a GeoJSON map of cells and sites instead.")
    ] = False,
) -> None:
    """Show how a network is understood: masts, channel plan and boundary."""
    from cellcache.documents import parse, read_json
    from cellcache.errors import InputError
    from cellcache.network.build import build_network
    from cellcache.network.description import cell_features, describe
    from cellcache.readers.sources import local_files
    from cellcache.schemas.network import NetworkDocument
    from cellcache_cli import display
    from cellcache_cli.output import check_out, write_json

    check_out(out, problem)
    if geojson and out is None:
        raise InputError("--geojson", "name the file to write with --out")
    data = read_json(problem)
    if isinstance(data, dict):
        data = data.get("network", data)
    built = build_network(
        parse(NetworkDocument, data, place="network"), local_files(problem.parent)
    )
    description = describe(built)
    if out is not None:
        write_json(out, cell_features(built) if geojson else description.model_dump(mode="json"))
    display.show_columns(description.columns)
    display.show_warnings(description.warnings)
    for label, text in display.network_facts(description).items():
        display.say(f"{label:<11} {text}")
