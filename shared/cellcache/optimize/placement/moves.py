"""The moves of the search for whole files, each accepted or not by the Metropolis rule.

A *swap* takes a file into one site, drops others until it fits, and may fill the room that is left.
An *exchange* hands a file to a neighbouring site, and takes another back. Two swaps could do the
same, but the state between them is much worse. Every move keeps every limit.

The smoothed objective is concave in the utilities, so a move gains at most what its slopes promise.
The slopes from the start of a visit therefore reject most moves without reading any user.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import inner_kernel, kernel
from cellcache.optimize.constraints import SIZE_TOLERANCE
from cellcache.optimize.placement.effects import (
    Effects,
    Reach,
    request_gains,
    site_effects,
    slopes_and_counts,
)
from cellcache.optimize.placement.smooth_tail import SmoothTail, objective_gain
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.terms import Terms

_MAX_FLIPS = 32
# A visit builds the effects of the files closest to the margin: this share of the site's entries,
# within these limits, and always a few files.
_LISTED_SHARE, _MIN_ENTRIES, _MAX_ENTRIES, _MIN_SHORTLIST = 0.25, 4000, 60_000, 4
_TINY = 1e-100


class State(NamedTuple):
    """Whole-file contents and the users' utilities, which the moves change in place."""

    x: Floats
    utility: Floats
    change: Floats
    """(users,) What the move under trial does to each user. All zeros between moves."""
    touched: Indices
    """(users + 1,) The users whom it affects."""


class Sweep(NamedTuple):
    """The settings of one pass over the sites."""

    tail: SmoothTail
    temperature: float
    """In the unit of the objective."""
    tries_per_file: int


@kernel
def swap_files(
    reach: Reach,
    pairs: Pairs,
    terms: Terms,
    sweep: Sweep,
    state: State,
    rng: np.random.Generator,
    sites: Offsets,
) -> None:
    """Try swaps at each of `sites`, mostly among the files that are closest to the margin."""
    for site in sites:
        low, high = pairs.first_held[site], pairs.start[site + 1] - 1
        # A copy is writable like the files of an exchange, so one compiled version serves both.
        files, own = pairs.file[low:high].copy(), state.x[low:high]
        size, cost = pairs.size[low:high], pairs.fill_cost[low:high]
        gains = request_gains(reach, pairs, terms, state.x, site)
        slopes, counts = slopes_and_counts(reach, site, files, gains, sweep.tail, state.utility)
        density = np.empty(len(own))
        for item in range(len(own)):
            density[item] = (slopes[item] - cost[item]) / size[item]
        movable = _shortlist(density, counts, own)
        effects = site_effects(reach, site, files, gains, counts, state.change)
        # A file can move a user a long way, so its own worth ranks it better than its slope.
        for item in movable:
            sign, worth = 1 - 2 * own[item], 0.0
            for entry in range(np.uint64(effects.start[item]), np.uint64(effects.stop[item])):
                user, gain = effects.user[entry], sign * effects.gain[entry]
                worth += sign * objective_gain(sweep.tail, state.utility, user, gain)
            density[item] = (worth - cost[item]) / size[item]
        ranked = movable[np.argsort(density[movable], kind="mergesort")]
        _try_swaps(pairs, site, effects, slopes, ranked, sweep, state, rng)


@kernel
def _shortlist(density: Floats, counts: Offsets, own: Floats) -> Offsets:
    """The least useful cached items and the most useful others. The rest get a count of 0."""
    order = np.argsort(density, kind="mergesort")
    movable, chosen = np.empty(len(order), dtype=np.int64), 0
    max_entries = min(max(_LISTED_SHARE * counts.sum(), _MIN_ENTRIES), _MAX_ENTRIES)
    for is_cached in range(2):
        entries = taken = 0
        for rank in range(len(order)):
            item = order[rank if is_cached else len(order) - 1 - rank]
            if own[item] != is_cached:
                continue
            if 2 * entries > max_entries and taken >= _MIN_SHORTLIST:
                counts[item] = 0
            elif is_cached or counts[item]:
                movable[chosen] = item
                chosen, taken, entries = chosen + 1, taken + 1, entries + counts[item]
    return movable[:chosen]


