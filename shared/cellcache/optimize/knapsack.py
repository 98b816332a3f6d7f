"""Filling one cache.

The first `held` items are in the cache already. The others are new, and count against the fill
budget as well as against the room. Since one limit lies inside the other, greed is optimal
wherever items may be split.
"""

import numpy as np

from cellcache.arrays import Floats, Indices
from cellcache.compiled import kernel

# Three files of 0.1 do fit in 0.3.
ROUNDING = 1e-12


@kernel
def take_best(values: Floats, items: Indices, sizes: Floats, room: float) -> int:
    """Move to the front the best items that fit in `room`, and return their number.

    The best of the rest follows them; nothing else is in order. `sizes` is indexed by item. The
    lower item wins a tie. It is a quickselect, so it takes linear time.
    """
    low, high = 0, len(values)
    room += ROUNDING * room
    while low < high:
        # A hashed place, since files often come sorted by popularity.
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
    worth: Floats, sizes: Floats, costs: Floats, room: float, largest: float
) -> tuple[Indices, Floats, float]:
    """The files with the most worth per unit of size whose `costs` fit in `room`.

    Returns them, their densities, and the highest density of the rest. Files that are worth
    nothing or are larger than `largest` don't count. It reads all files in order, but copies only
    those above the running cut.
    """
    files, density = np.empty(len(worth), dtype=np.uint32), np.empty(len(worth))
    count, next_cut, cut = 0, 1024, 0.0
    for file in range(len(worth) + 1):
        if count == next_cut or file == len(worth):
            kept = take_best(density[:count], files[:count], costs, room)
            cut = max(cut, density[kept]) if kept < count else cut
            count, next_cut = kept, 2 * kept + 1024
        if file < len(worth) and worth[file] > cut * sizes[file] and sizes[file] <= largest:
            files[count], density[count] = file, worth[file] / sizes[file]
            count += 1
    return files[:count].copy(), density[:count].copy(), cut


@kernel
def fill_split(density: Floats, sizes: Floats, held: int, room: float, budget: float) -> Floats:
    """How much of each item to take, in the unit of `sizes`, for the most `density` x amount."""
    amounts = sizes.copy()
    if budget < room:
        _cut(density[held:], amounts[held:], budget)
    _cut(density, amounts, room)
    return amounts


@kernel
def _cut(density: Floats, amounts: Floats, room: float) -> None:
    """Reduce `amounts` to the best that add up to `room`."""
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
        amounts[item] = left if left > ROUNDING * room else 0
        left = 0


@kernel
def fill_whole(density: Floats, sizes: Floats, held: int, room: float, budget: float) -> Floats:
    """1 for the items that a greedy fill takes whole, passing over those that no longer fit."""
    taken, offered = np.zeros(len(sizes)), sizes.copy()
    slack = ROUNDING * room
    while True:
        for item in range(len(sizes)):
            if sizes[item] > (room if item < held else min(room, budget)) + slack:
                offered[item] = 0
        amounts = fill_split(density, offered, held, room + slack, budget + slack)
        gained = False
        for item in range(len(sizes)):
            if amounts[item] == sizes[item]:
                taken[item], offered[item], gained = 1, 0, True
                room -= sizes[item]
                budget -= sizes[item] if item >= held else 0
        if not gained:
            return taken
