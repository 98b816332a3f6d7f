"""Each region's utilities under the `rate` and `success` metrics.

Both follow from the coverage probability P(SINR > s) in `sinr`. Success is that probability at one
threshold. The ergodic Shannon rate in Mbit/s, with a bandwidth of W MHz, is

    W * E[log2(1 + min(SINR, cap))] = W / ln 2 * integral from 0 to cap of P(SINR > s) / (1 + s) ds.

From a cache there is no cap. Over the backhaul, the cap is the SINR that gives the backhaul's rate.
In ln s the integrand is smooth and vanishes at both ends, so the trapezoidal rule on a coarse, even
grid is accurate. Splines interpolate to each link class's cap and bandwidth.
"""

import math
from typing import Any

import numpy as np

from cellcache.arrays import Floats
from cellcache.network.links import LinkClasses
from cellcache.network.quadrature import adaptive_quadrature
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
# Keeps 2^bits finite.
_MAX_BITS_PER_HZ = 200


def mean_rates(
    regions: Regions, interferers: Interferers, radio: Radio, links: LinkClasses
) -> tuple[Floats, Floats]:
    """Mbit/s from each cache (links, regions, K) and over the backhaul (links, regions)."""
    bandwidths_mhz, by_bandwidth = _bandwidth_nodes(links.bandwidth_mhz)
    highest = max(0, -math.log(noise_per_mhz(radio) * bandwidths_mhz[0])) + 20
    log_sinr = np.arange(_LOWEST_LOG_SINR, highest, _LOG_SINR_STEP, dtype=np.float64)
    sinr = np.exp(log_sinr)
    noise_mhz = np.tile(bandwidths_mhz, (len(sinr), 1))
    coverage = _coverage(regions, interferers, radio, links, sinr, noise_mhz, resolved_sinr=1)
    to_mbps = by_bandwidth * links.bandwidth_mhz[:, None] / math.log(2)
    nats = np.einsum("rksb,s->brk", coverage, _LOG_SINR_STEP * sinr / (1 + sinr))
    from_caches = np.tensordot(to_mbps, nats, 1).clip(min=0)

    cap = _sinr_for(links.backhaul_mbps, links.bandwidth_mhz).clip(sinr[0], sinr[-1])
    up_to_cap = _splines(log_sinr).antiderivative()(np.log(cap)) * sinr / (1 + sinr)
    weights = up_to_cap[:, :, None] * to_mbps[:, None, :]
    over_backhaul = np.tensordot(weights, coverage[:, 0], ((1, 2), (1, 2)))
    # An unlimited backhaul gives the nearest cache's rate. Rounding must not take it above that.
    ceiling = np.minimum(from_caches[:, :, 0], links.backhaul_mbps[:, None])
    return from_caches, over_backhaul.clip(0, ceiling)


def success_probabilities(
    regions: Regions, interferers: Interferers, radio: Radio, links: LinkClasses, goal: Objective
) -> tuple[Floats, Floats]:
    """From each cache (links, regions, K), and zeros for the backhaul (links, regions)."""
    if goal.rate_threshold_mbps is None:
        thresholds = np.full(len(links), 10 ** (goal.sinr_threshold_db / 10))
    else:
        thresholds = _sinr_for(np.full(len(links), goal.rate_threshold_mbps), links.bandwidth_mhz)
    order = np.lexsort((links.bandwidth_mhz, thresholds))
    sinr, noise_mhz = thresholds[order], links.bandwidth_mhz[order, None]
    coverage = _coverage(regions, interferers, radio, links, sinr, noise_mhz, max(1, sinr.max()))
    success = np.moveaxis(coverage[:, :, np.argsort(order), 0], 2, 0).clip(0, 1)
    return success, np.zeros(success.shape[:2])


def _coverage(
    regions: Regions,
    interferers: Interferers,
    radio: Radio,
    links: LinkClasses,
    thresholds: Floats,
    noise_mhz: Floats,
    resolved_sinr: float,
) -> Floats:
    """(regions, K, thresholds, bandwidths) The mean P(SINR > threshold) from each source.

    `noise_mhz` (thresholds, bandwidths) is the bandwidth over which noise is received. The
    quadrature is fine enough for thresholds up to `resolved_sinr`.
    """
    sources, exponent = regions.sources, float(radio.path_loss_exponent)
    channels, noise = interferers.channel[sources], noise_per_mhz(radio) * noise_mhz
    coverage = []
    for servers, channel in zip(sources.T.copy(), channels.T, strict=True):
        # The SINR changes fastest around the nearest site on the server's channel.
        nearest = sources[np.arange(len(sources)), (channel == channels.T).argmax(axis=0)]
        site_m = interferers.positions_m[nearest]
        rule = adaptive_quadrature(regions, site_m, radio, links.bandwidth_mhz.max(), resolved_sinr)
        coverage.append(exceedance(rule, servers, interferers, exponent, thresholds, noise))
    return np.stack(coverage, axis=1)


def _sinr_for(rate_mbps: Floats, bandwidth_mhz: Floats) -> Floats:
    """The SINR at which the Shannon rate is `rate_mbps`."""
    bits_per_hz = np.minimum(rate_mbps, _MAX_BITS_PER_HZ * bandwidth_mhz) / bandwidth_mhz
    return np.asarray(np.expm1(bits_per_hz * math.log(2)))


def _bandwidth_nodes(bandwidth_mhz: Floats) -> tuple[Floats, Floats]:
    """The bandwidths to integrate at, and the (links, nodes) weights that interpolate them."""
    distinct, which = np.unique(bandwidth_mhz, return_inverse=True)
    low, high = np.log(distinct[[0, -1]])
    node_count = max(_DEGREE + 1, math.ceil((high - low) / _LOG_BANDWIDTH_STEP) + 2)
    if len(distinct) <= node_count:
        return distinct, np.eye(len(distinct))[which]
    nodes = np.linspace(low, high, node_count)
    return np.exp(nodes), _splines(nodes)(np.log(bandwidth_mhz))


def _splines(nodes: Floats) -> Any:
    """The cardinal splines: for each node, the one that is 1 there and 0 at the others."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(nodes, np.eye(len(nodes)), k=_DEGREE)
