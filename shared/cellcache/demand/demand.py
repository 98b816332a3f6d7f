"""Demand as the optimiser sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cellcache.arrays import Flags, Floats, Ints, Sparse
from cellcache.demand.indexing import default_ids, row_indices
from cellcache.demand.learning.history import History
from cellcache.schemas.base import Notice
from cellcache.schemas.demand import LearningReport


@dataclass(frozen=True, eq=False)
class Visits:
    """Row j: `user[j]` sends `share[j]` of their requests from `site[j]`, by `profile[j]`.

    Each user's shares add up to 1. In the paper's model a user's profile is always their own.
    Other profiles express wishes that depend on place, and shrinkage toward a cell's popularity,
    with no dense matrix.
    """

    user: Ints
    site: Ints
    profile: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class Demand:
    """Who wants which files, from where, and how often."""

    user_ids: Sequence[str]
    file_ids: Sequence[str]
    site_ids: Sequence[str] | None
    """What `visits.site` counts along. None stands for the network's rows, in their order."""
    activity: Floats
    """(users,) Each user's share of all requests."""
    profiles: Sparse
    """(profiles, files) Probabilities of asking for a file. What a row lacks of 1 is a miss."""
    visits: Visits
    file_sizes: Floats | None = None
    file_urls: Sequence[str | None] | None = None
    bandwidth_mhz: Floats | None = None
    """(users,) Overrides the network's, but for NaN."""
    backhaul_mbps: Floats | None = None
    """(users,) Likewise."""
    warnings: tuple[Notice, ...] = ()
    location_columns: int | None = None
    """How many rows the network must have, where `site_ids` is None."""
    listed_files: Flags | None = None
    """(files,) Which of them the catalog lists, where there is one."""
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each file that was read, which of its columns was taken for what."""
    learning: LearningReport | None = None
    """How it was learned, if it comes from a log."""
    history: History | None = None
    """What a later log is added to."""


def numbered_demand(
    preferences: Sparse, locations: Sparse, activity: Floats, site_ids: Sequence[str]
) -> Demand:
    """Users and files are named "0", "1", ... The rows of both matrices add up to 1."""
    users, files = preferences.shape
    visitors = row_indices(locations)
    return Demand(
        user_ids=default_ids(users),
        file_ids=default_ids(files),
        site_ids=site_ids,
        activity=activity,
        profiles=preferences,
        visits=Visits(visitors, locations.indices.astype(np.int32), visitors, locations.data),
    )
