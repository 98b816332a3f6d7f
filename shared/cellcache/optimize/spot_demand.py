"""Requests added up over users."""

from scipy.sparse import csr_array

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.model import Model


def spot_demand(model: Model, user_weights: Floats) -> Sparse:
    """(spots, files) The weight of the requests that are for a file and come from a spot."""
    requests, profiles = model.requests, model.demand.profiles
    by_profile = csr_array(
        (user_weights[requests.user] * requests.share, (model.visit_spot, requests.profile)),
        shape=(model.spot_count, profiles.shape[0]),
    )
    demand = by_profile @ profiles
    demand.sort_indices()
    return demand
