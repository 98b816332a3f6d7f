"""The constraints as kernels read them, with the pinned files already paid for."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Floats
from cellcache.compiled import kernel
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.rows import Rows, frozen

# What a file is to a site.
NEW, HELD, PINNED, BANNED = range(4)


class Limits(NamedTuple):
    room: Floats
    """(sites,) Capacity that the pinned files leave."""
    budget: Floats
    """(sites,) Fill budget that the pinned files leave."""
    sizes: Floats
    allowed_sizes: Floats
    """(files,) Infinite for a file that is banned everywhere."""
    usual_status: NDArray[np.uint8]
    """(files,) A file's status at a site that says nothing of it."""
    current: Rows
    pinned: Rows
    banned: Rows

    @classmethod
    def of(cls, constraints: Constraints) -> Self:
        sizes, pinned = constraints.file_sizes, constraints.pinned
        to_fetch = pinned - pinned.multiply(constraints.current)
        return cls(
            room=frozen((constraints.capacity - pinned @ sizes).clip(min=0), np.float64),
            budget=frozen((constraints.fill_budget - to_fetch @ sizes).clip(min=0), np.float64),
            sizes=np.array(sizes, dtype=np.float64),
            allowed_sizes=np.where(constraints.banned_everywhere, np.inf, sizes),
            usual_status=frozen(np.where(constraints.banned_everywhere, BANNED, NEW), np.uint8),
            current=Rows.of(constraints.current),
            pinned=Rows.of(pinned),
            banned=Rows.of(constraints.banned),
        )


@kernel
def file_status(limits: Limits, site: int) -> NDArray[np.uint8]:
    """(files,) NEW, HELD, PINNED or BANNED."""
    status = limits.usual_status.copy()
    for mark, rows in ((HELD, limits.current), (PINNED, limits.pinned), (BANNED, limits.banned)):
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            status[file] = max(status[file], mark)
    return status
