"""Each region's utilities under the `rate` and `success` metrics.

Both follow from the coverage probability P(SINR > s) in `sinr`. Success is that probability at one
threshold. The ergodic Shannon rate in Mbit/s, with a bandwidth of W MHz, is

    W * E[log2(1 + min(SINR, cap))] = W / ln 2 * integral from 0 to cap of P(SINR > s) / (1 + s) ds.

From a site's own cache there is no cap. Over the backhaul or an inter-site link, the cap is the
SINR that gives that link's rate. In ln s the integrand is smooth and vanishes at both ends, so the
trapezoidal rule on a coarse, even grid is accurate. Splines interpolate to each cap and bandwidth.

A practical `RateCurve` scales this integral and bounds it at both ends. It also adds the step that
the rate takes at its lowest SINR, times the probability of exceeding that.
"""

import math
from typing import Any

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.network.links import LinkClasses
from cellcache.network.quadrature import adaptive_quadrature
from cellcache.network.radio import Interferers, RateCurve, noise_per_mhz
from cellcache.network.regions import Regions
from cellcache.network.sinr import exceedance
from cellcache.schemas.network import Radio
from cellcache.schemas.objective import Objective

# The grids of the logarithms of SINR and of bandwidth, and the degree of the splines on them.
_LOWEST_LOG_SINR = -30
_LOG_SINR_STEP = 0.6
_LOG_BANDWIDTH_STEP = 0.5
_DEGREE = 5
# Between the ends of a practical curve. The integrand does not vanish there, so the grid is finer.
_BOUNDED_NODE_COUNT = 24


def mean_rates(
    regions: Regions,
    interferers: Interferers,
    radio: Radio,
    links: LinkClasses,
    site_mbps: Floats,
    peer_mbps: Floats,
) -> tuple[Floats, Floats]:
    """Mbit/s from each cache (links, regions, K + peers) and over the backhaul (links, regions).

    The backhaul, whose rate at the site is `site_mbps` (regions,), and the peers, at `peer_mbps`
    (regions, peers), are reached through the radio of a region's first source.
    """
    curve = RateCurve.of(radio)
    bandwidths_mhz, by_bandwidth = _bandwidth_nodes(links.bandwidth_mhz)
    log_sinr = _log_sinr_grid(curve, noise_per_mhz(radio) * bandwidths_mhz[0])
    sinr, integral = np.exp(log_sinr), _splines(log_sinr).antiderivative()
    noise_mhz = np.tile(bandwidths_mhz, (len(sinr), 1))
    coverage = _coverage(regions, interferers, radio, links, sinr, noise_mhz, resolved_sinr=1)
    to_mbps = curve.efficiency * by_bandwidth * links.bandwidth_mhz[:, None] / math.log(2)
    step_mbps = curve.efficiency * links.bandwidth_mhz * math.log2(1 + curve.min_sinr)

    def rates(of: Floats, limit_mbps: Floats) -> Floats:
        """(links, ...) E[min(rate, limit)], from coverage (..., thresholds, bandwidths)."""
        cap = curve.sinr_for(limit_mbps, links.bandwidth_mhz).clip(sinr[0], sinr[-1])
        weights = (integral(np.log(cap)) * sinr / (1 + sinr))[:, :, None] * to_mbps[:, None, :]
        weights[:, 0] += np.minimum(step_mbps, limit_mbps)[:, None] * by_bandwidth
        return np.asarray(np.tensordot(weights, of, ((1, 2), (-2, -1)))).clip(min=0)

    if curve.min_sinr:
        by_radio = rates(coverage, np.full(len(links), np.inf))
    else:
        nats = np.einsum("rksb,s->brk", coverage, _LOG_SINR_STEP * sinr / (1 + sinr))
        by_radio = np.tensordot(to_mbps, nats, 1).clip(min=0)

    def through_first(region: Offsets, limit_mbps: Floats) -> Floats:
        # An unlimited link gives the nearest cache's rate. Rounding must not take it above that.
        ceiling = np.minimum(by_radio[:, region, 0], limit_mbps[:, None])
        return np.asarray(np.minimum(rates(coverage[region, 0], limit_mbps), ceiling))

    over_backhaul = np.empty(by_radio.shape[:2])
    distinct, which = np.unique(site_mbps, return_inverse=True)
    for number, limit_mbps in enumerate(links.backhaul_at(distinct, radio).T):
        region = np.flatnonzero(which == number)
        over_backhaul[:, region] = through_first(region, limit_mbps)
    by_link = by_radio[:, :, :1].repeat(peer_mbps.shape[1], axis=2)
    for mbps in np.unique(peer_mbps[np.isfinite(peer_mbps)]):
        region, peer = np.nonzero(peer_mbps == mbps)
        by_link[:, region, peer] = through_first(region, np.full(len(links), mbps))
    return np.concatenate([by_radio, by_link], axis=2), over_backhaul


def _log_sinr_grid(curve: RateCurve, noise: float) -> Floats:
    """`noise` is the least of any link class, as a share of the power at one metre."""
    if curve.min_sinr:
        low, high = math.log(curve.min_sinr), math.log(curve.sinr_for(math.inf, 1))
        return np.linspace(low, high, _BOUNDED_NODE_COUNT, dtype=np.float64)
    highest = max(0, -math.log(noise)) + 20
    return np.arange(_LOWEST_LOG_SINR, highest, _LOG_SINR_STEP, dtype=np.float64)


def success_probabilities(
    regions: Regions, interferers: Interferers, radio: Radio, links: LinkClasses, goal: Objective
) -> Floats:
    """(links, regions, K) From each cache."""
    curve, bandwidth_mhz = RateCurve.of(radio), links.bandwidth_mhz
    if goal.rate_threshold_mbps is None:
        thresholds = np.full(len(links), 10 ** (goal.sinr_threshold_db / 10))
    else:
        thresholds = curve.sinr_for(goal.rate_threshold_mbps, bandwidth_mhz)
    order = np.lexsort((bandwidth_mhz, thresholds))
    order = order[(goal.rate_threshold_mbps or 0) <= curve.max_bits_per_hz * bandwidth_mhz[order]]
    success = np.zeros((len(links), *regions.sources.shape))
    # `exceedance` needs threshold x bandwidth to ascend, and it does only on each side of the step.
    at_step = thresholds[order] == curve.min_sinr
    for group in filter(len, (order[at_step], order[~at_step])):
        sinr, noise_mhz = thresholds[group], bandwidth_mhz[group, None]
        found = _coverage(regions, interferers, radio, links, sinr, noise_mhz, max(1, sinr.max()))
        success[group] = np.moveaxis(found[..., 0], 2, 0).clip(0, 1)
    return success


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
        coverage.append(
            exceedance(rule, servers, interferers, exponent, float(radio.load), thresholds, noise)
        )
    return np.stack(coverage, axis=1)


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
