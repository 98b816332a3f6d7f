"""Link classes: the distinct pairs of bandwidth and backhaul rate that tables are computed for.

If users have too many distinct pairs, the classes are the nodes of a geometric grid instead. Each
user is then a convex combination of up to three nodes (barycentric interpolation). The shares are
never negative, so the optimiser can treat them as the probabilities of using each class.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.errors import InputError
from cellcache.network.network import Network, SiteLayout
from cellcache.schemas.network import HIGHEST_BANDWIDTH_MHZ, LOWEST_BANDWIDTH_MHZ, Radio
from cellcache.schemas.objective import Metric, metric_definition

# Up to this many distinct links, each is a class of its own.
_ALWAYS_EXACT = 32
_MAX_CLASSES = 3000
_MAX_CLASSES_TIMES_SITES = 150_000
# The backhaul rate of a class whose users get whatever their site has. It is a number, so that it
# sorts and travels in JSON, and it is below all others, so that the grid never interpolates to it.
_AS_THE_SITE = -1.0


@dataclass(frozen=True, eq=False)
class LinkClasses:
    bandwidth_mhz: Floats
    backhaul_mbps: Floats

    def __len__(self) -> int:
        return len(self.bandwidth_mhz)

    def backhaul_at(self, site_mbps: Floats, radio: Radio) -> Floats:
        """(links, sites) The backhaul rate at sites with these rates of their own, or NaN."""
        own = np.where(self.backhaul_mbps == _AS_THE_SITE, np.nan, self.backhaul_mbps)
        return np.nan_to_num(np.fmin(own[:, None], site_mbps), nan=radio.backhaul_mbps)


def check_link_settings(
    network: Network, bandwidth_mhz: Floats | None, backhaul_mbps: Floats | None
) -> None:
    """Refuse users' link settings that the network can't honour."""
    for key, values in (("bandwidth_mhz", bandwidth_mhz), ("backhaul_mbps", backhaul_mbps)):
        if values is not None and network.radio is None:
            raise InputError(
                f"demand.{key}",
                f"a {network.document.layout} layout has no radio, so link settings would have no "
                "effect; remove this, or use the `sites` layout",
            )
    if bandwidth_mhz is not None:
        out_of_range = (bandwidth_mhz < LOWEST_BANDWIDTH_MHZ) | (
            bandwidth_mhz > HIGHEST_BANDWIDTH_MHZ
        )
        if out_of_range.any():
            raise InputError(
                "demand.bandwidth_mhz",
                f"should be in MHz, from {LOWEST_BANDWIDTH_MHZ:g} to {HIGHEST_BANDWIDTH_MHZ:g}, "
                f"not {bandwidth_mhz[out_of_range][0]:g}",
            )


def link_classes(
    network: Network,
    bandwidth_mhz: Floats | None,
    backhaul_mbps: Floats | None,
    metric: Metric = "rate",
) -> tuple[LinkClasses, Sparse | None]:
    """The classes that `metric` can tell apart, and each user's shares of them (users, classes).

    Both arrays are (users,), with NaN for the network's own value. The shares are None if there is
    only one class.
    """
    check_link_settings(network, bandwidth_mhz, backhaul_mbps)
    radio, definition = network.radio or Radio(), metric_definition(metric)
    layout, usual_mbps = network.layout, radio.backhaul_mbps
    if isinstance(layout, SiteLayout) and not np.isnan(layout.backhaul_mbps).all():
        usual_mbps = _AS_THE_SITE
    bandwidth, backhaul = np.broadcast_arrays(
        _or_default(bandwidth_mhz if definition.uses_radio else None, radio.bandwidth_mhz),
        _or_default(backhaul_mbps if definition.uses_backhaul else None, usual_mbps),
    )
    bandwidths, backhauls = _Axis.of(bandwidth), _Axis.of(backhaul)
    links, shares = _interpolate(bandwidths, backhauls, step=0)
    if len(links) > _ALWAYS_EXACT:
        limit = min(_MAX_CLASSES, _MAX_CLASSES_TIMES_SITES // len(network.site_ids))
        for step in definition.link_grid_steps:
            grid, grid_shares = _interpolate(bandwidths, backhauls, step)
            if len(grid) <= limit:
                break
        if len(grid) < len(links):
            links, shares = grid, grid_shares
    return links, shares if len(links) > 1 else None


def _or_default(values: Floats | None, default: float) -> Floats:
    return np.array([float(default)]) if values is None else np.nan_to_num(values, nan=default)


@dataclass(frozen=True, eq=False)
class _Axis:
    """One axis of the grid: a setting's distinct values, and each user's index into them."""

    distinct: Floats
    user_value: Offsets

    @staticmethod
    def of(values: Floats) -> "_Axis":
        return _Axis(*np.unique(values.astype(np.float64), return_inverse=True))

    def grid(self, step: float) -> tuple[Floats, Offsets, Floats]:
        """The nodes; each user's node at or below their value; and the fraction to the next."""
        nodes = self.distinct
        if step > 0:
            chosen = [0]
            while (last := chosen[-1]) < len(nodes) - 1:
                within = np.searchsorted(nodes, float(nodes[last]) * math.exp(step), side="right")
                chosen.append(max(last + 1, int(within) - 1))
            nodes = nodes[chosen]
        below = np.searchsorted(nodes, self.distinct, side="right") - 1
        fraction = (self.distinct - nodes[below]) / np.diff(nodes, append=np.inf)[below]
        return nodes, below[self.user_value], fraction[self.user_value]


def _interpolate(bandwidth: _Axis, backhaul: _Axis, step: float) -> tuple[LinkClasses, Sparse]:
    """Each user's barycentric weights in the triangle of the grid that contains them.

    Each rectangle is split along its rising diagonal, along which rates are almost linear: apart
    from the noise, doubling both bandwidth and backhaul doubles the rate.
    """
    bandwidths, row, up = bandwidth.grid(step)
    backhauls, column, right = backhaul.grid(step)
    width = len(backhauls)
    low = row * width + column
    corners = np.column_stack([low, low + np.where(up > right, width, 1), low + width + 1])
    shares = np.column_stack([1 - np.maximum(up, right), np.abs(up - right), np.minimum(up, right)])
    user, corner = np.nonzero(shares)
    used, link = np.unique(corners[user, corner], return_inverse=True)
    return (
        LinkClasses(bandwidths[used // width], backhauls[used % width]),
        csr_array((shares[user, corner], (user, link)), shape=(len(low), len(used))),
    )
