"""A policy made for an earlier problem: its tables on the present one, and whether it fits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.demand.indexing import indices_of, sum_to_csr, take_ids
from cellcache.errors import count_of, quote_some
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import ROUNDING
from cellcache.planning.problem import Problem

Columns: TypeAlias = dict[str, list[Any]]
_Measure: TypeAlias = Callable[[Constraints, Sparse], Floats]

# What probabilities may be off by; placements are exact, but for the rounding of their sums.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class EarlierPolicy:
    """Its tables name sites by the ids that the present network's masts have."""

    probabilities: Columns
    placement: Columns
    unknown_sites: list[str]
    """Those that the network has gained since."""

    def matrices(self, problem: Problem) -> tuple[Sparse, Sparse]:
        """Probabilities and placement, without the files that the problem lacks."""
        return _matrix(self.probabilities, problem), _matrix(self.placement, problem)

    def violation(self, problem: Problem) -> str | None:
        """The first of the problem's limits that it breaks, as the end of a sentence."""
        if self.unknown_sites:
            named = quote_some(self.unknown_sites)
            return f"lacks {count_of(len(self.unknown_sites), 'site')} ({named})"
        if withdrawn := self._withdrawn_files(problem):
            named = quote_some(withdrawn)
            return f"holds {count_of(len(withdrawn), 'file')} gone from the catalog ({named})"
        limits = problem.constraints
        probabilities, placement = self.matrices(problem)
        # Unless they are drawn from afresh, probabilities cause no fetch.
        fetching = [placement, probabilities] if problem.solver.redraw else [placement]
        checks: tuple[tuple[str, _Measure, list[Sparse] | None], ...] = (
            ("overfills the cache, or uses one out of service,", _over_capacity, None),
            ("holds a banned file", Constraints.bans_broken, None),
            ("lacks a pinned file", Constraints.pins_broken, None),
            ("needs more than the fill budget", _over_budget, fetching),
        )
        for fault, measure, matrices in checks:
            excess = [measure(limits, matrix) for matrix in matrices or (placement, probabilities)]
            if (sites := np.flatnonzero(np.max(excess, axis=0) > _SLACK)).size:
                named = quote_some(take_ids(problem.network.site_ids, sites))
                return f"{fault} at {count_of(len(sites), 'site')} ({named})"
        return None

    def _withdrawn_files(self, problem: Problem) -> list[str]:
        if problem.demand.listed_files is None:
            return []
        files = list(dict.fromkeys(self.placement["file"]))
        return take_ids(files, np.flatnonzero(indices_of(files, problem.demand.file_ids) < 0))


def _matrix(table: Columns, problem: Problem) -> Sparse:
    sites = indices_of(table["site"], problem.network.site_ids)
    files = indices_of(table["file"], problem.demand.file_ids)
    values = np.array(table["probability"]) if "probability" in table else np.ones(len(files))
    known = files >= 0
    return sum_to_csr(sites[known], files[known], values[known], problem.constraints.pinned.shape)


def _over_capacity(limits: Constraints, held: Sparse) -> Floats:
    return _beyond(held @ limits.file_sizes, limits.capacity)


def _over_budget(limits: Constraints, held: Sparse) -> Floats:
    return _beyond(limits.fetch_size(held), limits.fill_budget)


def _beyond(amount: Floats, limit: Floats) -> Floats:
    """With room for the rounding of sums, which counts where sizes are in bytes."""
    return amount - limit * (1 + ROUNDING)
