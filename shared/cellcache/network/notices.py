"""What a network's owner should know about how it was understood."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cellcache.arrays import Ints
from cellcache.network.radio import range_m
from cellcache.network.site_layout import SiteLayout
from cellcache.network.site_rows import some_of
from cellcache.schemas.base import Notice
from cellcache.schemas.network import Radio, Site

# With no more sites and neighbours than this, a plan is quick to derive and short to list.
_LONGEST_PLAN_SHOWN = 50
_MOST_NEIGHBORS_SHOWN = 5
_CLOSEST_USUAL_SPACING_M = 0.5


def site_notices(layout: SiteLayout, masts: list[Site], row_sites: Ints) -> Iterator[Notice]:
    if len(row_sites) > len(masts):
        shared = [masts[mast].id for mast in np.flatnonzero(np.bincount(row_sites) > 1)]
        yield Notice(
            code="sites_merged",
            message=f"{len(row_sites):,} rows stand at {len(masts):,} positions. Rows at one "
            f"position are one mast with one cache, under the first row's id: {some_of(shared)}.",
        )
    remote = [
        mast.id
        for mast, is_remote in zip(masts, layout.spacing.is_remote, strict=True)
        if is_remote or (mast.lat == mast.lon == 0 and layout.spacing.typical_m > 1e5)
    ]
    if remote:
        yield Notice(
            code="remote_sites",
            message=f"These sites lie far from the rest: {some_of(remote)}. Check their positions.",
        )
    is_in_metres = not layout.projection.is_geographic
    if is_in_metres and len(masts) > 1 and layout.spacing.typical_m < _CLOSEST_USUAL_SPACING_M:
        yield Notice(
            code="sites_very_close",
            message=f"Sites are typically {layout.spacing.typical_m:.2g} m apart. If x_m and y_m "
            "hold degrees, give them as lon and lat; if kilometres, multiply them by 1,000.",
        )
    if None in layout.given_channels and len(masts) > 1:
        yield _channel_notice(layout, masts)
    cell_radius_m = layout.spacing.typical_m / 2
    if layout.given_boundary is not None:
        cell_radius_m = math.sqrt(layout.given_boundary.area / len(masts)) / 2
    yield from coverage_notices(layout.radio, cell_radius_m)


def coverage_notices(radio: Radio, cell_radius_m: float) -> Iterator[Notice]:
    reach_m = range_m(radio, 1, radio.bandwidth_mhz)
    if reach_m < cell_radius_m:
        yield Notice(
            code="poor_coverage",
            message=f"Coverage is poor: the signal sinks below the noise {reach_m:,.0f} m from a "
            f"site, but a typical cell reaches {cell_radius_m:,.0f} m. The default radio is a "
            "small cell's; for macro cells, set network.radio.tx_power_dbm to about 46 and "
            "network.radio.path_loss_1m_db to about 15.3.",
        )


def _channel_notice(layout: SiteLayout, masts: list[Site]) -> Notice:
    message = (
        f"No channel is given for {layout.given_channels.count(None):,} of {len(masts):,} sites, "
        "so a plan was derived in which sites that serve the same place don't interfere. "
    )
    if len(masts) > _LONGEST_PLAN_SHOWN or layout.neighbors > _MOST_NEIGHBORS_SHOWN:
        message += "`cellcache network`, or a stored network's description, lists it."
    else:
        plan = defaultdict(list)
        for mast, channel in zip(masts, layout.channels, strict=True):
            plan[channel].append(mast.id)
        message += " ".join(f"Channel {c}: {', '.join(ids)}." for c, ids in sorted(plan.items()))
    return Notice(code="channels_derived", message=message)
