"""Adaptive quadrature for the mean over a region: mean f = sum of weight * f(point).

Utility varies on the scale of the distance to the nearest site, so each region is bisected until
its pieces are small relative to that distance. The pieces are then triangulated, and each triangle
gets Radon's seven-point rule. The number of pieces grows with the logarithm of a cell's size.
"""

import math
from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.network.polygons import ConvexPolygons
from cellcache.network.radio import range_m
from cellcache.network.regions import Regions
from cellcache.schemas.network import Radio

# A piece's greatest width, as a share of its distance from the site, times the path loss exponent.
_WIDTH = 2.8
# Where noise dominates, coverage falls faster than any power of distance, so pieces are smaller.
_WIDTH_IN_NOISE = 1.1
_NOISE_LIMITED_SNR = 4
# Bisection stops at these shares of the region's size and of the covered radius.
_FINEST_PER_REGION = 1 / 24
_FINEST_PER_RANGE = 1 / 8
_FINEST_M = 1e-3
# Very small problems get extra accuracy, as it costs nothing.
_MIN_PIECES = 32


def _radon_rule() -> tuple[Floats, Floats]:
    """Barycentric coordinates (7, 3) and weights (7,), exact for polynomials up to degree 5."""
    points, weights = [np.full(3, 1 / 3)], [9 / 40]
    for root in (math.sqrt(15), -math.sqrt(15)):
        pair = (6 + root) / 21
        points += list(np.where(np.eye(3, dtype=bool), 1 - 2 * pair, pair))
        weights += [(155 + root) / 1200] * 3
    return np.array(points), np.array(weights)


_BARYCENTRIC, _WEIGHTS = _radon_rule()


class Quadrature(NamedTuple):
    """Triangles, each with its region, points and weights. A region's weights add up to 1."""

    region: Offsets
    points: Floats
    """(triangles, points, 2) The first is the centroid."""
    weights: Floats
    """(triangles, points)"""


def adaptive_quadrature(
    regions: Regions, site_m: Floats, radio: Radio, bandwidth_mhz: float, sinr: float
) -> Quadrature:
    """A rule that resolves the area around `site_m` (regions, 2) where the SINR exceeds `sinr`."""
    exponent = max(radio.path_loss_exponent, 3)
    size_m = np.sqrt(regions.area_m2)
    noise_limited_m = range_m(radio, _NOISE_LIMITED_SNR * sinr, bandwidth_mhz)
    covered_m = np.minimum(noise_limited_m, size_m * sinr ** (-1 / radio.path_loss_exponent))
    finest_m = np.minimum(_FINEST_PER_REGION * size_m, _FINEST_PER_RANGE * covered_m).clip(
        _FINEST_M
    )

    pieces, region = regions.pieces, regions.piece_region
    while len(pieces) < _MIN_PIECES:
        pieces, region = _halves(pieces), np.tile(region, 2)
    finished, owners = [], []
    while len(pieces):
        middle_m, sides_m = pieces.boxes()
        distance_m = np.hypot(*(middle_m - site_m[region]).T)
        width = np.where(distance_m < noise_limited_m, _WIDTH, _WIDTH_IN_NOISE) / exponent
        is_large = np.hypot(*sides_m.T) > np.maximum(width * distance_m, finest_m[region])
        finished.append(pieces.select(~is_large))
        owners.append(region[~is_large])
        pieces, region = _halves(pieces.select(is_large)), np.tile(region[is_large], 2)
    triangles, piece = ConvexPolygons.join(finished).fan()
    region = np.concatenate(owners)[piece]
    along, across = (triangles[:, 1] - triangles[:, 0]).T, (triangles[:, 2] - triangles[:, 0]).T
    area = np.abs(along[0] * across[1] - along[1] * across[0])
    share = area / np.bincount(region, area)[region]
    return Quadrature(region, _BARYCENTRIC @ triangles, share[:, None] * _WEIGHTS)


def _halves(pieces: ConvexPolygons) -> ConvexPolygons:
    """Cut across the longer side, so that a long, thin piece needs no more cuts than a square."""
    middle, sides = pieces.boxes()
    x, y = (pieces.corners - middle[pieces.owner]).T
    return pieces.split(np.where((sides[:, 0] > sides[:, 1])[pieces.owner], x, y))
