"""Random problems small enough for brute force, and the objective written out the slow way."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.network.network import UtilityTables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.schemas.objective import Objective


class CountdownMonitor(Monitor):
    """Time runs out after a given number of checks."""

    def __init__(self, checks):
        super().__init__()
        self._checks = checks

    def expired(self):
        self._checks -= 1
        return self._checks < 0


def random_model(rng, sites=3, files=4, users=3, links=1, neighbors=3, **objective):
    """Utilities are in no order, and some fall below the backhaul's. Cells overlap along a ring."""
    neighbors = min(neighbors, sites)
    cell = np.repeat(np.arange(sites), 2)
    ring = np.arange(min(sites, neighbors + 1))
    sources = np.array([(i + rng.permutation(ring)[:neighbors]) % sites for i in cell])
    sources[rng.random(sources.shape) < 0.1] = -1
    tables = UtilityTables(
        site_count=sites,
        region_cell=cell.astype(np.int32),
        region_share=rng.dirichlet([1, 1], sites).ravel(),
        sources=sources.astype(np.int32),
        cache_utility=rng.uniform(0.5, 4, (links, *sources.shape)),
        backhaul_utility=rng.uniform(0, 1, (links, len(cell))),
    )
    preferences = rng.random((users + 1, files)) ** 3 * (rng.random((users + 1, files)) < 0.8)
    preferences[:, 0] += 1e-3
    user = np.repeat(np.arange(users), 3)
    demand = Demand(
        user_ids=[f"u{i}" for i in range(users)],
        file_ids=[f"f{i}" for i in range(files)],
        site_ids=[f"s{i}" for i in range(sites)],
        activity=rng.dirichlet(np.ones(users)),
        profiles=csr_array(preferences / preferences.sum(axis=1, keepdims=True)),
        visits=Visits(
            user=user.astype(np.int32),
            site=rng.integers(sites, size=len(user)).astype(np.int32),
            # The last profile is one that all users share.
            profile=np.where(np.arange(len(user)) % 3, user, users).astype(np.int32),
            share=rng.dirichlet([1, 3, 3], users).ravel(),
        ),
    )
    link_shares = csr_array(rng.dirichlet(np.ones(links), users)) if links > 1 else None
    return Model.build(demand, tables, link_shares, Objective(**objective))


def plain_limits(model, cache_size):
    capacity = np.full(model.site_count, float(cache_size))
    return Constraints.of_capacity(capacity, np.ones(model.file_count))


def random_limits(rng, model, share=0.4):
    """Sizes, unequal caches, pins, bans, current contents and budgets, with no contradiction."""
    shape = (model.site_count, model.file_count)
    sizes = rng.integers(1, 9, shape[1]) / 2 if rng.random() < 0.7 else np.ones(shape[1])
    banned_everywhere = rng.random(shape[1]) < 0.1
    banned = rng.random(shape) < 0.1
    pinned = (rng.random(shape) < 0.08) & ~banned & ~banned_everywhere
    current = rng.random(shape) < share
    capacity = np.ceil(rng.uniform(0.3, 1.5, shape[0]) * share * sizes.sum())
    budget = np.ceil(rng.random(shape[0]) * capacity) * (rng.random(shape[0]) < 0.9)
    budget[rng.random(shape[0]) < 0.3] = np.inf
    return Constraints(
        capacity=np.maximum(capacity, pinned @ sizes),
        file_sizes=sizes,
        fill_budget=np.maximum(budget, (pinned & ~current) @ sizes),
        pinned=csr_array(pinned * 1.0),
        banned=csr_array(banned * 1.0),
        banned_everywhere=banned_everywhere,
        current=csr_array(current * 1.0),
    )


def with_random_price(rng, constraints):
    """Per file or per unit of size, from a trifle to more than any file gains."""
    sizes = constraints.file_sizes
    costs = sizes / sizes.mean() if rng.random() < 0.5 else np.ones(len(sizes))
    return replace(constraints, fill_cost=costs * 10 ** rng.uniform(-1.5, 0.7) / len(sizes))


