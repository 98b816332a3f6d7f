"""`cellcache network`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cellcache.formats.documents.network import NetworkDescription


def network(
    problem: Annotated[Path, typer.Argument(help="A problem document, or its network alone.")],
    out: Annotated[
        Path | None, typer.Option(help="Write each mast, its channel and the boundary as JSON.")
    ] = None,
    cells: Annotated[Path | None, typer.Option(help="Write the cells as GeoJSON.")] = None,
) -> None:
    """Show how a network is understood: masts, channel plan and boundary."""
    import json

    from cellcache.formats.documents.network import NetworkDocument
    from cellcache.formats.documents.parse import parse, read_json
    from cellcache.formats.sources import beside
    from cellcache.network.build import build_network
    from cellcache.network.cells import cell_features
    from cellcache.network.description import describe

    data = read_json(problem)
    if isinstance(data, dict):
        data = data.get("network", data)
    built = build_network(parse(NetworkDocument, data, place="network"), beside(problem.parent))
    description = describe(built)
    if out is not None:
        out.write_text(description.model_dump_json(), encoding="utf-8")
    if cells is not None:
        cells.write_text(json.dumps(cell_features(built)), encoding="utf-8")
    _show(description)


def _show(description: "NetworkDescription") -> None:
    lines = {
        "Layout": description.layout,
        "Masts": f"{description.mast_count:,}, from {description.row_count:,} rows",
        "Regions": f"{description.region_count:,}, with up to {description.neighbors} caches each",
    }
    if description.area_km2 is not None:
        origin = ", derived" if description.boundary_is_derived else ""
        lines["Area"] = f"{description.area_km2:,.3f} km2{origin}"
    for channel, masts in description.channels.items():
        lines[f"Channel {channel}"] = f"{masts:,} of the masts"
    for label, text in lines.items():
        typer.echo(f"{label:<11} {text}")
    for warning in description.warnings:
        typer.echo(f"Warning: {warning.message}", err=True)
