"""What each site may hold: its capacity, its fill budget, and its pinned and banned files."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.rows import Rows, read_only

# The relative amount by which a sum of sizes may exceed a limit, so that 3 x 0.1 fits in 0.3.
SIZE_TOLERANCE = 1e-12
# Iterative methods only approach 0 and 1. A probability this close is rounded.
PROBABILITY_TOLERANCE = 1e-7

# The status of a file at a site. NEW files are allowed, but would have to be fetched.
NEW, HELD, PINNED, BANNED = range(4)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Checked for contradictions already. The sparse tables are (sites, files), with ones."""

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
    """The probabilities that `current` was drawn from, as a warm start for the search."""
    fill_cost: Floats | None = None
    """(files,) What fetching a file to one site subtracts from the objective. None if it's free."""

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

    def allows(self, policy: Sparse) -> bool:
        """Whether these probabilities keep every limit, pin and ban."""
        slack = 1 + SIZE_TOLERANCE
        return bool(
            (policy @ self.file_sizes <= self.capacity * slack).all()
            and (self.fetch_size(policy) <= self.fill_budget * slack).all()
            and not self.bans_broken(policy).any()
            and not self.pins_broken(policy).any()
        )

    def fetch_size(self, policy: Sparse) -> Floats:
        """(sites,) What `policy` holds beyond `current`: the load on the fill budget."""
        return np.asarray((policy - policy.multiply(self.current)) @ self.file_sizes)

    def cost_of(self, policy: Sparse) -> float:
        """What the fill from `current` to `policy` subtracts from the objective."""
        if self.fill_cost is None:
            return 0.0
        return float(((policy - policy.multiply(self.current)) @ self.fill_cost).sum())

    def bans_broken(self, policy: Sparse) -> Floats:
        """(sites,) The expected number of banned files that `policy` holds."""
        named = policy.multiply(self.banned).sum(axis=1)
        return np.asarray(named + policy @ self.banned_everywhere)

    def pins_broken(self, policy: Sparse) -> Floats:
        """(sites,) The expected number of pinned files that `policy` lacks."""
        return np.asarray((self.pinned - self.pinned.multiply(policy)).sum(axis=1))


class Limits(NamedTuple):
    """The constraints in the form that kernels take, with the pinned files' sizes deducted."""

    room: Floats
    """(sites,) The capacity that the pinned files leave."""
    budget: Floats
    """(sites,) The fill budget that the pinned files leave."""
    sizes: Floats
    allowed_sizes: Floats
    """(files,) As `sizes`, but infinite for a file that is banned everywhere."""
    fill_cost: Floats
    """(files,) Zeros where fill is free."""
    default_status: NDArray[np.uint8]
    """(files,) A file's status at a site whose own tables do not list it."""
    current: Rows
    pinned: Rows
    banned: Rows

    @classmethod
    def of(cls, constraints: Constraints) -> Self:
        sizes, pinned = constraints.file_sizes, constraints.pinned
        banned, cost = constraints.banned_everywhere, constraints.fill_cost
        return cls(
            room=(constraints.capacity - pinned @ sizes).clip(min=0),
            budget=(constraints.fill_budget - constraints.fetch_size(pinned)).clip(min=0),
            sizes=np.array(sizes, dtype=np.float64),
            allowed_sizes=np.where(banned, np.inf, sizes),
            fill_cost=np.zeros(len(sizes)) if cost is None else np.array(cost, dtype=np.float64),
            default_status=read_only(np.where(banned, BANNED, NEW), np.uint8),
            current=Rows.of(constraints.current),
            pinned=Rows.of(pinned),
            banned=Rows.of(constraints.banned),
        )


@kernel
def file_status(limits: Limits, site: int) -> NDArray[np.uint8]:
    """(files,) NEW, HELD, PINNED or BANNED. Where several apply, the later one wins."""
    status = limits.default_status.copy()
    for mark, rows in ((HELD, limits.current), (PINNED, limits.pinned), (BANNED, limits.banned)):
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            status[file] = max(status[file], mark)
    return status
