"""Small problem documents, and helpers that check their errors and warnings."""

import numpy as np
import pytest

from cellcache.demand.build import build_demand
from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.readers.sources import no_files
from cellcache.schemas.demand import DemandDocument
from tests.support.logs import isolated_cells


def table(columns, *rows):
    """`table("site file", ("a", "x"), ("b", "y"))`, as JSON has it."""
    return {name: [row[at] for row in rows] for at, name in enumerate(columns.split())}


def two_sites(demand=(), **keys):
    """Ann at site a wants x, y and z; Bob at site b wants them the other way round."""
    inline_demand = {
        "users": ["ann", "bob"],
        "files": ["x", "y", "z"],
        "preferences": [[5, 3, 2], [2, 3, 5]],
        "locations": [[1, 0], [0, 1]],
    }
    return {
        "network": isolated_cells("ab"),
        "demand": inline_demand | dict(demand),
        "cache_size": 1,
    } | keys


def demand_of(resolver=no_files, **keys):
    return build_demand(parse(DemandDocument, keys, place="demand"), resolver)


def refusal(function, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keys)
    return str(caught.value)


def requests_of(demand):
    """Each (user, site, file)'s share of all requests."""
    shares, visits, profiles = {}, demand.visits, demand.profiles.toarray()
    for user, site, profile, share in zip(
        visits.user, visits.site, visits.profile, visits.share, strict=True
    ):
        site_id = str(site) if demand.site_ids is None else demand.site_ids[site]
        for file in np.flatnonzero(profiles[profile]):
            key = (demand.user_ids[user], site_id, demand.file_ids[file])
            shares[key] = (
                shares.get(key, 0) + demand.activity[user] * share * profiles[profile, file]
            )
    return shares


def codes(warned):
    return [notice.code for notice in warned.warnings]
