"""Choose each site's files for one tier: greedily, by their worth per unit of size.

A pinned file is worth its forecast requests. A prefilled file is worth less, since it saves only
the first miss, and only if that comes before it is evicted. A file that the site does not hold is
worth the price of its fetch less. Where caches overlap, the sites choose in turn (best response),
and a request counts only as far as no other site's files serve it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Indices, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.constraints import SIZE_TOLERANCE, Constraints
from cellcache.optimize.rows import Rows
from cellcache.reactive.forecast import Forecast
from cellcache.reactive.inputs import ReactiveInputs

# S3-FIFO admits new files to a queue with this share of the cache, and soon evicts unused ones.
_S3FIFO_ENTRY_SHARE = 0.1
# A held file that is less likely than this to be requested is not worth a refresh.
_MIN_REQUESTS = 0.003


class Night(NamedTuple):
    """What is known on the night of a plan."""

    forecast: Forecast
    working_set: Floats
    """(sites,) The size of the distinct files that were requested in the last period."""
    pinned: Rows
    reactive: Rows
    """What the two tiers hold. In `reactive`, each row has its most recently used file first."""


class _Problem(NamedTuple):
    reach: Rows
    """(sites, cells) The share of a cell's requests that a site could serve."""
    overlaps: bool
    sizes: Floats
    """(files,) Infinite for a file that is banned everywhere."""
    request_value: Floats
    fetch_cost: Floats
    banned: Rows


class _Tier(NamedTuple):
    is_pinned: bool
    taken: Rows
    """The files that are pinned already. The limits below are what they leave."""
    room: Floats
    budget: Floats
    next_weight: Floats
    later_weight: Floats
    """(sites,) How much of `Forecast.next` and `Forecast.later` a file in this tier could serve."""


@dataclass(frozen=True, eq=False)
class Selector:
    constraints: Constraints
    _problem: _Problem
    _entry_share: float

    @classmethod
    def of(cls, inputs: ReactiveInputs, constraints: Constraints, reach: Sparse) -> Self:
        """`reach` is (cells, sites)."""
        problem = _Problem(
            reach=Rows.of(reach.T.tocsr()),
            overlaps=bool(np.diff(reach.indptr).max() > 1),
            sizes=np.where(constraints.banned_everywhere, np.inf, constraints.file_sizes),
            request_value=np.array(inputs.traffic.per_request),
            fetch_cost=inputs.fetch_cost,
            banned=Rows.of(constraints.banned),
        )
        entry_share = _S3FIFO_ENTRY_SHARE if inputs.settings.eviction == "s3fifo" else 1.0
        return cls(constraints, problem, entry_share)

    def pinned(self, night: Night, share: float, scale: float) -> Sparse:
        """(sites, files) Ones at the pinned tier. `scale` multiplies the forecast."""
        required, capacity = self.constraints.pinned, self.constraints.capacity
        if share == 0:
            return required
        room, budget = self._left_by(required, share * capacity, night)
        weight = np.full(len(room), float(scale))
        tier = _Tier(True, Rows.of(required), room, budget, weight, weight)
        return self._select(night, tier).sign() + required

    def prefill(self, night: Night, pinned: Sparse, scale: float) -> Sparse:
        """(sites, files) 1 at the file to request first, 2 at the next, and so on.

        Held files come first, or the new ones would evict them. Within both groups the most
        valuable comes last, so that it is evicted last.
        """
        room, budget = self._left_by(pinned, self.constraints.capacity, night)
        # An unused file stays until other files have filled the tier: its characteristic time.
        # One that lasts from night to night is refreshed, and so can wait for later requests.
        periods = self._entry_share * room / np.maximum(night.working_set, np.finfo(float).eps)
        weights = scale * periods.clip(0, 1), scale * (periods - 1).clip(0, 1)
        return self._select(night, _Tier(False, Rows.of(pinned), room, budget, *weights))

    def _left_by(self, pinned: Sparse, capacity: Floats, night: Night) -> tuple[Floats, Floats]:
        sizes, budget = self.constraints.file_sizes, self.constraints.fill_budget
        if np.isfinite(budget).any():
            held = night.pinned.to_sparse(len(sizes)) + night.reactive.to_sparse(len(sizes))
            budget = budget * (1 + SIZE_TOLERANCE) - (pinned - pinned.multiply(held.sign())) @ sizes
        return (capacity * (1 + SIZE_TOLERANCE) - pinned @ sizes).clip(0), budget.clip(0)

    def _select(self, night: Night, tier: _Tier) -> Sparse:
        held = night.pinned, night.reactive
        start, file, rank = _select(self._problem, night.forecast, tier, *held)
        ranks = csr_array((rank, file.view(np.int32), start), shape=self.constraints.pinned.shape)
        ranks.sort_indices()
        return ranks


@kernel
def _row(rows: Rows, site: int) -> Indices:
    return rows.column[rows.start[site] : rows.start[site + 1]]


