"""The FemtoCaching baselines, which assume that users do not move.

Each user is put in one randomly drawn region. Both methods then run lazy greedy on the network
utility of that snapshot, so neither uses `fairness_weight`.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Offsets, Sparse
from cellcache.optimize.baselines.greedy import lazy_greedy
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Coverage, Model, Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import draw_rows
from cellcache.schemas.problem import SolverSettings


def solve_femtocaching(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Assume that all users are equally active and request files by their global popularity."""
    positions, coverage = _snapshot(model, draw_regions(model, settings.seed))
    weights = csr_array([positions.sum(axis=0) @ coverage.weights])
    popularity = csr_array([model.popularity])
    return lazy_greedy(popularity, weights, coverage.members, constraints, monitor)


def solve_femtocaching_preferences(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Use each user's own activity, and their preferences in the cell they were drawn in."""
    regions = draw_regions(model, settings.seed)
    positions, coverage = _snapshot(model, regions)
    visits, profiles = model.demand.visits, model.demand.profiles
    here = visits.site == model.tables.region_cell[regions][visits.user]
    users, shares = visits.user[here], visits.share[here]
    weights = model.activity[users] * shares / np.bincount(users, shares)[users]
    mixes = csr_array((weights, (users, visits.profile[here])), (len(regions), profiles.shape[0]))
    demand = (positions.T @ mixes).tocsr() @ profiles
    return lazy_greedy(demand, coverage.weights, coverage.members, constraints, monitor)


def draw_regions(model: Model, seed: int) -> Offsets:
    """(users,) A cell by the user's locations, then a region of that cell by its share."""
    rng, visits, tables = np.random.default_rng(seed), model.demand.visits, model.tables
    drawn = draw_rows(visits.user, visits.share, np.arange(model.user_count), rng)
    return draw_rows(tables.region_cell, tables.region_share, visits.site[drawn], rng)


def _snapshot(model: Model, regions: Offsets) -> tuple[Sparse, Coverage]:
    """Treat each region as a cell. Returns the shares (users, points), and the coverage."""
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
    positions = csr_array(
        (links.data, (links.row, regions[links.row] * model.link_count + links.col)),
        shape=(len(regions), len(coverage.base)),
    )
    return positions, replace(coverage, members=coverage.members[:, : model.site_count])
