"""A preset's network, its demand, and both as a problem document."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.arrays import Ints
from cellcache.demand.demand import Demand, numbered_demand
from cellcache.demand.indexing import row_indices
from cellcache.demand.statistics import zipf
from cellcache.demand.synthesis.algorithm2 import algorithm2, cascade, theta_for_similarity
from cellcache.demand.synthesis.sparse import sparse_demand
from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.network.build import build_network
from cellcache.network.network import Network
from cellcache.readers.sources import local_files, no_files
from cellcache.schemas.generation import MAX_DENSE_ENTRIES, PaperPreset, Preset
from cellcache.schemas.network import NetworkDocument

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
        return build_network(parse(NetworkDocument, document), local_files(site_file.parent))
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


DEFAULT_SIMILARITY = 0.2


def paper_demand(preset: PaperPreset, site_ids: Sequence[str]) -> Demand:
    """Zipf popularity and activity. Each user, or each cluster, ranks the sites at random."""
    if preset.users * len(site_ids) > MAX_DENSE_ENTRIES:
        raise InputError(
            "users",
            f"{preset.users:,} users at each of {len(site_ids):,} sites are too many for the dense "
            "paper preset; the town and city presets are sparse",
        )
    # Two streams, so that changing the tastes leaves the users where they were.
    for_tastes, for_places = np.random.default_rng(preset.seed).spawn(2)
    popularity = zipf(preset.files, preset.popularity_skew, preset.popularity_plateau)
    activity = zipf(preset.users, preset.activity_skew, preset.activity_plateau)
    group_count = preset.clusters or preset.users
    groups = for_places.permutation(preset.users) % group_count
    locality = zipf(len(site_ids), preset.locality_skew, preset.locality_plateau)
    locations = for_places.permuted(np.tile(locality, (group_count, 1)), axis=1)[groups]

    if preset.clusters is None:
        synthesis = algorithm2(popularity, activity, for_tastes)
    else:
        synthesis = cascade(popularity, activity, groups, preset.cluster_theta, for_tastes)
    theta = preset.theta
    if theta is None:
        target = DEFAULT_SIMILARITY if preset.similarity is None else preset.similarity
        theta = theta_for_similarity(synthesis, target)
    return numbered_demand(csr_array(synthesis(theta)), csr_array(locations), activity, site_ids)


def dense_form(demand: Demand, row_sites: Ints) -> dict[str, object]:
    """The three matrices, inline. Of a mast's rows in the network, the first has its requests."""
    _, first_rows = np.unique(row_sites, return_index=True)
    locations = np.zeros((len(demand.user_ids), len(row_sites)))
    locations[demand.visits.user, first_rows[demand.visits.site]] = demand.visits.share
    return {
        "preferences": demand.profiles.toarray().tolist(),
        "locations": locations.tolist(),
        "activity": demand.activity.tolist(),
    }


def write_tables(demand: Demand, problem_path: Path) -> dict[str, object]:
    """Write Parquet tables beside the problem document, and give the references to them.

    For `city.json` they are `city-preferences.parquet` and so on. Users and files go by number.
    """
    users = np.arange(len(demand.user_ids), dtype=np.int32)
    preferences, visits = demand.profiles, demand.visits
    tables = {
        "preferences": {
            "user": row_indices(preferences),
            "file": preferences.indices,
            "weight": preferences.data,
        },
        "locations": {
            "user": visits.user,
            "site": pl.Series(demand.site_ids).gather(visits.site),
            "weight": visits.share,
        },
        "activity": {"user": users, "weight": demand.activity},
    }
    references: dict[str, object] = {}
    for key, columns in tables.items():
        path = problem_path.with_name(f"{problem_path.stem}-{key}.parquet")
        pl.DataFrame(columns).write_parquet(path)
        references[key] = path.name
    return references
