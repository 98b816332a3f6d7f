"""The largest problem that Algorithm 1 accepts. This check does not import cvxpy."""

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.errors import InputError

# Near these sizes, each of the hundreds of steps takes up to a minute.
MAX_PAIRS = 15_000
MAX_USER_ENTRIES = 250_000


def check_size(demand: Demand, site_count: int, fairness_weight: float) -> None:
    """A step has a variable per site and requested file, and with fairness a row per user."""
    wanted = np.zeros(len(demand.file_ids), dtype=np.bool_)
    wanted[demand.profiles.indices] = True
    files = int(wanted.sum())
    if site_count * files > MAX_PAIRS:
        raise _too_large(
            f"at most {MAX_PAIRS:,} pairs of a site and a wanted file, and this problem has "
            f"{site_count:,} x {files:,}"
        )
    entries = int(np.diff(demand.profiles.indptr)[demand.visits.profile].sum())
    if fairness_weight > 0 and entries > MAX_USER_ENTRIES:
        raise _too_large(
            f"at most {MAX_USER_ENTRIES:,} combinations of a user, one of their sites and one of "
            f"their files when `fairness_weight` is above 0, and this problem has {entries:,}"
        )


def _too_large(limit: str) -> InputError:
    return InputError(
        "solver.method",
        f"the problem is too large for `algorithm1`, which takes {limit}. "
        "Use `auto`, which solves the same problem at any size",
    )
