"""Problems in which no site has anything to weigh."""

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import ROUNDING
from cellcache.optimize.limits import Limits
from cellcache.optimize.model import Model


def only_sensible_policy(model: Model, constraints: Constraints) -> Sparse | None:
    """The optimum where each site can hold all that it may hold, and None elsewhere.

    Caching more never lowers anyone's utility, so there is then nothing to search for.
    """
    limits, sizes = Limits.of(constraints), constraints.file_sizes
    allowed = ~constraints.banned_everywhere
    has_room = limits.room > ROUNDING * constraints.capacity
    may_fetch = has_room & (limits.budget > 0)
    wanted = np.zeros(model.file_count, dtype=np.bool_)
    if may_fetch.any():
        smallest = np.minimum(constraints.capacity, constraints.fill_budget)[may_fetch].min()
        # A cheap way out for nearly all problems: the first users' files are already too many.
        profiles = model.demand.profiles
        wanted[profiles.indices[: 100 * model.file_count]] = True
        if sizes @ (wanted & allowed) > smallest:
            return None
        wanted[profiles.indices] = True
    held = constraints.current.multiply(has_room[:, None]).multiply(allowed)
    policy = (csr_array(may_fetch[:, None]) @ csr_array([wanted & allowed]) + held).sign()
    policy = (policy - policy.multiply(constraints.banned) + constraints.pinned).sign().tocsr()
    policy.eliminate_zeros()
    policy.sort_indices()
    fits = (policy @ sizes <= constraints.capacity * (1 + ROUNDING)) & (
        constraints.fetch_size(policy) <= constraints.fill_budget * (1 + ROUNDING)
    )
    return policy.astype(np.float64) if fits.all() else None
