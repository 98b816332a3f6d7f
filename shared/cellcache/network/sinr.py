"""The chance that the SINR exceeds a threshold, averaged over a region.

Under Rayleigh fading, with the server r away, interferers r_j away and path loss exponent a,

    P(SINR > s) = exp(-s * noise * r^a) * prod_j 1 / (1 + s * g_j),    g_j = (r / r_j)^a.

Near or strong interferers keep their own factor. For the weak, far ones together the product is
exp(-s * sum g) * (1 + s^2 * sum g^2 / 2) up to third order, and the two sums come from clusters.
"""

import math

import numpy as np

from cellcache.arrays import Floats, Ints, Offsets
from cellcache.compiled import kernel
from cellcache.network.quadrature import Patches
from cellcache.network.radio import Interferers

# A cluster is far if its radius and the patch's together are less than this share of the distance.
_FAR = 0.15
# It is weak if each of its sites gives less than this share of the interference found so far.
_WEAK = 0.005
_NEGLIGIBLE_CHANCE = 1e-9
# Where s * (noise + sum g) is below this, the chance is 1 minus it.
_LINEAR_BELOW = 2e-3
_DEEPEST_TREE = 64


@kernel
def exceedance(
    patches: Patches,
    servers: Ints,
    interferers: Interferers,
    exponent: float,
    thresholds: Floats,
    noise: Floats,
) -> Floats:
    """(regions, thresholds, levels) The mean P(SINR > threshold) from each region's server.

    `thresholds` rise. `noise` is (thresholds, levels), as shares of the power at one metre; its
    levels rise too, and so does threshold x noise.
    """
    chances = np.zeros((len(servers), noise.shape[0], noise.shape[1]))
    near = np.empty(len(interferers.rank), dtype=np.int64)
    gains = np.empty(len(near))
    stack = np.empty(_DEEPEST_TREE, dtype=np.int64)
    centre_m, positions_m = interferers.centre_m, interferers.positions_m
    for patch in range(len(patches.region)):
        region, points = patches.region[patch], patches.points[patch]
        server = servers[region]
        near_count, far, slope_x, slope_y, far_squares = _gather(
            interferers, server, points, exponent, near, stack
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
                chances[region],
                patches.weights[patch, point],
                thresholds,
                noise,
                loss,
                gains[:near_count],
                loss * max(here, 0.0),
                far_squares / (far * far) if far > 0 else 0.0,
            )
    return chances


@kernel
def _gather(
    tree: Interferers, server: int, points: Floats, exponent: float, near: Offsets, stack: Offsets
) -> tuple[int, float, float, float, float]:
    """List the interferers near a patch in `near`, and sum up the others.

    Returns their count; the others' power, as its mean over the patch and its slopes; and the sum
    of their squared powers.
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
                # The mean of distance^-a over both spreads, to second order.
                sxx, syy = xx + tree.spread[cluster, 0], yy + tree.spread[cluster, 2]
                sxy = xy + tree.spread[cluster, 1]
                radial = (sxx * dx * dx + 2 * sxy * dx * dy + syy * dy * dy) / squared
                power *= 1 + exponent / 2 * ((exponent + 2) * radial - sxx - syy) / squared
                far += size * power
                found += size * power
                slope_x -= size * power * exponent * dx / squared
                slope_y -= size * power * exponent * dy / squared
                far_squares += size * power * power
                continue
            if size == 1:
                found += math.pow(math.sqrt(squared) + reach, -exponent)
                near[near_count] = cluster
                near_count += 1
        if size > 1:
            # The nearer half goes first, so that `found` grows early.
            one = tree.first_half[cluster]
            lean_x = tree.centre_m[one + 1, 0] - tree.centre_m[one, 0]
            lean_y = tree.centre_m[one + 1, 1] - tree.centre_m[one, 1]
            is_second_nearer = dx * lean_x + dy * lean_y > 0
            stack[depth], stack[depth + 1] = one + 1 - is_second_nearer, one + is_second_nearer
            depth += 2
    return near_count, far, slope_x, slope_y, far_squares


@kernel
def _add_point(
    chances: Floats,
    weight: float,
    thresholds: Floats,
    noise: Floats,
    loss: float,
    gains: Floats,
    far: float,
    far_lumpiness: float,
) -> None:
    """`far` is the far interferers' sum of g, and `far_lumpiness` their sum g^2 / (sum g)^2."""
    interference = far
    for index in range(len(gains)):
        interference += gains[index]
    levels = noise.shape[1]
    for step in range(len(thresholds)):
        threshold = thresholds[step]
        if threshold * (interference + loss * noise[step, levels - 1]) < _LINEAR_BELOW:
            for level in range(levels):
                blocked = threshold * (interference + loss * noise[step, level])
                chances[step, level] += weight * (1 - blocked)
            continue
        product = 1.0
        for index in range(len(gains)):
            product *= 1 + threshold * gains[index]
        faded = (1 + far_lumpiness * min(threshold * far, 1e3) ** 2 / 2) / product
        for level in range(levels):
            chance = faded * math.exp(-threshold * (far + loss * noise[step, level]))
            chances[step, level] += weight * chance
            if level == 0 and chance < _NEGLIGIBLE_CHANCE:
                return
