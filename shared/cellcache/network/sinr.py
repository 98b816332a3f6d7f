"""The coverage probability P(SINR > s) under Rayleigh fading, averaged over each region.

With the server at distance r, co-channel interferers at distances r_j (all in metres), path loss
exponent a, and the noise as a share of the power received at one metre,

    P(SINR > s) = exp(-s * noise * r^a) * prod_j (1 - load + load / (1 + s * g_j)),

where g_j = (r / r_j)^a, and each interferer transmits with probability `load`.

Near or strong interferers keep their own factor. For all the weak, far ones together, the product
at full load is exp(-s * sum g) * (1 + s^2 * sum g^2 / 2), with an error of third order. The two
sums are taken over whole clusters of sites, as in the Barnes-Hut method, so a point need not visit
every site. At partial load the near ones may all be silent, and s * g is then not small where it
matters. The far ones are therefore replaced by equal interferers with the same two sums.
"""

import math

import numpy as np

from cellcache.arrays import Floats, Ints, Offsets
from cellcache.compiled import kernel
from cellcache.network.quadrature import Quadrature
from cellcache.network.radio import Interferers

# The opening criterion: a cluster is far if its radius plus the triangle's is less than this
# share of the distance between them.
_FAR = 0.15
# A cluster is weak if each of its sites gives less than this share of the interference so far.
_WEAK = 0.005
# At partial load, that interference leaves out the nearest sites: so many that the chance of all
# being silent is this small, up to a limit. One strong site would otherwise make the rest weak.
_ALL_SILENT = 0.02
_MAX_LEFT_OUT = 100
_NEGLIGIBLE_PROBABILITY = 1e-9
# Where s * (noise + sum g) is below this, the first-order expansion, 1 minus it, is used.
_LINEAR_BELOW = 2e-3
_MAX_TREE_DEPTH = 64


@kernel
def exceedance(
    rule: Quadrature,
    servers: Ints,
    interferers: Interferers,
    exponent: float,
    load: float,
    thresholds: Floats,
    noise: Floats,
) -> Floats:
    """(regions, thresholds, levels) The mean P(SINR > threshold) from each region's server.

    `servers` is (regions,). `thresholds` are linear SINRs in ascending order. `noise` is
    (thresholds, levels), as shares of the power at one metre. Its levels must ascend too, and so
    must threshold x noise, because the loop over thresholds stops at the first negligible result.
    """
    coverage = np.zeros((len(servers), noise.shape[0], noise.shape[1]))
    near = np.empty(len(interferers.rank), dtype=np.int64)
    gains = np.empty(len(near))
    stack = np.empty(_MAX_TREE_DEPTH, dtype=np.int64)
    centre_m, positions_m = interferers.centre_m, interferers.positions_m
    left_out = 0
    if 0 < load < 1:
        left_out = math.ceil(min(math.log(_ALL_SILENT) / math.log1p(-load), _MAX_LEFT_OUT))
    for triangle in range(len(rule.region)):
        region, points = rule.region[triangle], rule.points[triangle]
        server = servers[region]
        near_count, far, slope_x, slope_y, far_squares = _split_interferers(
            interferers, server, points, exponent, left_out, near, stack
        )
        for point in range(len(points)):
            x, y = points[point, 0], points[point, 1]
            squared = (x - positions_m[server, 0]) ** 2 + (y - positions_m[server, 1]) ** 2
            loss = math.pow(squared, exponent / 2)
            for index in range(near_count):
                dx, dy = x - centre_m[near[index], 0], y - centre_m[near[index], 1]
                gains[index] = math.pow(squared / (dx * dx + dy * dy + 1e-30), exponent / 2)
            here = far + slope_x * (x - points[0, 0]) + slope_y * (y - points[0, 1])
            _add_point(
                coverage[region],
                rule.weights[triangle, point],
                thresholds,
                noise,
                loss,
                load,
                gains[:near_count],
                loss * max(here, 0.0),
                far_squares / (far * far) if far > 0 else 0.0,
            )
    return coverage


