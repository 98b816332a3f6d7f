"""The pattern bound for networks with too many sites to list the patterns.

With prices >= 0 on the sites' room and fill budgets, the working set's gain separates by file:

    gain(x) <= prices @ limits + sum_f max_S profit[f, S]

`elimination.py` finds each maximum exactly. The terms of the sets that it leaves out are linearised
by Lagrange multipliers, as in `relaxation.py`. A new file's price is never below its site's cutoff,
so no excluded file is profitable. A subgradient method searches for the prices and multipliers.
"""

from functools import partial

import numpy as np

from cellcache.arrays import Flags, Floats
from cellcache.compiled import in_parallel
from cellcache.optimize.bounds.elimination import Buckets, best_patterns
from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.working_set.objective import WorkingSet

# Limits on memory, and on the time for ordering the sites.
_MAX_ARRAY_SIZE, _MAX_SITES = 5_000_000, 1000
# The first steps, as shares of a price and of an overlap.
_PRICE_STEP, _MULTIPLIER_STEP = 0.01, 0.1
# A step grows while it keeps its direction, and shrinks when it overshoots.
_GROWTH, _SHRINKAGE = 1.3, 0.5


def suits_decomposition(working: WorkingSet) -> bool:
    sets, sites = len(working.terms.start) - 1, working.model.site_count
    if not working.has_overlaps or sites > _MAX_SITES:
        return False
    return len(np.unique(working.pairs.file)) * max(sets, sites) <= _MAX_ARRAY_SIZE


class Decomposition:
    """A bound on `working.gain`, which starts from the relaxation's prices and multipliers.

    Its tables have a row for each file that is a candidate somewhere. Prices, limits and sizes have
    a first axis of two: the room, and the fill budget.
    """

    def __init__(self, working: WorkingSet, start: Relaxation, max_bucket_sites: int) -> None:
        pairs, terms, members = working.pairs, working.terms, working.model.coverage.members
        set_count, site_count = members.shape
        term_set = np.repeat(np.arange(set_count), np.diff(terms.start))
        weights = np.bincount(term_set, terms.overlap, set_count).astype(np.float64)
        self._buckets = Buckets.of(members, weights, max_bucket_sites)
        is_file = pairs.file < working.model.file_count
        files, pair_row = np.unique(pairs.file[is_file], return_inverse=True)
        self.cost = float(len(files) * (self._buckets.table_size + set_count))
        """The most inner-loop iterations of a step."""

        def by_site(values: Floats | Flags) -> Floats:
            table = np.zeros((len(files), site_count))
            table[pair_row, working.pair_site[is_file]] = values[is_file]
            return table

        def by_set(values: Floats) -> Floats:
            table = np.zeros((len(files), set_count))
            table[np.searchsorted(files, terms.file), term_set] = values
            return table

        kept, overlap = self._buckets.sets, by_set(terms.overlap)
        left_out = np.setdiff1d(term_set, kept)
        self._overlap, self._members = np.ascontiguousarray(overlap[:, kept]), members[kept]
        self._max_multiplier, self._left_out = overlap[:, left_out], members[left_out]
        self._multiplier = by_set(start.multiplier)[:, left_out]
        self._gain = by_site(pairs.standalone - pairs.fill_cost) - self._overlap @ self._members

        size = pairs.size * ~working.is_pinned
        self._sizes = np.stack([by_site(size), by_site(size * working.is_new)])
        self._limits = np.stack([pairs.room, np.minimum(pairs.budget, pairs.room)])
        has_space = self._limits > 0
        self._is_pinned = by_site(working.is_pinned) > 0
        self._is_free = (self._sizes[0] > 0) & has_space[0] & (has_space[1] | (self._sizes[1] == 0))
        self._cutoff = pairs.cutoff * has_space[1]
        self._is_priced = has_space & np.stack([has_space[0], pairs.budget < pairs.room])
        self._prices = np.where(self._is_priced, start.prices(), 0)
        self._price_step = np.full(self._prices.shape, _PRICE_STEP)
        self._multiplier_step = _MULTIPLIER_STEP / np.diff(self._left_out.indptr) ** 2
        self._direction, self._last_bound = np.zeros(self._prices.shape), np.inf

    def step(self) -> float:
        """Return the bound at the current prices and multipliers, and then improve them."""
        prices, buckets = self._prices, self._buckets
        prices[0] = np.maximum(prices[0], self._cutoff - prices[1])
        profit = self._gain - self._multiplier @ self._left_out
        profit -= np.einsum("lfb,lb->fb", self._sizes, prices)
        offered = np.where(self._is_free, profit, np.where(self._is_pinned, np.inf, -np.inf))
        holds = np.zeros(profit.shape, dtype=np.bool_)
        inputs = buckets, buckets.table_size, np.ascontiguousarray(offered), self._overlap
        in_parallel(partial(best_patterns, *inputs, holds), len(holds), self.cost)
        bound = float(
            profit[holds].sum()
            + self._overlap[holds @ self._members.T > 0].sum()
            + self._multiplier.sum()
            + (prices * self._limits).sum()
        )
        self._move_prices(np.einsum("lfb,fb->lb", self._sizes, holds))
        self._move_multipliers(holds @ self._left_out.T, bound)
        return bound

    def _move_prices(self, used: Floats) -> None:
        """Rprop: only the subgradient's sign counts, since sites differ widely in elasticity."""
        direction = np.sign(used - self._limits) * self._is_priced
        turn = direction * self._direction
        self._price_step *= np.select([turn > 0, turn < 0], [_GROWTH, _SHRINKAGE], 1)
        self._price_step, self._direction = self._price_step.clip(max=0.5), direction
        # A price of 0 must be able to rise too.
        scale = np.maximum(self._prices.sum(axis=0), _PRICE_STEP * self._prices.mean())
        self._prices = (self._prices + self._price_step * scale * direction).clip(min=0)

    def _move_multipliers(self, copies: Floats, bound: float) -> None:
        self._multiplier_step *= 1 if bound < self._last_bound else _SHRINKAGE
        moved = self._multiplier + self._multiplier_step * self._max_multiplier * (copies - 1)
        self._multiplier, self._last_bound = moved.clip(0, self._max_multiplier), bound
