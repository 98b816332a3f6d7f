"""Map a demand, which is built and stored without a network, onto a network's sites."""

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
_UNVISITED_SHARE = 1e-6
_CHECKED_POSITIONS = 20_000
_NOTABLE_SHARE_OUTSIDE = 0.01


def bind_to_network(demand: Demand, network: Network) -> Demand:
    """The same demand, with `visits.site` indexing the network's sites, and without its history."""
    if demand.history is not None and demand.history.log.placing != "site":
        demand = _learn_at_sites(demand, demand.history, network)
    if demand.site_ids is None:
        sites = _sites_of_columns(demand, network)
    else:
        place = "demand.locations" if demand.learning is None else "demand.log"
        sites = _known_sites(demand.site_ids, demand.visits.site, network, place)
    visits = replace(demand.visits, site=sites[demand.visits.site])
    demand = replace(
        demand, site_ids=network.site_ids, visits=visits, location_columns=None, history=None
    )
    return demand if demand.learning is None else _with_unvisited_sites(demand, network)


def log_at_sites(log: RequestLog, network: Network) -> RequestLog:
    """The log with each request at one of the network's sites: the one named, or the nearest."""
    if log.placing == "site":
        sites = _known_sites(log.site_ids, log.place, network, "demand.log")
        return log.at_sites(sites[log.place], network.site_ids)
    east, north = log.place.T
    nearest = network.nearest_sites(east, north, log.placing == "lat and lon")
    return log.at_sites(nearest, network.site_ids)


def site_indices(site_ids: Sequence[str], network: Network) -> Ints:
    """The site that each id or sector id belongs to, or -1 if the network has no such id."""
    return np.array([network.site_index.get(site, -1) for site in site_ids], dtype=np.int32)


def _known_sites(site_ids: Sequence[str], used: Ints, network: Network, place: str) -> Ints:
    """`site_indices`, but refusing an unknown id if its index occurs in `used`."""
    sites = site_indices(site_ids, network)
    if (sites < 0).any() and (unknown := np.unique(used[sites[used] < 0])).size:
        raise InputError(
            place,
            f"names {count_of(len(unknown), 'site')} that the network doesn't have: "
            f"{quote_some(take_ids(site_ids, unknown))}. "
            f"Its sites are {quote_some(network.site_ids)}",
        )
    return sites


def _sites_of_columns(demand: Demand, network: Network) -> Ints:
    sites = np.asarray(network.row_sites, dtype=np.int32)
    columns, users = demand.location_columns, len(demand.user_ids)
    if columns is not None and columns != len(sites):
        hint = "; is it transposed?" if users == len(sites) else ""
        raise InputError(
            "demand.locations",
            f"is {users:,} x {columns:,}, but should be {users:,} x {len(sites):,}: a row for "
            f"each user, and a column for each of the network's sites{hint}",
        )
    return sites


def _learn_at_sites(demand: Demand, history: History, network: Network) -> Demand:
    """Learn a log of positions again, with real cells in place of the grid squares."""
    learned = learn(replace(history, log=log_at_sites(history.log, network)))
    return replace(
        with_catalog(learned, Catalog.of_demand(demand), wanted=[]),
        bandwidth_mhz=demand.bandwidth_mhz,
        backhaul_mbps=demand.backhaul_mbps,
        warnings=(*demand.warnings, *_requests_outside(history.log, network)),
        columns=demand.columns,
    )


def _requests_outside(log: RequestLog, network: Network) -> list[Notice]:
    """Warn of positions outside the boundary: columns may be swapped, or the network wrong."""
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


def _with_unvisited_sites(demand: Demand, network: Network) -> Demand:
    """Give sites that the log never names a tiny demand for the globally popular files."""
    old = demand.visits
    unvisited = np.flatnonzero(np.bincount(old.site, minlength=len(network.site_ids)) == 0)
    if not unvisited.size:
        return demand
    busiest, popular = int(demand.activity.argmax()), demand.profiles.shape[0] - 1
    share = np.append(old.share, np.full(len(unvisited), _UNVISITED_SHARE / len(unvisited)))
    share[np.flatnonzero(old.user == busiest)] *= 1 - _UNVISITED_SHARE
    user, site, profile = (
        np.append(known, np.broadcast_to(added, len(unvisited)).astype(np.int32))
        for known, added in ((old.user, busiest), (old.site, unvisited), (old.profile, popular))
    )
    notice = Notice(
        code="sites_without_requests",
        message=f"The log has no request at {count_of(len(unvisited), 'site')} "
        f"({quote_some(take_ids(network.site_ids, unvisited))}); global popularity is used there.",
    )
    visits = Visits(user, site, profile, share)
    return replace(demand, visits=visits, warnings=(*demand.warnings, notice))
