"""Sparse demand for towns and cities, in time and memory linear in its rows.

Every file is of one kind, and every user has a taste for one kind. A user draws each of their files
by popularity, from that kind or from all files. Neighbours tend to share a taste, so that what is
popular differs from site to site.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from cellcache.arrays import Floats, Ints, Offsets, Sparse
from cellcache.demand.demand import Demand, numbered_demand
from cellcache.demand.statistics import zipf
from cellcache.schemas.generation import SparsePreset

_ENTRIES_PER_BLOCK = 500_000
_NEARBY_SITES_PER_VISITED = 2


def sparse_demand(preset: SparsePreset, site_ids: Sequence[str], positions_m: Floats) -> Demand:
    """Demand for the sites at `positions_m` (sites, 2). File "0" and user "0" rank first."""
    random = np.random.default_rng(preset.seed)
    homes = random.integers(len(site_ids), size=preset.users, dtype=np.int32)
    tastes = _draw_tastes(preset, positions_m, homes, random)
    return numbered_demand(
        _draw_preferences(preset, tastes, random),
        _draw_locations(preset, positions_m, homes, random),
        zipf(preset.users, preset.activity_skew, preset.activity_plateau),
        site_ids,
    )


def _draw_tastes(
    preset: SparsePreset, positions_m: Floats, homes: Ints, random: np.random.Generator
) -> Ints:
    """A district is the sites nearest to one drawn site. There is one for each taste."""
    count = min(preset.tastes, preset.files)
    centres = random.permutation(positions_m)[:count]
    _, district = KDTree(centres).query(positions_m)
    is_typical = random.random(len(homes)) < preset.district_share
    own = random.integers(count, size=len(homes))
    return np.where(is_typical, district[homes], own).astype(np.int32)


def _draw_preferences(preset: SparsePreset, tastes: Ints, random: np.random.Generator) -> Sparse:
    count, width = min(preset.tastes, preset.files), preset.files_per_user
    # Files take turns among the kinds by rank. On a line sorted by kind, each kind is one stretch.
    kinds = np.arange(preset.files) % count
    line = np.argsort(kinds, kind="stable").astype(np.int32)
    popularity = zipf(preset.files, preset.popularity_skew, preset.popularity_plateau)
    file_ends = np.cumsum(popularity[line])
    kind_lengths = np.bincount(kinds, popularity)
    kind_starts = np.cumsum(kind_lengths) - kind_lengths

    files = np.empty((preset.users, width), dtype=np.int32)
    rows = max(1, _ENTRIES_PER_BLOCK // width)
    for start in range(0, preset.users, rows):
        taste = tastes[start : start + rows, None]
        points = random.random((len(taste), width))
        in_taste = random.random(points.shape) < preset.taste_share
        points = np.where(in_taste, kind_starts[taste] + points * kind_lengths[taste], points)
        places = _made_distinct(np.searchsorted(file_ends, np.sort(points)), preset.files)
        files[start : start + rows] = np.sort(line[places])
    shares = np.tile(zipf(width, preset.preference_skew), (preset.users, 1))
    return _rows(files, random.permuted(shares, axis=1, out=shares), preset.files)


def _made_distinct(places: Offsets, count: int) -> Offsets:
    """Move a repeat in a sorted row on to the next free place: a file of like kind and rank."""
    steps = np.arange(places.shape[1])
    lowest = np.maximum.accumulate(places - steps, axis=1)
    return np.asarray(np.minimum(lowest, count - len(steps)) + steps)


def _draw_locations(
    preset: SparsePreset, positions_m: Floats, homes: Ints, random: np.random.Generator
) -> Sparse:
    """Home ranks first. The other sites are drawn from those nearest to it."""
    site_count = len(positions_m)
    width = min(preset.sites_per_user, site_count)
    reach = min(_NEARBY_SITES_PER_VISITED * width, site_count)
    _, nearest = KDTree(positions_m).query(positions_m, k=np.arange(1, reach + 1))
    nearby = nearest.astype(np.int32)[homes]
    random.permuted(nearby[:, 1:], axis=1, out=nearby[:, 1:])
    shares = np.tile(zipf(width, preset.locality_skew, preset.locality_plateau), (len(homes), 1))
    locations = _rows(nearby[:, :width], shares, site_count)
    locations.sort_indices()
    return locations


def _rows(columns: Ints, values: Floats, column_count: int) -> Sparse:
    count, width = columns.shape
    starts = np.arange(count + 1, dtype=np.int32) * width
    return csr_array((values.ravel(), columns.ravel(), starts), shape=(count, column_count))
