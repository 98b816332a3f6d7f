"""The nearest probabilities that keep one site's limits."""

import numpy as np

from cellcache.arrays import Floats
from cellcache.compiled import kernel
from cellcache.optimize.working_set.candidates import Pairs

_PRECISION = 1e-10


@kernel
def project(
    pairs: Pairs, site: int, wish: Floats, slope: Floats, floor: float, prices: Floats, x: Floats
) -> None:
    """Set the site's free pairs to clip(wish - price * slope, 0, 1), at the lowest price that fits.

    New files pay more than held ones where the fill budget binds, and at least `floor`.
    `prices` holds the site's last three prices, to start from: for all, new and held files.
    """
    low, high = pairs.first_held[site], pairs.start[site + 1] - 1
    size, held = pairs.size[low:high], pairs.first_new[site] - low
    room, budget = pairs.room[site], pairs.budget[site]
    prices[0] = held_price = new_price = lowest_price(wish, slope, size, room, floor, prices[0])
    if budget < room:
        prices[1] = lowest_price(wish[held:], slope[held:], size[held:], budget, floor, prices[1])
        if prices[1] >= new_price:
            prices[2] = lowest_price(
                wish[:held], slope[:held], size[:held], room - budget, 0.0, prices[2]
            )
            held_price, new_price = min(prices[1], prices[2]), prices[1]
    for item in range(high - low):
        price = held_price if item < held else new_price
        x[low + item] = min(1.0, max(0.0, wish[item] - price * slope[item]))


@kernel
def lowest_price(
    wish: Floats, slope: Floats, size: Floats, room: float, floor: float, guess: float
) -> float:
    """Newton's method on the piecewise linear load, inside a shrinking bracket."""
    low, high, price = -1.0, np.inf, max(guess, floor)
    target = room * (1 - _PRECISION)
    for attempt in range(200):
        load = descent = 0.0
        for item in range(len(wish)):
            chance = wish[item] - price * slope[item]
            load += size[item] * min(1.0, max(0.0, chance))
            descent += size[item] * slope[item] * ((chance > 0) & (chance < 1))
        if load > room:
            low = price
        elif price == floor or (load >= room * (1 - 2 * _PRECISION) and descent > 0):
            return price
        else:
            high = price
        if low >= high * (1 - 1e-15):
            break
        price = max(floor, price + (load - target) / descent) if descent > 0 else -1.0
        if low < price < high and attempt % 8 < 7:
            continue
        if high == np.inf:
            high = floor
            for item in range(len(wish)):
                high = max(high, wish[item] / slope[item] * (1 + 1e-15))
        price = floor if low < 0 else (low + high) / 2
    return high
