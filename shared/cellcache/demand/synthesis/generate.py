"""A preset's network, its demand, and both as a problem document."""

import json
import math
from pathlib import Path

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.demand.synthesis.export import dense_form, write_tables
from cellcache.demand.synthesis.paper import paper_demand
from cellcache.demand.synthesis.sparse import sparse_demand
from cellcache.errors import InputError
from cellcache.network.build import build_network
from cellcache.network.network import Network
from cellcache.readers.sources import beside, no_files
from cellcache.schemas.generation import PaperPreset, Preset
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.parse import parse

PAPER_CELL_RADIUS_M = 40
_AREA_PER_SITE_M2 = {
    "paper": 2 * math.sqrt(3) * PAPER_CELL_RADIUS_M**2,
    "town": 28_000,
    "city": 240_000,
}
_RADIOS = {"city": {"tx_power_dbm": 46, "path_loss_1m_db": 15.3}}


def preset_network(preset: Preset, site_file: Path | None = None) -> Network:
    """The sites of `site_file`, or else the paper's hexagons, or else sites at random."""
    if site_file is not None:
        document = _on_sites(preset, {"sites": site_file.name})
        return build_network(parse(NetworkDocument, document), beside(site_file.parent))
    if preset.sites is None:
        document = {"layout": "hexagonal", "cell_radius_m": PAPER_CELL_RADIUS_M}
    else:
        document = _on_sites(preset, _scattered(preset, preset.sites))
    return build_network(parse(NetworkDocument, document), no_files)


def generate_demand(preset: Preset, network: Network) -> Demand:
    """The preset's demand at this network's sites."""
    if isinstance(preset, PaperPreset):
        return paper_demand(preset, network.site_ids)
    if network.positions_m is None:
        raise InputError(
            "preset",
            f"`{preset.preset}` keeps users near their homes, so it needs a network whose sites "
            "have positions. The `paper` preset suits any network",
        )
    return sparse_demand(preset, network.site_ids, network.positions_m)


def write_problem(preset: Preset, network: Network, demand: Demand, path: Path) -> None:
    """The paper's preset is written in the dense form, the others with Parquet tables beside."""
    is_dense = isinstance(preset, PaperPreset)
    document = {
        "network": network.to_document(),
        "demand": dense_form(demand, network.row_sites) if is_dense else write_tables(demand, path),
        "cache_size": preset.cache_size,
    }
    path.write_text(json.dumps(document) + "\n", encoding="utf-8")


def _on_sites(preset: Preset, keys: dict[str, object]) -> dict[str, object]:
    return {"layout": "sites", "radio": _RADIOS.get(preset.preset, {}), **keys}


def _scattered(preset: Preset, count: int) -> dict[str, object]:
    """Uniform on a square, from a stream apart from the demand's."""
    side_m = math.ceil(math.sqrt(count * _AREA_PER_SITE_M2[preset.preset]))
    positions_m = np.random.default_rng([preset.seed, count]).uniform(1, side_m - 1, (count, 2))
    return {
        "sites": [
            {"id": str(number), "x_m": x_m, "y_m": y_m}
            for number, (x_m, y_m) in enumerate(positions_m.round(2).tolist())
        ],
        "boundary": [[0, 0], [side_m, 0], [side_m, side_m], [0, side_m]],
    }