@kernel
def _try_swaps(
    pairs: Pairs,
    site: int,
    effects: Effects,
    slopes: Floats,
    ranked: Offsets,
    sweep: Sweep,
    state: State,
    rng: np.random.Generator,
) -> None:
    """`ranked` has the movable items, the least useful first."""
    low, held = pairs.first_held[site], pairs.first_new[site] - pairs.first_held[site]
    own, size, cost = state.x[low:], pairs.size[low:], pairs.fill_cost[low:]
    # Queue 0 has the absent items and queue 1 the cached ones, each with its likeliest move last.
    queues, lengths = np.empty((2, len(ranked)), dtype=np.int64), np.zeros(2, dtype=np.int64)
    smallest, is_priced = np.inf, False
    for rank in range(len(ranked)):
        for side, item in ((0, ranked[rank]), (1, ranked[len(ranked) - 1 - rank])):
            if own[item] == side:
                queues[side, lengths[side]] = item
                lengths[side] += 1
                smallest, is_priced = min(smallest, size[item]), is_priced or cost[item] > 0

    flips, spare = np.empty(_MAX_FLIPS, dtype=np.int64), _spare(pairs, state.x, site)
    for _ in range(sweep.tries_per_file * len(ranked)):
        count, (room, budget) = 0, spare
        # Only a price can make it pay to drop a file for nothing, or to leave room empty.
        drops = is_priced and rng.random() < 0.2
        fills = not is_priced or rng.random() < 0.5
        for attempt in range(_MAX_FLIPS):
            length = lengths[int(drops)]
            if length == 0:
                break
            # The distance from the queue's end is log-uniform.
            item = queues[int(drops), length - min(length, int((length + 1.0) ** rng.random()))]
            fetched = size[item] * (item >= held)
            helps = room < 0 or fetched > 0 if drops else size[item] <= room and fetched <= budget
            for index in range(count):
                helps &= flips[index] != item
            if helps or count == 0:
                sign = 1 - 2 * own[item]
                flips[count], count = item, count + 1
                room, budget = room - sign * size[item], budget - sign * fetched
            drops = room < 0 or budget < 0
            if not drops and (room < smallest or not fills or attempt > count + 3):
                break
        if count == 0 or room < 0 or budget < 0:
            continue
        users, hoped, needed = 0, 0.0, _threshold(sweep, rng.random())
        for index in range(count):
            sign = 1 - 2 * own[flips[index]]
            hoped, needed = hoped + sign * slopes[flips[index]], needed + sign * cost[flips[index]]
        if hoped <= needed:
            continue
        for index in range(count):
            users = _add_effect(state, users, effects, flips[index], 1 - 2 * own[flips[index]])
        if _settle(state, users, sweep.tail, needed):
            spare = room, budget
            for index in range(count):
                _flip(flips[index], own, queues, lengths)


@inner_kernel
def _flip(item: int, own: Floats, queues: Offsets, lengths: Offsets) -> None:
    """Cache or drop `item`, and move it to the end of the other queue."""
    side, carried = int(own[item]), -1
    position = lengths[side]
    while carried != item:
        position -= 1
        queues[side, position], carried = carried, queues[side, position]
    lengths[side] -= 1
    queues[1 - side, lengths[1 - side]] = item
    lengths[1 - side] += 1
    own[item] = 1 - side


@kernel
def exchange_files(
    reach: Reach,
    pairs: Pairs,
    terms: Terms,
    sweep: Sweep,
    state: State,
    rng: np.random.Generator,
    couples: Offsets,
) -> None:
    """Try exchanges between the two sites in each row of `couples`."""
    x, utility, tail = state.x, state.utility, sweep.tail
    for sites in couples:
        shared = _held_by_one(reach, pairs, x, sites)
        if len(shared) == 0:
            continue
        own, density = np.empty(len(shared)), np.empty(len(shared))
        for item in range(len(shared)):
            own[item] = x[shared[item, 0]]
            x[shared[item, 0]] = x[shared[item, 1]] = 0
        # With the file at neither site, each effect is that of being its only holder of the two.
        files, gains = _gains_of(reach, pairs, terms, x, sites[0], shared[:, 0])
        _, their_gains = _gains_of(reach, pairs, terms, x, sites[1], shared[:, 1])
        slopes, counts = slopes_and_counts(reach, sites[0], files, gains, tail, utility)
        their_slopes, their_counts = slopes_and_counts(
            reach, sites[1], files, their_gains, tail, utility
        )
        for item in range(len(shared)):
            x[shared[item, 0]], x[shared[item, 1]] = own[item], 1 - own[item]
            slopes[item] -= their_slopes[item]
            density[item] = slopes[item] / pairs.size[shared[item, 0]]
            counts[item] += their_counts[item]
        movable = _shortlist(density, counts, own)
        for item in range(len(shared)):
            their_counts[item] *= counts[item] > 0
            counts[item] -= their_counts[item]
        effects = (
            site_effects(reach, sites[0], files, gains, counts, state.change),
            site_effects(reach, sites[1], files, their_gains, their_counts, state.change),
        )
        _try_exchanges(pairs, sites, shared, effects, slopes, movable, sweep, state, rng)


@kernel
def _held_by_one(reach: Reach, pairs: Pairs, x: Floats, sites: Offsets) -> Offsets:
    """(files, 2) The free pairs of the files that both sites may hold, and just one does."""
    low, high, pair_of = pairs.first_held[sites[0]], pairs.start[sites[0] + 1] - 1, reach.item_of
    shared, count = np.empty((high - low, 2), dtype=np.int64), 0
    for pair in range(low, high):
        pair_of[pairs.file[pair]] = pair
    for pair in range(pairs.first_held[sites[1]], pairs.start[sites[1] + 1] - 1):
        twin = pair_of[pairs.file[pair]]
        if twin >= 0 and x[twin] != x[pair]:
            shared[count, 0], shared[count, 1] = twin, pair
            count += 1
    for file in pairs.file[low:high]:
        pair_of[file] = -1
    return shared[:count]


