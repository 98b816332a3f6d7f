"""Generate a preset's network and demand, and write them as a problem document."""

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
from cellcache.demand.synthesis.algorithm2 import (
    algorithm2,
    clustered_algorithm2,
    theta_for_similarity,
)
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
DEFAULT_SIMILARITY = 0.2


def preset_network(preset: Preset, site_file: Path | None = None) -> Network:
    """The sites of `site_file`, or else the paper's hexagons, or else sites at random."""
    document: dict[str, object] = {"layout": "sites", "radio": _RADIOS.get(preset.preset, {})}
    if site_file is not None:
        document["sites"] = site_file.name
    elif preset.sites is None:
        document = {"layout": "hexagonal", "cell_radius_m": PAPER_CELL_RADIUS_M}
    else:
        document |= _scattered(preset, preset.sites)
    files = no_files if site_file is None else local_files(site_file.parent)
    return build_network(parse(NetworkDocument, document), files)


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
    """The `paper` preset's demand is written inline, and the others' as Parquet files."""
    is_dense = isinstance(preset, PaperPreset)
    document = {
        "network": network.to_document(),
        "demand": dense_form(demand, network.row_sites) if is_dense else write_tables(demand, path),
        "cache_size": preset.cache_size,
    }
    path.write_text(json.dumps(document) + "\n", encoding="utf-8")


def _scattered(preset: Preset, count: int) -> dict[str, object]:
    """Sites placed uniformly on a square, using a random stream separate from the demand's."""
    side_m = math.ceil(math.sqrt(count * _AREA_PER_SITE_M2[preset.preset]))
    positions_m = np.random.default_rng([preset.seed, count]).uniform(1, side_m - 1, (count, 2))
    return {
        "sites": [
            {"id": str(number), "x_m": x_m, "y_m": y_m}
            for number, (x_m, y_m) in enumerate(positions_m.round(2).tolist())
        ],
        "boundary": [[0, 0], [side_m, 0], [side_m, side_m], [0, side_m]],
    }


def paper_demand(preset: PaperPreset, site_ids: Sequence[str]) -> Demand:
    """Zipf popularity and activity. Each user, or each cluster, ranks the sites at random."""
    if preset.users * len(site_ids) > MAX_DENSE_ENTRIES:
        raise InputError(
            "users",
            f"{preset.users:,} users at each of {len(site_ids):,} sites are too many for the dense "
            "paper preset; the town and city presets are sparse",
        )
    # Two streams, so that changing the preferences leaves the locations unchanged.
    for_preferences, for_locations = np.random.default_rng(preset.seed).spawn(2)
    popularity = zipf(preset.files, preset.popularity_skew, preset.popularity_plateau)
    activity = zipf(preset.users, preset.activity_skew, preset.activity_plateau)
    group_count = preset.clusters or preset.users
    groups = for_locations.permutation(preset.users) % group_count
    locality = zipf(len(site_ids), preset.locality_skew, preset.locality_plateau)
    locations = for_locations.permuted(np.tile(locality, (group_count, 1)), axis=1)[groups]

    if preset.clusters is None:
        synthesis = algorithm2(popularity, activity, for_preferences)
    else:
        synthesis = clustered_algorithm2(
            popularity, activity, groups, preset.cluster_theta, for_preferences
        )
    theta = preset.theta
    if theta is None:
        target = DEFAULT_SIMILARITY if preset.similarity is None else preset.similarity
        theta = theta_for_similarity(synthesis, target)
    return numbered_demand(csr_array(synthesis(theta)), csr_array(locations), activity, site_ids)


def dense_form(demand: Demand, row_sites: Ints) -> dict[str, object]:
    """The three matrices, inline. A site's requests go to the first of its rows in the network."""
    _, first_rows = np.unique(row_sites, return_index=True)
    locations = np.zeros((len(demand.user_ids), len(row_sites)))
    locations[demand.visits.user, first_rows[demand.visits.site]] = demand.visits.share
    return {
        "preferences": demand.profiles.toarray().tolist(),
        "locations": locations.tolist(),
        "activity": demand.activity.tolist(),
    }


def write_tables(demand: Demand, problem_path: Path) -> dict[str, object]:
    """Write Parquet tables beside the problem document, and return the document's `demand`.

    For `city.json` they are `city-preferences.parquet` and so on. Users and files are numbered.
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
