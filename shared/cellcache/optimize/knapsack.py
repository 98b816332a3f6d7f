"""The knapsack problems of one cache: fractional, 0/1 and quadratic.

    maximise    sum_j gain[j] * x[j],  with 0 <= x[j] <= 1
    subject to  sum_j size[j] * x[j] <= room,  and  sum_{j >= held} size[j] * x[j] <= budget

The first `held` items are in the cache already, and so do not count against the fill budget. An
item's density is its gain per unit of size. All arrays have the shape (items,).
"""

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import kernel
from cellcache.optimize.constraints import SIZE_TOLERANCE

# The relative error in the load at which `lowest_price` stops.
_LOAD_TOLERANCE = 1e-10
MAX_BRANCH_NODES = 20_000
_FORCED_ITEMS = 8
# This factor keeps an incumbent against solutions that are better only through rounding.
_TIE = 1 + 1e-9


@kernel
def take_best(values: Floats, items: Indices, sizes: Floats, room: float) -> int:
    """Move to the front the best items that fit in `room`, and return their number.

    This is a weighted quickselect, in linear time. The best of the other items comes next; nothing
    else is sorted. `sizes` is indexed by item, and the lower item wins a tie.
    """
    low, high = 0, len(values)
    room += SIZE_TOLERANCE * room
    while low < high:
        # A pseudo-random pivot, since files often come sorted by popularity.
        middle = low + (low * 7919 + high * 104_729 + (high - low) // 2) % (high - low)
        pivot, pivot_item = values[middle], items[middle]
        values[middle], items[middle] = values[high - 1], items[high - 1]
        split = np.uint64(low)
        for index in range(np.uint64(low), np.uint64(high - 1)):
            # Swapping every time, and moving on only sometimes, leaves no branch to mispredict.
            value, item = values[index], items[index]
            values[index], items[index] = values[split], items[split]
            values[split], items[split] = value, item
            split += np.uint64((value > pivot) | ((value == pivot) & (item < pivot_item)))
        values[high - 1], items[high - 1] = values[split], items[split]
        values[split], items[split] = pivot, pivot_item
        needed = sizes[pivot_item]
        for item in items[low:split]:
            needed += sizes[item]
        boundary = int(np.int64(split))
        if needed <= room:
            room, low = room - needed, boundary + 1
        else:
            high = boundary
    return low


@kernel
def densest(
    gain: Floats, sizes: Floats, costs: Floats, room: float, largest: float
) -> tuple[Indices, Floats, float]:
    """The files with the highest density whose `costs` together fit in `room`.

    Returns the files, their densities, and the highest density among the rest. Files with no gain
    or larger than `largest` are ignored. Only files above the running cut are copied.
    """
    files, density = np.empty(len(gain), dtype=np.uint32), np.empty(len(gain))
    count, next_cut, cut = 0, 1024, 0.0
    for file in range(len(gain) + 1):
        if count == next_cut or file == len(gain):
            kept = take_best(density[:count], files[:count], costs, room)
            cut = max(cut, density[kept]) if kept < count else cut
            count, next_cut = kept, 2 * kept + 1024
        if file < len(gain) and gain[file] > cut * sizes[file] and sizes[file] <= largest:
            files[count], density[count] = file, gain[file] / sizes[file]
            count += 1
    return files[:count].copy(), density[:count].copy(), cut


@kernel
def fill_fractional(density: Floats, size: Floats, held: int, room: float, budget: float) -> Floats:
    """Solve the fractional knapsack. Returns size * x.

    The budget covers a subset of the items that the room covers, so the greedy rule is optimal.
    """
    amounts = size.copy()
    if budget < room:
        _truncate(density[held:], amounts[held:], budget)
    _truncate(density, amounts, room)
    return amounts


@kernel
def _truncate(density: Floats, amounts: Floats, room: float) -> None:
    """Reduce `amounts` in place to a total of at most `room`, keeping the densest items."""
    values, items = np.empty(len(density)), np.empty(len(density), dtype=np.uint32)
    count = 0
    for item in range(len(density)):
        if density[item] > 0 and amounts[item] > 0:
            values[count], items[count] = density[item], item
            count += 1
        else:
            amounts[item] = 0
    taken = take_best(values[:count], items[:count], amounts, room)
    left = room
    for item in items[:taken]:
        left -= amounts[item]
    for item in items[taken:count]:
        amounts[item] = left if left > SIZE_TOLERANCE * room else 0
        left = 0


@kernel
def fill_greedy(density: Floats, sizes: Floats, held: int, room: float, budget: float) -> Floats:
    """A greedy solution x of the 0/1 knapsack, which skips the items that no longer fit."""
    taken, offered = np.zeros(len(sizes)), sizes.copy()
    slack = SIZE_TOLERANCE * room
    while True:
        for item in range(len(sizes)):
            if sizes[item] > (room if item < held else min(room, budget)) + slack:
                offered[item] = 0
        amounts = fill_fractional(density, offered, held, room + slack, budget + slack)
        gained = False
        for item in range(len(sizes)):
            if amounts[item] == sizes[item]:
                taken[item], offered[item], gained = 1, 0, True
                room -= sizes[item]
                budget -= sizes[item] if item >= held else 0
        if not gained:
            return taken


@kernel
def branch_and_bound(
    gain: Floats, size: Floats, held: int, room: float, budget: float, x: Floats
) -> None:
    """Improve `x` in place for the 0/1 knapsack, by a depth-first search of limited length.

    Items are taken in order of density, so backtracking varies the marginal items first.
    """
    key, slack = np.empty(len(gain)), SIZE_TOLERANCE * room
    best = load = fetched = 0.0
    for item in range(len(gain)):
        key[item] = -gain[item] / size[item]
        x[item] = x[item] == 1
        best += gain[item] * x[item] * _TIE
        load += size[item] * x[item]
        fetched += size[item] * x[item] * (item >= held)
    if load > room + slack or fetched > budget + slack:
        x[:] = best = 0.0
    order = np.argsort(key, kind="mergesort")
    best = _force_large_items(gain, size, order, held, room + slack, budget + slack, best, x)
    path, depth = np.empty(len(gain), dtype=np.int64), 0
    rank, total, nodes = 0, 0.0, 0
    while True:
        while rank < len(order) and key[order[rank]] < 0:
            item = order[rank]
            # Prune if even filling all the space left at this density cannot beat the incumbent.
            if total - key[item] * (room if held else min(room, budget)) <= best:
                break
            if size[item] <= (room if item < held else min(room, budget)) + slack:
                path[depth], depth = rank, depth + 1
                total, room = total + gain[item], room - size[item]
                budget -= size[item] * (item >= held)
            rank, nodes = rank + 1, nodes + 1
        if total > best:
            best = total * _TIE
            x[:] = 0
            for taken in path[:depth]:
                x[order[taken]] = 1
        if depth == 0 or nodes > MAX_BRANCH_NODES + len(order):
            return
        depth -= 1
        item, rank = order[path[depth]], path[depth] + 1
        total, room = total - gain[item], room + size[item]
        budget += size[item] * (item >= held)


@kernel
def _force_large_items(
    gain: Floats,
    size: Floats,
    order: Offsets,
    held: int,
    room: float,
    budget: float,
    best: float,
    x: Floats,
) -> float:
    """Try the greedy fills that begin with one of the most valuable items that greedy skips.

    Making room for a large item takes more backtracking than the search can afford. `x` is replaced
    by any fill that gains more than `best`, and the new best is returned.
    """
    skipped, taken, first = np.zeros(len(gain)), np.empty(len(gain)), -1
    for attempt in range(1 + _FORCED_ITEMS):
        taken[:] = total = load = fetched = 0.0
        for rank in range(-1 if attempt else 0, len(order)):
            item = first if rank < 0 else order[rank]
            new = size[item] * (item >= held)
            if gain[item] <= 0:
                break
            if not taken[item] and load + size[item] <= room and fetched + new <= budget:
                taken[item], total = 1, total + gain[item]
                load, fetched = load + size[item], fetched + new
            elif attempt == 0 and size[item] <= room and new <= budget:
                skipped[item] = gain[item]
        if total > best:
            x[:] = taken
            best = total * _TIE
        if not skipped.any():
            break
        first = int(skipped.argmax())
        skipped[first] = 0
    return best


@kernel
def lowest_price(
    target: Floats, slope: Floats, size: Floats, room: float, floor: float, guess: float
) -> float:
    """The lowest price >= `floor` at which x = clip(target - price * slope, 0, 1) fits in `room`.

    That x solves the quadratic knapsack: it is the projection of `target` onto the limit. The load
    is piecewise linear in the price, so this is Newton's method, safeguarded by bisection.
    """
    low, high, price = -1.0, np.inf, max(guess, floor)
    aim = room * (1 - _LOAD_TOLERANCE)
    for attempt in range(200):
        load = descent = 0.0
        for item in range(len(target)):
            x = target[item] - price * slope[item]
            load += size[item] * min(1.0, max(0.0, x))
            descent += size[item] * slope[item] * ((x > 0) & (x < 1))
        if load > room:
            low = price
        elif price == floor or (load >= room * (1 - 2 * _LOAD_TOLERANCE) and descent > 0):
            return price
        else:
            high = price
        if low >= high * (1 - 1e-15):
            break
        price = max(floor, price + (load - aim) / descent) if descent > 0 else -1.0
        if low < price < high and attempt % 8 < 7:
            continue
        if high == np.inf:
            high = floor
            for item in range(len(target)):
                high = max(high, target[item] / slope[item] * (1 + 1e-15))
        price = floor if low < 0 else (low + high) / 2
    return high