@kernel
def _select(
    problem: _Problem, forecast: Forecast, tier: _Tier, pinned: Rows, reactive: Rows
) -> tuple[Offsets, Indices, Floats]:
    sites, files = len(tier.room), len(problem.sizes)
    # Scratch space by file, which is all zero again after each site.
    requests, is_marked = np.zeros(files), np.zeros(files, np.bool_)
    # For each of the forecast's pairs, -log of the share of its requests that no site serves.
    served = np.zeros(len(forecast.file))
    holdings = [
        np.concatenate((_row(tier.taken, site), _row(pinned, site), _row(reactive, site)))
        for site in range(sites if problem.overlaps else 0)
    ]
    for site, held in enumerate(holdings):
        _serve(problem.reach, forecast, site, held, 1.0, served, is_marked)

    start, chosen = np.zeros(sites + 1, np.int64), []
    for site in range(sites):
        if problem.overlaps:
            _serve(problem.reach, forecast, site, holdings[site], -1.0, served, is_marked)
        wanted = _add_requests(problem.reach, forecast, tier, site, served, requests)
        requests[_row(tier.taken, site)] = 0
        requests[_row(problem.banned, site)] = 0
        held = _still_held(problem.sizes, tier, site, pinned, reactive, is_marked)
        is_marked[held] = True
        picks = _pick(problem, tier, site, wanted, requests[wanted], is_marked[wanted])
        is_marked[held], requests[wanted] = False, 0
        if problem.overlaps:
            kept = np.concatenate((_row(tier.taken, site), picks))
            _serve(problem.reach, forecast, site, kept, 1.0, served, is_marked)
        chosen.append(picks)
        start[site + 1] = start[site] + len(picks)

    file, rank = np.empty(start[-1], np.uint32), np.empty(start[-1])
    for site, picks in enumerate(chosen):
        file[start[site] : start[site + 1]] = picks
        rank[start[site] : start[site + 1]] = np.arange(1, len(picks) + 1)
    return start, file, rank


@kernel
def _serve(
    reach: Rows,
    forecast: Forecast,
    site: int,
    held: Indices,
    sign: float,
    served: Floats,
    is_marked: Flags,
) -> None:
    """Add a site's files to `served`, or remove them. Sites' areas count as independent."""
    is_marked[held] = True
    for link in range(reach.start[site], reach.start[site + 1]):
        cell, change = reach.column[link], -sign * np.log(max(1 - reach.value[link], 1e-9))
        for pair in range(forecast.start[cell], forecast.start[cell + 1]):
            served[pair] += change * is_marked[forecast.file[pair]]
    is_marked[held] = False


@kernel
def _add_requests(
    reach: Rows, forecast: Forecast, tier: _Tier, site: int, served: Floats, requests: Floats
) -> Indices:
    """Add up the requests that a site could newly serve, by file. Returns the files with any."""
    files = []
    for link in range(reach.start[site], reach.start[site + 1]):
        cell, share = reach.column[link], reach.value[link]
        for pair in range(forecast.start[cell], forecast.start[cell + 1]):
            count = tier.next_weight[site] * forecast.next[pair]
            count += tier.later_weight[site] * forecast.later[pair]
            count *= share * np.exp(-served[pair]) if served[pair] else share
            if count > 0 and requests[forecast.file[pair]] == 0:
                files.append(np.uint32(forecast.file[pair]))
            requests[forecast.file[pair]] += count
    return np.array(files)


@kernel
def _still_held(
    sizes: Floats, tier: _Tier, site: int, pinned: Rows, reactive: Rows, is_marked: Flags
) -> Indices:
    """The files that this tier can take without a fetch.

    The pinned tier is filled first. That drops the files that lose their pin, and the least
    recently used ones for which the reactive tier no longer has room.
    """
    held = _row(reactive, site)
    if tier.is_pinned:
        return np.concatenate((_row(pinned, site), held))
    is_marked[_row(tier.taken, site)] = True
    count, used = 0, 0.0
    for file in held:
        used += 0 if is_marked[file] else sizes[file]
        if used > tier.room[site]:
            break
        count += 1
    is_marked[_row(tier.taken, site)] = False
    return held[:count].copy()


@kernel
def _pick(
    problem: _Problem, tier: _Tier, site: int, files: Indices, requests: Floats, is_held: Flags
) -> Indices:
    """The files that fit, in the order of `Selector.prefill`."""
    # With an uncertain rate (exponentially distributed), this is the chance of a first request.
    saved = requests if tier.is_pinned else requests / (1 + requests)
    worth = saved * problem.request_value[files] - ~is_held * problem.fetch_cost[files]
    sizes = problem.sizes[files]
    useful = np.flatnonzero((worth > 0) & (requests >= _MIN_REQUESTS))
    best_first = useful[np.argsort(-worth[useful] / sizes[useful], kind="mergesort")]
    limits = sizes, is_held, tier.room[site], tier.budget[site]
    fits = _first_fit(best_first, *limits)
    # Small files may have crowded out a large one that is worth more than they are.
    left_out = best_first[~fits[best_first] & (sizes[best_first] <= tier.room[site])]
    if tier.is_pinned and len(left_out):
        largest = left_out[np.argmax(worth[left_out])]
        other = _first_fit(np.append(largest, best_first), *limits)
        fits = other if worth[other].sum() > worth[fits].sum() * (1 + SIZE_TOLERANCE) else fits
    best_last = best_first[fits[best_first]][::-1]
    return files[np.concatenate((best_last[is_held[best_last]], best_last[~is_held[best_last]]))]


@kernel
def _first_fit(order: Offsets, sizes: Floats, is_held: Flags, room: float, budget: float) -> Flags:
    fits = np.zeros(len(sizes), np.bool_)
    for index in order:
        if not fits[index] and sizes[index] <= room and (is_held[index] or sizes[index] <= budget):
            fits[index] = True
            room -= sizes[index]
            budget -= 0 if is_held[index] else sizes[index]
    return fits
