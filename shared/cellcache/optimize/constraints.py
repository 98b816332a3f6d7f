"""What each site may hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Sparse


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits that are known not to contradict each other. Tables are sites x files, of ones."""

    capacity: Floats
    """(sites,) In the unit of `file_sizes`. 0 for a site that is out of service."""
    file_sizes: Floats
    """(files,) Positive. All 1 where the catalog has no sizes."""
    fill_budget: Floats
    """(sites,) How much a site may hold beyond `current`; infinite where there is no limit."""
    pinned: Sparse
    banned: Sparse
    banned_everywhere: Flags
    """(files,) Kept apart from `banned`, which would otherwise be dense."""
    current: Sparse
    previous: Sparse | None = None
    """The probabilities that `current` was drawn from, to start the search at."""

    @classmethod
    def of_capacity(cls, capacity: Floats, file_sizes: Floats) -> Self:
        """No limit but the caches' sizes."""
        nothing = csr_array((len(capacity), len(file_sizes)))
        return cls(
            capacity=capacity,
            file_sizes=file_sizes,
            fill_budget=np.full(len(capacity), np.inf),
            pinned=nothing,
            banned=nothing,
            banned_everywhere=np.zeros(len(file_sizes), dtype=np.bool_),
            current=nothing,
        )

    @property
    def has_equal_sizes(self) -> bool:
        return bool((self.file_sizes == self.file_sizes[0]).all())

    @property
    def has_budget(self) -> bool:
        """Whether a fill budget can bind anywhere."""
        return bool((self.fill_budget < self.capacity).any())

    def fetch_size(self, policy: Sparse) -> Floats:
        """(sites,) What `policy` holds beyond `current`: the load on the fill budget."""
        return np.asarray((policy - policy.multiply(self.current)) @ self.file_sizes)

    def bans_broken(self, policy: Sparse) -> Floats:
        """(sites,) The expected number of banned files that `policy` holds."""
        named = policy.multiply(self.banned).sum(axis=1)
        return np.asarray(named + policy @ self.banned_everywhere)

    def pins_broken(self, policy: Sparse) -> Floats:
        """(sites,) The expected number of pinned files that `policy` lacks."""
        return np.asarray((self.pinned - self.pinned.multiply(policy)).sum(axis=1))
