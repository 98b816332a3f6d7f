"""The variables of Algorithm 1, and the linear limits on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Offsets, Sparse
from cellcache.optimize.constraints import (
    PROBABILITY_TOLERANCE,
    SIZE_TOLERANCE,
    Constraints,
    Limits,
)


@dataclass(frozen=True, eq=False)
class Variables:
    """The free (site, file) pairs, whose probabilities x obey `loads @ x <= allowances`.

    Logarithms cannot express a probability of exactly 0 or 1, or a limit that cannot bind, so
    those are fixed beforehand. Every free pair is under at least one limit.
    """

    files: Offsets
    """The files that any site could be asked for. They are the columns of the next two."""
    is_cached: Flags
    """(sites, len(files)) Fixed at 1."""
    is_free: Flags
    """(sites, len(files)) Pairs are numbered in the order of its true entries."""
    loads: Sparse
    """(limits, pairs) The file's size, where a pair counts against a cache or a fill budget."""
    allowances: Floats
    constraints: Constraints

    @classmethod
    def of(cls, useful: Sparse, constraints: Constraints) -> Self:
        """`useful` (sites, files) has an entry wherever a cached file could serve a request."""
        limits, files = Limits.of(constraints), np.unique(useful.indices).astype(np.int64)

        def flags(table: Sparse) -> Flags:
            return np.asarray(table[:, files].toarray() > 0)

        pinned, is_new = flags(constraints.pinned), ~flags(constraints.current)
        banned = flags(constraints.banned) | constraints.banned_everywhere[files]
        has_space = (limits.room > 0)[:, None] & (~is_new | (limits.budget > 0)[:, None])
        is_open = flags(useful) & ~pinned & ~banned & has_space

        sizes = limits.sizes[files]
        counted = np.stack([is_open, is_open & is_new])
        allowances = np.stack([limits.room, limits.budget])
        can_bind = counted @ sizes > allowances * (1 + SIZE_TOLERANCE)
        can_bind[1] &= limits.budget < limits.room
        counted &= can_bind[:, :, None]
        is_free = counted[0] | counted[1]

        kind, site, file = np.nonzero(counted)
        loads = csr_array(
            (sizes[file], (_numbered(can_bind)[kind, site], _numbered(is_free)[site, file])),
            shape=(can_bind.sum(), is_free.sum()),
        )
        is_cached = pinned | (is_open & ~is_free)
        return cls(files, is_cached, is_free, loads, allowances[can_bind], constraints)

    @property
    def pair_numbers(self) -> Offsets:
        """(sites, len(files)) Meaningful where `is_free`."""
        return _numbered(self.is_free)

    def uniform(self) -> Floats:
        """The paper's start: the cache's size over the catalog's."""
        return self._least_by_pair(self.allowances / self.constraints.file_sizes.sum())

    def within_limits(self, x: Floats) -> Floats:
        """A solver's answer, scaled down where its tolerance lets it exceed a limit."""
        x = np.where(x > PROBABILITY_TOLERANCE, x.clip(max=1), 0)
        used = np.maximum(self.loads @ x, self.allowances)
        return x * self._least_by_pair(self.allowances / used)

    def as_policy(self, x: Floats) -> Sparse:
        """(sites, all files) The fixed probabilities together with these free ones."""
        dense = self.is_cached.astype(np.float64)
        dense[self.is_free] = x
        site, file = np.nonzero(dense)
        pinned = self.constraints.pinned
        chosen = csr_array((dense[site, file], (site, self.files[file])), shape=pinned.shape)
        return chosen.maximum(pinned)

    def _least_by_pair(self, by_limit: Floats) -> Floats:
        entries, least = self.loads.tocoo(), np.ones(self.loads.shape[1])
        np.minimum.at(least, entries.col, by_limit[entries.row])
        return least


def _numbered(flags: Flags) -> Offsets:
    return np.cumsum(flags, dtype=np.int64).reshape(flags.shape) - 1
