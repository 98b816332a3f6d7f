"""Cut a group of sites that shares no cell with the others out of a problem without fairness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Offsets, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import default_ids, sum_to_csr
from cellcache.network.network import UtilityTables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model


@dataclass(frozen=True, eq=False)
class Group:
    """A problem of its own, in the whole problem's units. Each demand point is one user."""

    sites: Offsets
    files: Offsets
    model: Model
    constraints: Constraints

    def part_of(self, table: Sparse) -> Sparse:
        """The group's rows and columns of a table of the whole problem's sites x files."""
        return table[self.sites][:, self.files]


class Groups:
    def __init__(self, model: Model, constraints: Constraints) -> None:
        self._model, self._constraints = model, constraints
        self._point_profiles = model.point_profiles(model.activity)

    def of_sites(self, sites: Offsets) -> Group:
        """`sites` is sorted. The group has only the files that it requests, holds or must hold."""
        model, limits, links = self._model, self._constraints, self._model.link_count
        mixes = self._point_profiles[(sites[:, None] * links + np.arange(links)).ravel()]
        points = np.flatnonzero(mixes.sum(axis=1))
        activity = mixes.sum(axis=1)[points]
        profiles = mixes[points].multiply(1 / activity[:, None]).tocsr() @ model.demand.profiles
        pinned, current = limits.pinned[sites], limits.current[sites]
        files = np.unique(np.concatenate([profiles.indices, pinned.indices, current.indices]))
        users, (cell, link) = np.arange(len(points), dtype=np.int32), np.divmod(points, links)
        demand = Demand(
            user_ids=default_ids(len(users)),
            file_ids=default_ids(len(files)),
            site_ids=None,
            activity=activity,
            profiles=profiles[:, files],
            visits=Visits(users, cell.astype(np.int32), users, np.ones(len(users))),
        )
        link_shares = csr_array((np.ones(len(users)), (users, link)), shape=(len(users), links))
        constraints = Constraints(
            capacity=limits.capacity[sites],
            file_sizes=limits.file_sizes[files],
            fill_budget=limits.fill_budget[sites],
            pinned=pinned[:, files],
            banned=limits.banned[sites][:, files],
            banned_everywhere=limits.banned_everywhere[files],
            current=current[:, files],
            fill_cost=None if limits.fill_cost is None else limits.fill_cost[files],
        )
        tables = _tables_of(model.tables, sites)
        return Group(
            sites, files, Model.build(demand, tables, link_shares, model.objective), constraints
        )


def _tables_of(tables: UtilityTables, sites: Offsets) -> UtilityTables:
    """The regions of these sites' cells. Any other source there gains nothing, and is left out."""
    # The extra entry maps the source -1, which is none, to itself.
    number = np.full(tables.site_count + 1, -1, dtype=np.int32)
    number[sites] = np.arange(len(sites))
    regions = np.flatnonzero(number[tables.region_cell] >= 0)
    return UtilityTables(
        site_count=len(sites),
        region_cell=number[tables.region_cell[regions]],
        region_share=tables.region_share[regions],
        sources=number[tables.sources[regions]],
        cache_utility=tables.cache_utility[:, regions],
        backhaul_utility=tables.backhaul_utility[:, regions],
    )


def with_parts(policy: Sparse, parts: Sequence[tuple[Group, Sparse]]) -> Sparse:
    """`policy` with each group's rows replaced by that group's own policy."""
    whole = policy.tocoo()
    is_kept = ~np.isin(whole.row, np.concatenate([group.sites for group, _ in parts]))
    entries = [(whole.row[is_kept], whole.col[is_kept], whole.data[is_kept])]
    for group, part in parts:
        own = part.tocoo()
        entries.append((group.sites[own.row], group.files[own.col], own.data))
    sites, files, values = map(np.concatenate, zip(*entries, strict=True))
    return sum_to_csr(sites, files, values, policy.shape)
