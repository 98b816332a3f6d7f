"""The link budget, the rate at a given SINR, and the tree of interfering sites.

The mean power received at r metres is tx_power / path_loss_1m * r^-exponent. Here all powers are
linear, and relative to the power received at one metre.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.schemas.network import Radio

# Keeps 2^bits finite.
_MAX_BITS_PER_HZ = 200


class RateCurve(NamedTuple):
    """min(efficiency * log2(1 + SINR), max_bits_per_hz) bit/s per Hz, and 0 below `min_sinr`."""

    efficiency: float
    min_sinr: float
    max_bits_per_hz: float

    @classmethod
    def of(cls, radio: Radio) -> Self:
        # The downlink's values in 3GPP TR 36.942, annex A.
        return cls(0.6, 0.1, 4.4) if radio.rate_model == "tr36942" else cls(1, 0, math.inf)

    def sinr_for(self, rate_mbps: Floats | float, bandwidth_mhz: Floats | float) -> Floats:
        """The lowest SINR that gives this rate, or else the curve's highest rate."""
        highest_mbps = min(self.max_bits_per_hz, _MAX_BITS_PER_HZ) * bandwidth_mhz
        bits_per_hz = np.minimum(rate_mbps, highest_mbps) / bandwidth_mhz / self.efficiency
        return np.asarray(np.maximum(np.expm1(bits_per_hz * math.log(2)), self.min_sinr))


def noise_per_mhz(radio: Radio) -> float:
    """The noise in one MHz, as a share of the mean power received at one metre."""
    received_dbm = radio.tx_power_dbm - radio.path_loss_1m_db
    return float(10 ** ((radio.noise_dbm_per_hz + 60 - received_dbm) / 10))


def range_m(radio: Radio, snr: float, bandwidth_mhz: float) -> float:
    """The distance at which the mean signal is `snr` times the noise."""
    return float((snr * noise_per_mhz(radio) * bandwidth_mhz) ** (-1 / radio.path_loss_exponent))


class Interferers(NamedTuple):
    """A k-d tree of the sites on each channel, so that far clusters can be summed as a whole.

    `positions_m`, `channel` and `rank` are indexed by site, and the other arrays by cluster. A
    cluster holds the sites with `start <= rank < stop`. Cluster c is the root of channel c.
    """

    positions_m: Floats
    channel: Offsets
    rank: Offsets
    start: Offsets
    stop: Offsets
    first_child: Offsets
    """A cluster of several sites has two children: this one and the next."""
    centre_m: Floats
    radius_m: Floats
    covariance: Floats
    """(clusters, 3) The sites' mean xx, xy and yy about the centre."""

    @classmethod
    def of(cls, positions_m: Floats, channel: Offsets) -> Self:
        """Channels are numbered from 0, with no gaps."""
        order = np.argsort(channel, kind="stable")
        stop = np.cumsum(np.bincount(channel))
        start = stop - np.bincount(channel)
        levels, cluster_count = [], 0
        while len(start):
            sizes = stop - start
            first = np.cumsum(sizes) - sizes
            cluster = np.repeat(np.arange(len(sizes)), sizes)
            ranks = np.arange(sizes.sum()) + (start - first)[cluster]
            points = positions_m[order[ranks]]
            centre = np.add.reduceat(points, first) / sizes[:, None]
            x, y = (points - centre[cluster]).T
            covariance = (
                np.add.reduceat(np.column_stack([x * x, x * y, y * y]), first) / sizes[:, None]
            )
            radius = np.maximum.reduceat(np.hypot(x, y), first)

            along_wider_axis = np.where((covariance[:, 0] >= covariance[:, 2])[cluster], x, y)
            order[ranks] = order[ranks][np.lexsort((along_wider_axis, cluster))]
            splits = sizes > 1
            cluster_count += len(sizes)
            first_child = cluster_count + 2 * (np.cumsum(splits) - 1)
            levels.append((start, stop, first_child, centre, radius, covariance))
            edges = np.column_stack([start, (start + stop) // 2, stop])[splits]
            start, stop = edges[:, :2].ravel(), edges[:, 1:].ravel()
        columns = (np.concatenate(column) for column in zip(*levels, strict=True))
        return cls(positions_m, channel, np.argsort(order), *columns)
