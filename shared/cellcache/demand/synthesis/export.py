"""Synthetic demand as the `demand` of a problem document."""

from pathlib import Path

import numpy as np
import polars as pl

from cellcache.arrays import Ints
from cellcache.demand.demand import Demand
from cellcache.demand.weights import row_numbers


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
            "user": row_numbers(preferences),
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
