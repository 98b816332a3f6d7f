"""Sparse demand for towns and cities, in time and memory linear in its non-zero entries.

Every file has one genre, and every user a favourite genre and a home site. A user draws each of
their files by popularity: with probability `taste_share` from that genre, otherwise from all files.
Users in one district tend to share a favourite, so popularity differs from site to site.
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
    favourites = _draw_favourite_genres(preset, positions_m, homes, random)
    return numbered_demand(
        _draw_preferences(preset, favourites, random),
        _draw_locations(preset, positions_m, homes, random),
        zipf(preset.users, preset.activity_skew, preset.activity_plateau),
        site_ids,
    )


def _draw_favourite_genres(
    preset: SparsePreset, positions_m: Floats, homes: Ints, random: np.random.Generator
) -> Ints:
    """Each genre has a district: the sites nearest to one randomly chosen site."""
    count = min(preset.tastes, preset.files)
    centres = random.permutation(positions_m)[:count]
    _, district = KDTree(centres).query(positions_m)
    is_typical = random.random(len(homes)) < preset.district_share
    own = random.integers(count, size=len(homes))
    return np.where(is_typical, district[homes], own).astype(np.int32)


def _draw_preferences(
    preset: SparsePreset, favourites: Ints, random: np.random.Generator
) -> Sparse:
    count, width = min(preset.tastes, preset.files), preset.files_per_user
    # Inverse transform sampling. With the files sorted by genre, each genre is one interval of the
    # cumulative popularity. Genres are assigned round-robin by rank.
    file_genre = np.arange(preset.files) % count
    by_genre = np.argsort(file_genre, kind="stable").astype(np.int32)
    popularity = zipf(preset.files, preset.popularity_skew, preset.popularity_plateau)
    file_ends = np.cumsum(popularity[by_genre])
    genre_lengths = np.bincount(file_genre, popularity)
    genre_starts = np.cumsum(genre_lengths) - genre_lengths

    files = np.empty((preset.users, width), dtype=np.int32)
    rows = max(1, _ENTRIES_PER_BLOCK // width)
    for start in range(0, preset.users, rows):
        genre = favourites[start : start + rows, None]
        points = random.random((len(genre), width))
        in_genre = random.random(points.shape) < preset.taste_share
        points = np.where(in_genre, genre_starts[genre] + points * genre_lengths[genre], points)
        ranks = _made_distinct(np.searchsorted(file_ends, np.sort(points)), preset.files)
        files[start : start + rows] = np.sort(by_genre[ranks])
    shares = np.tile(zipf(width, preset.preference_skew), (preset.users, 1))
    return _rows(files, random.permuted(shares, axis=1, out=shares), preset.files)


def _made_distinct(ranks: Offsets, count: int) -> Offsets:
    """Move each repeat in a sorted row to the next free index: a file of similar genre and rank."""
    steps = np.arange(ranks.shape[1])
    lowest = np.maximum.accumulate(ranks - steps, axis=1)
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
