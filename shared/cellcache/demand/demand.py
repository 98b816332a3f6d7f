"""Demand as the optimiser sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.formats.documents.base import Notice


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
    """(users,) Overrides the network's, as does `backhaul_mbps`."""
    backhaul_mbps: Floats | None = None
    warnings: tuple[Notice, ...] = ()
