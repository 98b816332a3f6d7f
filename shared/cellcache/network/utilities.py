"""What a download is worth in each region, by the rate and success metrics."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellcache.arrays import Floats
from cellcache.network.links import LinkClasses
from cellcache.network.quadrature import patches_of
from cellcache.network.radio import Interferers, noise_per_mhz
from cellcache.network.regions import Regions
from cellcache.network.sinr import exceedance
from cellcache.schemas.network import Radio
from cellcache.schemas.objective import Objective

# The grids of the logarithms of SINR and of bandwidth, and the degree of the splines on them.
_LOWEST_LOG_SINR = -30
_LOG_SINR_STEP = 0.6
_LOG_BANDWIDTH_STEP = 0.5
_DEGREE = 5

_MOST_BITS_PER_HZ = 200


def radio_utilities(
    regions: Regions,
    interferers: Interferers,
    radio: Radio,
    objective: Objective,
    links: LinkClasses,
) -> tuple[Floats, Floats]:
    """The utility from each cache (links, regions, K) and over the backhaul (links, regions)."""
    reception = _Reception(regions, interferers, radio, links.bandwidth_mhz.max())
    if objective.metric == "rate":
        return _rates(reception, links)
    if objective.rate_threshold_mbps is None:
        thresholds = np.full(len(links), 10 ** (objective.sinr_threshold_db / 10))
    else:
        rate_mbps = np.full(len(links), objective.rate_threshold_mbps)
        thresholds = _sinr_for(rate_mbps, links.bandwidth_mhz)
    order = np.lexsort((links.bandwidth_mhz, thresholds))
    chances = reception.chances(
        thresholds[order], links.bandwidth_mhz[order, None], max(1, thresholds.max())
    )
    success = np.moveaxis(chances[:, :, np.argsort(order), 0], 2, 0).clip(0, 1)
    return success, np.zeros(success.shape[:2])


@dataclass(frozen=True, eq=False)
class _Reception:
    regions: Regions
    interferers: Interferers
    radio: Radio
    widest_mhz: float

    def chances(self, thresholds: Floats, bandwidth_mhz: Floats, sharpest: float) -> Floats:
        """(regions, K, thresholds, bandwidths) P(SINR > threshold), exact up to `sharpest`."""
        sources = self.regions.sources
        channels = self.interferers.channel[sources]
        noise = noise_per_mhz(self.radio) * bandwidth_mhz
        exponent = float(self.radio.path_loss_exponent)
        chances = []
        for servers, channel in zip(sources.T.copy(), channels.T, strict=True):
            # The SINR changes fastest round the nearest site on the server's channel.
            nearest = sources[np.arange(len(sources)), (channel == channels.T).argmax(axis=0)]
            site_m = self.interferers.positions_m[nearest]
            patches = patches_of(self.regions, site_m, self.radio, self.widest_mhz, sharpest)
            chances.append(
                exceedance(patches, servers, self.interferers, exponent, thresholds, noise)
            )
        return np.stack(chances, axis=1)


def _sinr_for(rate_mbps: Floats, bandwidth_mhz: Floats) -> Floats:
    bits_per_hz = np.minimum(rate_mbps, _MOST_BITS_PER_HZ * bandwidth_mhz) / bandwidth_mhz
    return np.asarray(np.expm1(bits_per_hz * math.log(2)))


def _rates(reception: _Reception, links: LinkClasses) -> tuple[Floats, Floats]:
    """E[ln(1 + min(SINR, cap))] is the integral of P(SINR > s) / (1 + s) from 0 to the cap.

    Over ln s the integrand is smooth and dies away at both ends, so a coarse, even grid serves.
    """
    bandwidths_mhz, by_bandwidth = _bandwidth_nodes(links.bandwidth_mhz)
    highest = max(0, -math.log(noise_per_mhz(reception.radio) * bandwidths_mhz[0])) + 20
    log_sinr = np.arange(_LOWEST_LOG_SINR, highest, _LOG_SINR_STEP, dtype=np.float64)
    sinr = np.exp(log_sinr)
    chances = reception.chances(sinr, np.tile(bandwidths_mhz, (len(sinr), 1)), sharpest=1)
    to_mbps = by_bandwidth * links.bandwidth_mhz[:, None] / math.log(2)
    nats = np.einsum("rksb,s->brk", chances, _LOG_SINR_STEP * sinr / (1 + sinr))
    from_caches = np.tensordot(to_mbps, nats, 1).clip(min=0)

    cap = _sinr_for(links.backhaul_mbps, links.bandwidth_mhz).clip(sinr[0], sinr[-1])
    up_to_cap = _splines(log_sinr).antiderivative()(np.log(cap)) * sinr / (1 + sinr)
    weights = up_to_cap[:, :, None] * to_mbps[:, None, :]
    over_backhaul = np.tensordot(weights, chances[:, 0], ((1, 2), (1, 2)))
    # A backhaul that never binds equals the nearest cache, and must not pass it by rounding.
    most = np.minimum(from_caches[:, :, 0], links.backhaul_mbps[:, None])
    return from_caches, over_backhaul.clip(0, most)


def _bandwidth_nodes(bandwidth_mhz: Floats) -> tuple[Floats, Floats]:
    """The bandwidths to work at, and (links, those) weights that interpolate between them."""
    distinct, which = np.unique(bandwidth_mhz, return_inverse=True)
    low, high = np.log(distinct[[0, -1]])
    node_count = max(_DEGREE + 1, math.ceil((high - low) / _LOG_BANDWIDTH_STEP) + 2)
    if len(distinct) <= node_count:
        return distinct, np.eye(len(distinct))[which]
    nodes = np.linspace(low, high, node_count)
    return np.exp(nodes), _splines(nodes)(np.log(bandwidth_mhz))


def _splines(nodes: Floats) -> Any:
    """For each node, the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(nodes, np.eye(len(nodes)), k=_DEGREE)