def slow_user_utility(model, policy):
    """(..., users) from (..., sites, files): each request goes to the best source that has it."""
    tables, demand, visits = model.tables, model.demand, model.demand.visits
    links = len(tables.backhaul_utility)
    shares = np.ones((model.user_count, 1)) if links == 1 else model.link_shares.toarray()
    by_cell = np.zeros((links, *policy.shape))
    for link, region in itertools.product(range(links), range(len(tables.region_cell))):
        backhaul = tables.backhaul_utility[link, region]
        offers = zip(tables.cache_utility[link, region], tables.sources[region], strict=True)
        value, missed = 0.0, np.ones_like(policy[..., 0, :])
        for utility, site in sorted(offers, reverse=True):
            if site >= 0 and utility > backhaul:
                value = value + utility * missed * policy[..., site, :]
                missed = missed * (1 - policy[..., site, :])
        cell = tables.region_cell[region]
        by_cell[link, ..., cell, :] += tables.region_share[region] * (value + missed * backhaul)
    utility, preferences = (
        np.zeros((*policy.shape[:-2], model.user_count)),
        demand.profiles.toarray(),
    )
    for user, site, profile, share in zip(*vars(visits).values(), strict=True):
        by_link = by_cell[..., site, :] @ preferences[profile]
        utility[..., user] += share * np.tensordot(shares[user], by_link, 1)
    return utility


def slow_objective(model, policy):
    utility, eta = slow_user_utility(model, policy), model.objective.fairness_weight
    tail = max(1, math.ceil(model.objective.fairness_tail * model.user_count))
    return (1 - eta) * utility @ model.activity + eta * np.sort(utility)[..., :tail].mean(axis=-1)


def slow_fill_costs(constraints):
    """(sites, files)"""
    cost = 0 if constraints.fill_cost is None else constraints.fill_cost
    return cost * (1 - constraints.current.toarray())


def slow_net_objective(model, constraints, policy):
    return slow_objective(model, policy) - (policy * slow_fill_costs(constraints)).sum(
        axis=(-2, -1)
    )


def site_keeps_limits(constraints, site, policy, tolerance=1e-9):
    """For each (..., files) row of probabilities."""
    pinned, banned, current = (
        table.toarray()[site] > 0
        for table in (constraints.pinned, constraints.banned, constraints.current)
    )
    sizes = constraints.file_sizes
    return (
        (policy @ sizes <= constraints.capacity[site] + tolerance)
        & (policy @ (sizes * ~current) <= constraints.fill_budget[site] + tolerance)
        & (policy[..., pinned] == 1).all(axis=-1)
        & (policy[..., banned | constraints.banned_everywhere] == 0).all(axis=-1)
        & ((policy >= 0) & (policy <= 1)).all(axis=-1)
    )


def keeps_limits(constraints, policy):
    rows = enumerate(policy.toarray())
    return all(site_keeps_limits(constraints, site, row) for site, row in rows)


def best_on_grid(model, constraints, levels=(0.0, 1.0)):
    """The highest objective of all feasible policies whose probabilities are among `levels`."""
    rows = np.array(list(itertools.product(levels, repeat=model.file_count)))
    options = []
    for site in range(model.site_count):
        fits = site_keeps_limits(constraints, site, rows).reshape([len(levels)] * model.file_count)
        # A free file never hurts, so skip the rows in which one could go up a level.
        is_free = slow_fill_costs(constraints)[site] == 0
        can_grow = [
            is_free[file] & (np.diff(1 * fits, axis=file, append=0) == 0)
            for file in range(fits.ndim)
        ]
        options.append(rows[(fits & ~np.any(can_grow, axis=0)).ravel()])
    picks = np.indices([len(site) for site in options]).reshape(len(options), -1)
    policies = np.stack([site[pick] for site, pick in zip(options, picks, strict=True)], axis=1)
    return float(slow_net_objective(model, constraints, policies).max())
