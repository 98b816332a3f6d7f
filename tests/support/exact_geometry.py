"""Naive regions and utilities, as references that use none of the library's approximations."""

import numpy as np
import shapely
from numpy.polynomial.legendre import leggauss


def exact_region(positions, boundary, sources):
    """The boundary, less the wrong side of the bisector for every pair that the order fixes."""
    region, left = boundary, np.ones(len(positions), dtype=bool)
    span = 4 * np.hypot(*np.ptp(np.reshape(boundary.bounds, (2, 2)), axis=0))
    for site in sources:
        left[site] = False
        here = positions[site]
        for other in sorted(positions[left], key=lambda there: np.hypot(*(there - here))):
            if not region.is_empty and _is_all_nearer(region, here, other):
                continue
            middle, back = (here + other) / 2, span * (here - other) / np.hypot(*(here - other))
            side = np.array([-back[1], back[0]])
            region &= shapely.Polygon(middle + np.array([side, side + back, back - side, -side]))
    return region


def _is_all_nearer(region, here, there):
    return ((shapely.get_coordinates(region) - (here + there) / 2) @ (there - here) <= 0).all()


def mean_points(region, site, order=5):
    """Gauss points and weights on square rings round the site, each half the last one's size."""
    half_width = np.abs(shapely.get_coordinates(region) - site).max()
    squares = [shapely.box(*(site - w), *(site + w)) for w in half_width / 2.0 ** np.arange(14)]
    rings = [*shapely.difference(squares[:-1], squares[1:]), squares[-1]]
    pieces = shapely.get_parts(shapely.intersection(rings, region))
    triangles = shapely.constrained_delaunay_triangles(pieces[shapely.area(pieces) > 0])
    triangles = shapely.get_parts(triangles)
    a, b, c, _ = shapely.get_coordinates(triangles).reshape(-1, 4, 1, 2).transpose(1, 0, 2, 3)
    nodes, weights = leggauss(order)
    u, v = (grid.reshape(-1, 1) for grid in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    weights = shapely.area(triangles)[:, None] * (np.outer(weights, weights).ravel() * u[:, 0])
    return (a + u * (b - a) + u * v * (c - b)).reshape(-1, 2), weights.ravel() / weights.sum()


def exact_utilities(layout, sources, order=5, threshold_db=-5):
    """For one region: its area, each source's rate and success, and the backhaul's rate."""
    positions, radio, load = layout.positions_m, layout.radio, layout.radio.load
    region = exact_region(positions, layout.boundary, sources)
    points, weights = mean_points(region, positions[sources[0]], order)
    noise_dbm = radio.noise_dbm_per_hz + 10 * np.log10(radio.bandwidth_mhz * 1e6)
    noise = 10 ** ((noise_dbm - radio.tx_power_dbm + radio.path_loss_1m_db) / 10)
    channels = np.array(layout.channels)

    def chances(server, thresholds):
        others = (channels == channels[server]) & (np.arange(len(channels)) != server)
        loss = np.hypot(*(points - positions[server]).T) ** radio.path_loss_exponent
        distances = np.linalg.norm(points[:, None] - positions[others], axis=2)
        gains = loss[:, None] * distances**-radio.path_loss_exponent
        return np.array(
            [
                weights
                @ (np.exp(-s * noise * loss) * (1 - load + load / (1 + s * gains)).prod(axis=1))
                for s in thresholds
            ]
        )

    step, to_mbps = 0.6, radio.bandwidth_mhz / np.log(2)
    sinr = np.exp(np.arange(-28, 45, step))
    rates = [to_mbps * step * chances(site, sinr) @ (sinr / (1 + sinr)) for site in sources]
    successes = [chances(site, [10 ** (threshold_db / 10)])[0] for site in sources]
    # E[min(R, C)] is the integral of P(R > r) up to C; here over ln r.
    mbps = radio.backhaul_mbps * np.exp(-(np.arange(24)[:, None] + (leggauss(4)[0] + 1) / 2))
    above = chances(sources[0], np.expm1(mbps.ravel() / to_mbps)).reshape(mbps.shape)
    backhaul = (above * mbps * leggauss(4)[1] / 2).sum()
    return region.area, np.array(rates), np.array(successes), backhaul