@kernel
def _split_interferers(
    tree: Interferers,
    server: int,
    points: Floats,
    exponent: float,
    left_out: int,
    near: Offsets,
    stack: Offsets,
) -> tuple[int, float, float, float, float]:
    """Walk the tree: list the interferers near a triangle in `near`, and sum the far ones.

    Returns the number of near ones; the far ones' total power, as its mean over the triangle and
    its gradient in x and y; and the sum of their squared powers.
    """
    x, y = points[0, 0], points[0, 1]
    reach = xx = xy = yy = 0.0
    for point in range(len(points)):
        dx, dy = points[point, 0] - x, points[point, 1] - y
        reach = max(reach, math.sqrt(dx * dx + dy * dy))
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    xx, xy, yy = xx / len(points), xy / len(points), yy / len(points)

    found = far = slope_x = slope_y = far_squares = 0.0
    near_count, depth = 0, 1
    stack[0] = tree.channel[server]
    while depth > 0:
        depth -= 1
        cluster = stack[depth]
        size = tree.stop[cluster] - tree.start[cluster]
        dx, dy = x - tree.centre_m[cluster, 0], y - tree.centre_m[cluster, 1]
        squared = dx * dx + dy * dy
        has_server = tree.start[cluster] <= tree.rank[server] < tree.stop[cluster]
        is_far = (tree.radius_m[cluster] + reach) ** 2 < _FAR**2 * squared
        if not has_server and (is_far or size == 1):
            power = math.pow(squared, -exponent / 2)
            if is_far and power < _WEAK * found:
                # The mean of distance^-a over the sites and the points, to second order.
                sxx, syy = xx + tree.covariance[cluster, 0], yy + tree.covariance[cluster, 2]
                sxy = xy + tree.covariance[cluster, 1]
                radial = (sxx * dx * dx + 2 * sxy * dx * dy + syy * dy * dy) / squared
                power *= 1 + exponent / 2 * ((exponent + 2) * radial - sxx - syy) / squared
                far += size * power
                found += size * power
                slope_x -= size * power * exponent * dx / squared
                slope_y -= size * power * exponent * dy / squared
                far_squares += size * power * power
                continue
            if size == 1:
                if near_count >= left_out:
                    found += math.pow(math.sqrt(squared) + reach, -exponent)
                near[near_count] = cluster
                near_count += 1
        if size > 1:
            # The nearer half goes first, so that `found` grows early.
            one = tree.first_child[cluster]
            apart_x = tree.centre_m[one + 1, 0] - tree.centre_m[one, 0]
            apart_y = tree.centre_m[one + 1, 1] - tree.centre_m[one, 1]
            is_second_nearer = dx * apart_x + dy * apart_y > 0
            stack[depth], stack[depth + 1] = one + 1 - is_second_nearer, one + is_second_nearer
            depth += 2
    return near_count, far, slope_x, slope_y, far_squares


@kernel
def _add_point(
    coverage: Floats,
    weight: float,
    thresholds: Floats,
    noise: Floats,
    loss: float,
    load: float,
    gains: Floats,
    far: float,
    far_concentration: float,
) -> None:
    """Add one point's P(SINR > s), times `weight`, to `coverage` (thresholds, levels).

    `loss` is r^a, and `gains` are the near interferers' g. `far` is the far interferers' sum of g,
    and `far_concentration` is their sum g^2 / (sum g)^2.
    """
    interference = far
    for index in range(len(gains)):
        interference += gains[index]
    levels = noise.shape[1]
    for step in range(len(thresholds)):
        threshold = thresholds[step]
        if threshold * (interference + loss * noise[step, levels - 1]) < _LINEAR_BELOW:
            for level in range(levels):
                outage = threshold * (load * interference + loss * noise[step, level])
                coverage[step, level] += weight * (1 - outage)
            continue
        product, heard_far = 1.0, far
        if load == 1:
            for index in range(len(gains)):
                product *= 1 + threshold * gains[index]
            factor = (1 + far_concentration * min(threshold * far, 1e3) ** 2 / 2) / product
        else:
            for index in range(len(gains)):
                product *= 1 - load + load / (1 + threshold * gains[index])
            factor = product
            if far_concentration > 0:
                each = threshold * far * far_concentration
                heard_far = -math.log1p(-load * each / (1 + each)) / (far_concentration * threshold)
        for level in range(levels):
            probability = factor * math.exp(-threshold * (heard_far + loss * noise[step, level]))
            coverage[step, level] += weight * probability
            if level == 0 and probability < _NEGLIGIBLE_PROBABILITY:
                return