@kernel
def _gains_of(
    reach: Reach, pairs: Pairs, terms: Terms, x: Floats, site: int, chosen: Offsets
) -> tuple[Indices, Floats]:
    """The files of the `chosen` pairs of `site`, and their columns of `request_gains`."""
    every = request_gains(reach, pairs, terms, x, site)
    gains, files = np.empty((len(every), len(chosen))), np.empty(len(chosen), dtype=np.uint32)
    for item, pair in enumerate(chosen):
        files[item] = pairs.file[pair]
        for row in range(len(every)):
            gains[row, item] = every[row, pair - pairs.first_held[site]]
    return files, gains


@kernel
def _try_exchanges(
    pairs: Pairs,
    sites: Offsets,
    shared: Offsets,
    effects: tuple[Effects, Effects],
    slopes: Floats,
    movable: Offsets,
    sweep: Sweep,
    state: State,
    rng: np.random.Generator,
) -> None:
    """`slopes` are those of holding a file at the first site instead of the second."""
    x, spare, left = state.x, np.empty((2, 2)), np.empty((2, 2))
    for k in range(2):
        spare[k, 0], spare[k, 1] = _spare(pairs, x, sites[k])
    for _ in range(2 * sweep.tries_per_file * len(movable)):
        # Drawing one file twice proposes to hand it over for nothing.
        moved = movable[int(rng.random() * len(movable))], movable[int(rng.random() * len(movable))]
        count, fill_cost, fits = 1 + (moved[0] != moved[1]), 0.0, True
        for k in range(2):
            room, budget = spare[k, 0], spare[k, 1]
            for index in range(count):
                pair = shared[moved[index], k]
                sign = 1 - 2 * x[pair]
                room -= sign * pairs.size[pair]
                budget -= sign * pairs.size[pair] * (pair >= pairs.first_new[sites[k]])
                fill_cost += sign * pairs.fill_cost[pair]
            left[k, 0], left[k, 1] = room, budget
            fits &= room >= 0 and budget >= 0
        if not fits:
            continue
        users, hoped, needed = 0, 0.0, fill_cost + _threshold(sweep, rng.random())
        for index in range(count):
            hoped += (1 - 2 * x[shared[moved[index], 0]]) * slopes[moved[index]]
        if hoped <= needed:
            continue
        for index in range(count):
            sign = 1 - 2 * x[shared[moved[index], 0]]
            users = _add_effect(state, users, effects[0], moved[index], sign)
            users = _add_effect(state, users, effects[1], moved[index], -sign)
        if _settle(state, users, sweep.tail, needed):
            spare, left = left, spare
            for index in range(count):
                first, second = shared[moved[index], 0], shared[moved[index], 1]
                x[first], x[second] = x[second], x[first]


@inner_kernel
def _spare(pairs: Pairs, x: Floats, site: int) -> tuple[float, float]:
    """The site's unused room and fill budget."""
    slack = 1 + SIZE_TOLERANCE / 2
    room, budget = pairs.room[site] * slack, pairs.budget[site] * slack
    for pair in range(pairs.first_held[site], pairs.start[site + 1]):
        room -= x[pair] * pairs.size[pair]
        budget -= x[pair] * pairs.size[pair] * (pair >= pairs.first_new[site])
    return room, budget


@inner_kernel
def _add_effect(state: State, users: int, effects: Effects, row: int, sign: float) -> int:
    """Add a row to the move under trial. Returns the new number of `users` whom it touches."""
    for entry in range(np.uint64(effects.start[row]), np.uint64(effects.stop[row])):
        user = effects.user[entry]
        before = state.change[user]
        after = before + sign * effects.gain[entry]
        # Zero means untouched, so effects that cancel must not leave one.
        state.change[user] = after if after != 0 else _TINY
        state.touched[np.uint64(users)] = user
        users += before == 0
    return users


@inner_kernel
def _threshold(sweep: Sweep, uniform: float) -> float:
    """The gain above which the Metropolis rule accepts a move."""
    return float(sweep.temperature * np.log(1 - uniform))


@inner_kernel
def _settle(state: State, users: int, tail: SmoothTail, needed: float) -> bool:
    """End a move's trial. If it gains more than `needed`, apply it to the utilities, and say so."""
    gain = 0.0
    for index in range(users):
        user = state.touched[index]
        gain += objective_gain(tail, state.utility, user, state.change[user])
    is_accepted = gain > needed
    for index in range(users):
        user = state.touched[index]
        state.utility[user] += is_accepted * state.change[user]
        state.change[user] = 0
    return bool(is_accepted)
