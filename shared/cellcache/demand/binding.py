"""Fitting a demand, which stands alone, to the sites of a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from cellcache.arrays import Ints
from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import take_ids
from cellcache.demand.learning.history import History, RequestLog
from cellcache.demand.learning.learn import learn
from cellcache.errors import InputError, count_of, quote_some
from cellcache.network.network import Network, SiteLayout
from cellcache.schemas.base import Notice

# Enough for a solver to notice, and too little to change any figure that it reports.
_SILENT_SITES_SHARE = 1e-6
_CHECKED_POSITIONS = 20_000
_NOTABLE_SHARE_OUTSIDE = 0.01


def bind_to_network(demand: Demand, network: Network) -> Demand:
    """The same demand, with visits that count along the network's masts, and no history."""
    if demand.history is not None and demand.history.log.placing != "site":
        demand = _learned_anew(demand, demand.history, network)
    if demand.site_ids is None:
        masts = _masts_of_columns(demand, network)
    else:
        masts = site_indices(demand.site_ids, network)
        place = "demand.locations" if demand.learning is None else "demand.log"
        _refuse_unknown_sites(demand.site_ids, masts, demand.visits.site, network, place)
    visits = replace(demand.visits, site=masts[demand.visits.site])
    demand = replace(
        demand, site_ids=network.site_ids, visits=visits, location_columns=None, history=None
    )
    return demand if demand.learning is None else _reaching_silent_sites(demand, network)


def log_at_sites(log: RequestLog, network: Network) -> RequestLog:
    """The log with each request at a mast: its site's, or the one nearest to its position."""
    if log.placing == "site":
        masts = site_indices(log.site_ids, network)
        _refuse_unknown_sites(log.site_ids, masts, log.place, network, "demand.log")
        return log.at_sites(masts[log.place], network.site_ids)
    east, north = log.place.T
    nearest = network.nearest_sites(east, north, log.placing == "lat and lon")
    return log.at_sites(nearest, network.site_ids)


def site_indices(site_ids: Sequence[str], network: Network) -> Ints:
    """The mast that each id stands for; -1 where the network has no such site."""
    return np.array([network.site_index.get(site, -1) for site in site_ids], dtype=np.int32)


def _refuse_unknown_sites(
    site_ids: Sequence[str], masts: Ints, used: Ints, network: Network, place: str
) -> None:
    if (masts >= 0).all():
        return
    unknown = np.flatnonzero((masts < 0) & (np.bincount(used, minlength=len(masts)) > 0))
    if unknown.size:
        raise InputError(
            place,
            f"names {count_of(len(unknown), 'site')} that the network doesn't have: "
            f"{quote_some(take_ids(site_ids, unknown))}. "
            f"Its sites are {quote_some(network.site_ids)}",
        )


def _masts_of_columns(demand: Demand, network: Network) -> Ints:
    masts = np.asarray(network.row_sites, dtype=np.int32)
    columns, users = demand.location_columns, len(demand.user_ids)
    if columns is not None and columns != len(masts):
        hint = "; is it transposed?" if users == len(masts) else ""
        raise InputError(
            "demand.locations",
            f"is {users:,} x {columns:,}, but should be {users:,} x {len(masts):,}: a row for "
            f"each user, and a column for each of the network's sites{hint}",
        )
    return masts


def _learned_anew(demand: Demand, history: History, network: Network) -> Demand:
    """Until now, squares of the map have stood in for cells."""
    learned = learn(replace(history, log=log_at_sites(history.log, network)))
    return replace(
        with_catalog(learned, Catalog.of_demand(demand), wanted=[]),
        bandwidth_mhz=demand.bandwidth_mhz,
        backhaul_mbps=demand.backhaul_mbps,
        warnings=(*demand.warnings, *_requests_outside(history.log, network)),
        columns=demand.columns,
    )


def _requests_outside(log: RequestLog, network: Network) -> list[Notice]:
    """Many of them point to swapped columns, other units, or the wrong network."""
    layout = network.layout
    assert isinstance(layout, SiteLayout)
    sample = log.place[:: 1 + len(log) // _CHECKED_POSITIONS]
    share = 1 - shapely.intersects_xy(layout.boundary, layout.projection.to_metres(sample)).mean()
    if share < _NOTABLE_SHARE_OUTSIDE:
        return []
    message = (
        f"{share:.0%} of the log's positions lie outside the network's boundary. "
        "Each counts for its nearest site."
    )
    return [Notice(code="requests_outside_boundary", message=message)]


def _reaching_silent_sites(demand: Demand, network: Network) -> Demand:
    """A site that a log never names may yet be asked, and then for what is popular everywhere."""
    old = demand.visits
    silent = np.flatnonzero(np.bincount(old.site, minlength=len(network.site_ids)) == 0)
    if not silent.size:
        return demand
    busiest, popular = int(demand.activity.argmax()), demand.profiles.shape[0] - 1
    share = np.append(old.share, np.full(len(silent), _SILENT_SITES_SHARE / len(silent)))
    share[np.flatnonzero(old.user == busiest)] *= 1 - _SILENT_SITES_SHARE
    user, site, profile = (
        np.append(known, np.broadcast_to(added, len(silent)).astype(np.int32))
        for known, added in ((old.user, busiest), (old.site, silent), (old.profile, popular))
    )
    notice = Notice(
        code="sites_without_requests",
        message=f"The log has no request at {count_of(len(silent), 'site')} "
        f"({quote_some(take_ids(network.site_ids, silent))}); global popularity stands in there.",
    )
    visits = Visits(user, site, profile, share)
    return replace(demand, visits=visits, warnings=(*demand.warnings, notice))
