"""Points and weights for the mean over a region.

Utility changes on the scale of the distance to the nearest site, so triangles are halved until
they are small beside that distance. The count grows with the logarithm of a cell's size.
"""

import math
from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.network.regions import Regions

_EDGE_PER_DISTANCE = 0.8


def _radon_rule() -> tuple[Floats, Floats]:
    """Seven points in a triangle, exact up to degree 5: their barycentric places and weights."""
    places, weights = [np.full(3, 1 / 3)], [9 / 40]
    for root in (math.sqrt(15), -math.sqrt(15)):
        pair = (6 + root) / 21
        places += list(np.where(np.eye(3, dtype=bool), 1 - 2 * pair, pair))
        weights += [(155 + root) / 1200] * 3
    return np.array(places), np.array(weights)


_PLACES, _WEIGHTS = _radon_rule()


class Patches(NamedTuple):
    """Small triangles, each with a few points. A region's weights add up to 1."""

    region: Offsets
    points: Floats
    """(patches, points, 2) The first is the centroid."""
    weights: Floats
    """(patches, points)"""


def patches_of(regions: Regions, site_m: Floats, finest_m: Floats) -> Patches:
    """`site_m` is each region's nearest site; next to it, patches shrink down to `finest_m`."""
    triangles, region = regions.triangles, regions.triangle_region
    finished, owners = [], []
    while len(triangles):
        triangles, longest_m = _longest_edge_first(triangles)
        distance_m = np.hypot(*(triangles.mean(axis=1) - site_m[region]).T)
        is_large = longest_m > np.maximum(_EDGE_PER_DISTANCE * distance_m, finest_m[region])
        finished.append(triangles[~is_large])
        owners.append(region[~is_large])
        triangles, region = _halves(triangles[is_large]), np.tile(region[is_large], 2)
    triangles, region = np.concatenate(finished), np.concatenate(owners)
    along, across = (triangles[:, 1] - triangles[:, 0]).T, (triangles[:, 2] - triangles[:, 0]).T
    area = np.abs(along[0] * across[1] - along[1] * across[0])
    share = area / np.bincount(region, area)[region]
    return Patches(region, _PLACES @ triangles, share[:, None] * _WEIGHTS)


def _longest_edge_first(triangles: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
    turned = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    return np.take_along_axis(triangles, turned[:, :, None], axis=1), lengths.max(axis=1)


def _halves(triangles: Floats) -> Floats:
    middle = triangles[:, :2].mean(axis=1)
    first, second = triangles.copy(), triangles.copy()
    first[:, 1], second[:, 0] = middle, middle
    return np.concatenate([first, second])
