"""Demand as in the paper's simulations."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand
from cellcache.demand.statistics import zipf
from cellcache.demand.synthesis.algorithm2 import algorithm2, cascade, theta_for_similarity
from cellcache.demand.synthesis.matrices import numbered_demand
from cellcache.errors import InputError
from cellcache.schemas.generation import MAX_DENSE_ENTRIES, PaperPreset

DEFAULT_SIMILARITY = 0.2


def paper_demand(preset: PaperPreset, site_ids: Sequence[str]) -> Demand:
    """Zipf popularity and activity. Each user, or each cluster, ranks the sites at random."""
    if preset.users * len(site_ids) > MAX_DENSE_ENTRIES:
        raise InputError(
            "users",
            f"{preset.users:,} users at each of {len(site_ids):,} sites are too many for the dense "
            "paper preset; the town and city presets are sparse",
        )
    # Two streams, so that changing the tastes leaves the users where they were.
    for_tastes, for_places = np.random.default_rng(preset.seed).spawn(2)
    popularity = zipf(preset.files, preset.popularity_skew, preset.popularity_plateau)
    activity = zipf(preset.users, preset.activity_skew, preset.activity_plateau)
    group_count = preset.clusters or preset.users
    groups = for_places.permutation(preset.users) % group_count
    locality = zipf(len(site_ids), preset.locality_skew, preset.locality_plateau)
    locations = for_places.permuted(np.tile(locality, (group_count, 1)), axis=1)[groups]

    if preset.clusters is None:
        synthesis = algorithm2(popularity, activity, for_tastes)
    else:
        synthesis = cascade(popularity, activity, groups, preset.cluster_theta, for_tastes)
    theta = preset.theta
    if theta is None:
        target = DEFAULT_SIMILARITY if preset.similarity is None else preset.similarity
        theta = theta_for_similarity(synthesis, target)
    return numbered_demand(csr_array(synthesis(theta)), csr_array(locations), activity, site_ids)
