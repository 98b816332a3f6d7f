"""The baselines that take users to stand still, where one random draw has put them.

A drawn region stands for a position. Both methods place files greedily for the network utility of
that snapshot, as FemtoCaching does, so neither looks at `fairness_weight`.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints, Offsets, Sparse
from cellcache.optimize.baselines.greedy import lazy_greedy
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.coverage import Coverage
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution
from cellcache.schemas.problem import SolverSettings


def solve_femtocaching(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """All users are taken to be equally active, and to want files by their global popularity."""
    places, coverage = _places(model, draw_regions(model, settings.seed))
    weights = csr_array([places.sum(axis=0) @ coverage.weights])
    popularity = csr_array([model.popularity])
    return lazy_greedy(popularity, weights, coverage.members, constraints, monitor)


def solve_femtocaching_preferences(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Each user has their own activity and preferences: those for the cell they were drawn in."""
    regions = draw_regions(model, settings.seed)
    places, coverage = _places(model, regions)
    visits, profiles = model.demand.visits, model.demand.profiles
    here = visits.site == model.tables.region_cell[regions][visits.user]
    users, shares = visits.user[here], visits.share[here]
    weights = model.activity[users] * shares / np.bincount(users, shares)[users]
    mixes = csr_array((weights, (users, visits.profile[here])), (len(regions), profiles.shape[0]))
    demand = (places.T @ mixes).tocsr() @ profiles
    return lazy_greedy(demand, coverage.weights, coverage.members, constraints, monitor)


def draw_regions(model: Model, seed: int) -> Offsets:
    """(users,) A cell by the user's locations, then a region of that cell by its share."""
    random, visits, tables = np.random.default_rng(seed), model.demand.visits, model.tables
    drawn = _draw_rows(visits.user, visits.share, np.arange(model.user_count), random)
    return _draw_rows(tables.region_cell, tables.region_share, visits.site[drawn], random)


def _draw_rows(
    owners: Ints, shares: Floats, asking: Ints | Offsets, random: np.random.Generator
) -> Offsets:
    """For each of `asking`, one of the rows that it owns. An owner's shares add up to 1."""
    rows = np.flatnonzero(shares)
    rows = rows[np.argsort(owners[rows], kind="stable")]
    edges = np.concatenate(([0], np.cumsum(shares[rows])))
    first = np.searchsorted(owners[rows], asking)
    last = np.searchsorted(owners[rows], asking, side="right") - 1
    drawn = np.searchsorted(edges, edges[first] + random.random(len(asking)), side="right") - 1
    return np.asarray(rows[drawn.clip(first, last)])


def _places(model: Model, regions: Offsets) -> tuple[Sparse, Coverage]:
    """Users x spots, and those spots' coverage, with each region as a cell of its own."""
    count = len(model.tables.region_cell)
    coverage = Coverage.of(
        replace(
            model.tables,
            site_count=max(count, model.site_count),
            region_cell=np.arange(count, dtype=np.int32),
            region_share=np.ones(count),
        )
    )
    shares = model.link_shares
    links = (csr_array(np.ones((len(regions), 1))) if shares is None else shares).tocoo()
    places = csr_array(
        (links.data, (links.row, regions[links.row] * model.link_count + links.col)),
        shape=(len(regions), len(coverage.base)),
    )
    return places, replace(coverage, members=coverage.members[:, : model.site_count])
