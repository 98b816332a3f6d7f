"""Demand as the optimiser sees it: a sparse mixture of preference profiles.

The probability that a request is from user u, in cell i and for file f is

    activity[u] * sum of share[j] * profiles[profile[j], f] over the visits j of u to i.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cellcache.arrays import Flags, Floats, Ints, Sparse
from cellcache.demand.indexing import default_ids, row_indices
from cellcache.demand.learning.history import History
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.demand.spelling import match_files
from cellcache.schemas.base import Notice
from cellcache.schemas.demand import LearningReport


@dataclass(frozen=True, eq=False)
class Visits:
    """Row j: `user[j]` sends `share[j]` of their requests from `site[j]`, following `profile[j]`.

    Each user's shares add up to 1. In the paper's model, each user has one profile of their own.
    Further profiles express preferences that depend on place, and shrinkage toward a cell's
    popularity, without a dense matrix.
    """

    user: Ints
    site: Ints
    profile: Ints
    share: Floats

    @classmethod
    def of_locations(cls, locations: Sparse) -> Self:
        """From (users, sites) shares, with each user's own profile at all their sites."""
        users = row_indices(locations)
        return cls(users, locations.indices.astype(np.int32, copy=False), users, locations.data)


@dataclass(frozen=True, eq=False)
class Demand:
    """Which users request which files, from which cells, and how often."""

    user_ids: Sequence[str]
    file_ids: Sequence[str]
    site_ids: Sequence[str] | None
    """The sites that `visits.site` indexes. None means the network's rows, in their order."""
    activity: Floats
    """(users,) Each user's share of all requests."""
    profiles: Sparse
    """(profiles, files) Request probabilities. What a row lacks of 1 counts as misses."""
    visits: Visits
    request_count: float | None = None
    """The sum of the weights behind `activity`, if they were given as whole numbers."""
    file_sizes: Floats | None = None
    """(files,) The catalog's, NaN where only the log has one. In a `Problem`, in its unit."""
    bytes_per_size: float = 1
    """The catalog's unit beside a cache size in bytes: 1e6 under a heading such as `size_mb`."""
    sizes_state_unit: bool = False
    """Whether the catalog's rows state their units, so that a cache size must have one too."""
    file_urls: Sequence[str | None] | None = None
    bandwidth_mhz: Floats | None = None
    """(users,) Overrides the network's value, except where it is NaN."""
    backhaul_mbps: Floats | None = None
    """(users,) Likewise."""
    warnings: tuple[Notice, ...] = ()
    location_columns: int | None = None
    """How many rows the network must have, where `site_ids` is None."""
    listed_files: Flags | None = None
    """(files,) Which of them the catalog lists, where there is one."""
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each file that was read, the column that was used for each role."""
    learning: LearningReport | None = None
    """How it was learned, if it comes from a log."""
    history: History | None = None
    """The log that it was learned from, kept so that later logs can be added."""
    logged: LoggedFiles = field(default_factory=LoggedFiles)
    """The sizes and URLs that the log shows, which stand in for those that the catalog lacks."""

    def find_files(self, ids: Sequence[str]) -> Ints:
        """Each id's index, or -1. A URL of the log is also found under its other spellings."""
        return match_files(ids, self.file_ids, self.logged.rules)


def numbered_demand(
    preferences: Sparse, locations: Sparse, activity: Floats, site_ids: Sequence[str]
) -> Demand:
    """Users and files are named "0", "1", ... The rows of both matrices add up to 1."""
    users, files = preferences.shape
    return Demand(
        user_ids=default_ids(users),
        file_ids=default_ids(files),
        site_ids=site_ids,
        activity=activity,
        profiles=preferences,
        visits=Visits.of_locations(locations),
    )
