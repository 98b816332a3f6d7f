"""Fitting a demand, which stands alone, to the sites of a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellcache.arrays import Ints
from cellcache.demand.demand import Demand
from cellcache.demand.ids import counted, picked, some
from cellcache.errors import InputError
from cellcache.network.network import Network


def bind(demand: Demand, network: Network) -> Demand:
    """The same demand, with visits that count along the network's masts."""
    if demand.site_ids is None:
        masts = _masts_of_columns(demand, network)
    else:
        masts = masts_named(demand.site_ids, network)
        refuse_unknown_sites(
            demand.site_ids, masts, demand.visits.site, network, "demand.locations"
        )
    visits = replace(demand.visits, site=masts[demand.visits.site])
    return replace(demand, site_ids=network.site_ids, visits=visits, location_columns=None)


def masts_named(site_ids: Sequence[str], network: Network) -> Ints:
    """The mast that each id stands for; -1 where the network has no such site."""
    return np.array([network.site_index.get(site, -1) for site in site_ids], dtype=np.int32)


def refuse_unknown_sites(
    site_ids: Sequence[str], masts: Ints, used: Ints, network: Network, place: str
) -> None:
    if (masts >= 0).all():
        return
    unknown = np.flatnonzero((masts < 0) & (np.bincount(used, minlength=len(masts)) > 0))
    if unknown.size:
        raise InputError(
            place,
            f"names {counted(len(unknown), 'site')} that the network doesn't have: "
            f"{some(picked(site_ids, unknown))}. Its sites are {some(network.site_ids)}",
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
