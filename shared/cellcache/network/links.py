"""The kinds of link that users have: a bandwidth and a backhaul rate.

Tables are built for each kind. Where users have too many, a grid of kinds stands in, and a user
is a mixture of the nearest ones with the user's own mean. Shares are never negative, so the
optimiser sees an ordinary user who moves between links.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.errors import InputError
from cellcache.network.network import Network
from cellcache.schemas.network import (
    HIGHEST_BANDWIDTH_MHZ,
    LOWEST_BANDWIDTH_MHZ,
    Radio,
)
from cellcache.schemas.objective import Metric

_ALWAYS_EXACT = 32
_MOST_LINKS = 3000
_MOST_LINKS_TIMES_SITES = 150_000
# Relative steps of the grid; the finest that keeps the tables small is taken. Interpolation errs by
# about step^2 / 8 times the utility's relative curvature, which is about 1 for rate but more for
# success.
_STEPS = {"rate": (0.02, 0.03, 0.045, 0.06, 0.08, 0.11), "success": (0.01, 0.015, 0.02, 0.03)}


@dataclass(frozen=True, eq=False)
class LinkClasses:
    bandwidth_mhz: Floats
    backhaul_mbps: Floats

    def __len__(self) -> int:
        return len(self.bandwidth_mhz)


def check_link_settings(
    network: Network, bandwidth_mhz: Floats | None, backhaul_mbps: Floats | None
) -> None:
    """Refuse users' link settings that the network can't honour."""
    for key, values in (("bandwidth_mhz", bandwidth_mhz), ("backhaul_mbps", backhaul_mbps)):
        if values is not None and network.radio is None:
            raise InputError(
                f"demand.{key}",
                "a measured layout uses its utilities as given, so link settings would have no "
                "effect; remove this, or use the `sites` layout",
            )
    if bandwidth_mhz is not None:
        is_odd = (bandwidth_mhz < LOWEST_BANDWIDTH_MHZ) | (bandwidth_mhz > HIGHEST_BANDWIDTH_MHZ)
        if is_odd.any():
            raise InputError(
                "demand.bandwidth_mhz",
                f"should be in MHz, from {LOWEST_BANDWIDTH_MHZ:g} to {HIGHEST_BANDWIDTH_MHZ:g}, "
                f"not {bandwidth_mhz[is_odd][0]:g}",
            )


def link_classes(
    network: Network,
    bandwidth_mhz: Floats | None,
    backhaul_mbps: Floats | None,
    metric: Metric = "rate",
) -> tuple[LinkClasses, Sparse | None]:
    """The kinds of link that matter to `metric`, and each user's shares of them.

    NaN stands for the network's own value. The shares are None where there is only one kind.
    """
    check_link_settings(network, bandwidth_mhz, backhaul_mbps)
    radio = network.radio or Radio()
    bandwidth, backhaul = np.broadcast_arrays(
        _or_default(None if metric == "hit" else bandwidth_mhz, radio.bandwidth_mhz),
        _or_default(backhaul_mbps if metric == "rate" else None, radio.backhaul_mbps),
    )
    bandwidths, backhauls = _Axis.of(bandwidth), _Axis.of(backhaul)
    links, shares = _mixtures(bandwidths, backhauls, step=0)
    if len(links) > _ALWAYS_EXACT:
        most = min(_MOST_LINKS, _MOST_LINKS_TIMES_SITES // len(network.site_ids))
        for step in _STEPS[metric]:
            grid, grid_shares = _mixtures(bandwidths, backhauls, step)
            if len(grid) <= most:
                break
        if len(grid) < len(links):
            links, shares = grid, grid_shares
    return links, shares if len(links) > 1 else None


def _or_default(values: Floats | None, default: float) -> Floats:
    return np.array([float(default)]) if values is None else np.nan_to_num(values, nan=default)


@dataclass(frozen=True, eq=False)
class _Axis:
    """Users' values of one setting."""

    distinct: Floats
    which: Offsets

    @staticmethod
    def of(values: Floats) -> "_Axis":
        return _Axis(*np.unique(values.astype(np.float64), return_inverse=True))

    def grid(self, step: float) -> tuple[Floats, Offsets, Floats]:
        """Nodes among the values; each user's node below, and how far on to the next they are."""
        nodes = self.distinct
        if step > 0:
            chosen = [0]
            while (last := chosen[-1]) < len(nodes) - 1:
                within = np.searchsorted(nodes, float(nodes[last]) * math.exp(step), side="right")
                chosen.append(max(last + 1, int(within) - 1))
            nodes = nodes[chosen]
        below = np.searchsorted(nodes, self.distinct, side="right") - 1
        onward = (self.distinct - nodes[below]) / np.diff(nodes, append=np.inf)[below]
        return nodes, below[self.which], onward[self.which]


def _mixtures(bandwidth: _Axis, backhaul: _Axis, step: float) -> tuple[LinkClasses, Sparse]:
    """Each user as up to three corners of a rectangle of the grid.

    The rectangle is cut along its rising diagonal, where rates are all but linear: doubling both
    bandwidth and backhaul doubles them, but for the noise.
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
