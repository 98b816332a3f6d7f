"""From the matrices that synthesis draws to a `Demand`."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.ids import numbered
from cellcache.demand.weights import row_numbers


def numbered_demand(
    preferences: Sparse, locations: Sparse, activity: Floats, site_ids: Sequence[str]
) -> Demand:
    """Users and files are named "0", "1", ... The rows of both matrices add up to 1."""
    users, files = preferences.shape
    visitors = row_numbers(locations)
    return Demand(
        user_ids=numbered(users),
        file_ids=numbered(files),
        site_ids=site_ids,
        activity=activity,
        profiles=preferences,
        visits=Visits(visitors, locations.indices.astype(np.int32), visitors, locations.data),
    )
