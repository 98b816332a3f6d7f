"""What a download is worth in each region, by the rate and success metrics."""

import math
from typing import Any

import numpy as np

from cellcache.arrays import Floats
from cellcache.formats.documents.network import Radio
from cellcache.formats.documents.settings import Objective
from cellcache.network.interferers import Interferers
from cellcache.network.links import Links
from cellcache.network.quadrature import Patches, patches_of
from cellcache.network.radio import noise_per_mhz, range_m
from cellcache.network.regions import Regions
from cellcache.network.sinr import exceedance

# The grids of the logarithms of SINR and of bandwidth, and the degree of the splines on them.
_LOWEST_LOG_SINR = -30
_LOG_SINR_STEP = 0.6
_LOG_BANDWIDTH_STEP = 0.5
_DEGREE = 5

_MOST_BITS_PER_HZ = 200
_FINEST_PER_REGION = 1 / 8
_FINEST_PER_RANGE = 1 / 2


def radio_utilities(
    regions: Regions, interferers: Interferers, radio: Radio, objective: Objective, links: Links
) -> tuple[Floats, Floats]:
    """The utility from each cache (links, regions, K) and over the backhaul (links, regions)."""
    if objective.metric == "rate":
        patches = _patches(regions, interferers, radio, 1, links)
        return _rates(patches, regions, interferers, radio, links)
    thresholds = sinr_thresholds(objective, links)
    patches = _patches(regions, interferers, radio, max(1, thresholds.max()), links)
    noise = noise_per_mhz(radio) * links.bandwidth_mhz
    order = np.lexsort((noise, thresholds))
    chances = exceedance(
        patches,
        regions.sources,
        interferers,
        float(radio.path_loss_exponent),
        thresholds[order],
        noise[order].reshape(-1, 1),
    )
    success = np.moveaxis(chances[:, :, np.argsort(order), 0], 2, 0).clip(0, 1)
    return success, np.zeros(success.shape[:2])


def sinr_thresholds(objective: Objective, links: Links) -> Floats:
    """(links,) The SINR that a successful download exceeds."""
    if objective.rate_threshold_mbps is None:
        return np.full(len(links), 10 ** (objective.sinr_threshold_db / 10))
    return _sinr_for(np.full(len(links), objective.rate_threshold_mbps), links.bandwidth_mhz)


def _sinr_for(rate_mbps: Floats, bandwidth_mhz: Floats) -> Floats:
    bits_per_hz = np.minimum(rate_mbps, _MOST_BITS_PER_HZ * bandwidth_mhz) / bandwidth_mhz
    return np.asarray(np.expm1(bits_per_hz * math.log(2)))


def _patches(
    regions: Regions, interferers: Interferers, radio: Radio, sinr: float, links: Links
) -> Patches:
    """Patches fine enough to see the spot round a site in which `sinr` is reached."""
    positions_m, sources = interferers.positions_m, regions.sources
    size_m = np.sqrt(regions.area_m2)
    reach_m = np.minimum(
        range_m(radio, sinr, links.bandwidth_mhz.max()),
        size_m * sinr ** (-1 / radio.path_loss_exponent),
    )
    finest_m = np.minimum(_FINEST_PER_REGION * size_m, _FINEST_PER_RANGE * reach_m)
    return patches_of(regions, positions_m[sources[:, 0]], finest_m.clip(min=1e-3))


def _rates(
    patches: Patches, regions: Regions, interferers: Interferers, radio: Radio, links: Links
) -> tuple[Floats, Floats]:
    """E[ln(1 + min(SINR, cap))] is the integral of P(SINR > s) / (1 + s) from 0 to the cap.

    Over ln s the integrand is smooth and dies away at both ends, so a coarse, even grid serves.
    """
    bandwidths_mhz, by_bandwidth = _bandwidth_nodes(links.bandwidth_mhz)
    noise = noise_per_mhz(radio) * bandwidths_mhz
    highest = max(0, -math.log(noise[0])) + 20
    log_sinr = np.arange(_LOWEST_LOG_SINR, highest, _LOG_SINR_STEP, dtype=np.float64)
    sinr = np.exp(log_sinr)
    chances = exceedance(
        patches,
        regions.sources,
        interferers,
        float(radio.path_loss_exponent),
        sinr,
        np.tile(noise, (len(sinr), 1)),
    )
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
