"""Choose how much to pin and to fetch, by replaying the log's last nights under each choice.

Pinned and prefilled files displace others from the reactive tier, and the replay measures the hits
that this costs. A choice's merit is the traffic that it saved over the reactive caches alone, less
three allowances: the saving's standard error, the risk that popularity changes while files are
pinned, and the cost of leaving today's pinned share. If no choice has any merit, the plan steps
back and does nothing.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.compiled import in_parallel
from cellcache.demand.learning.history import from_days
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.reactive.caches import Caches
from cellcache.reactive.forecast import Forecast
from cellcache.reactive.inputs import ReactiveInputs
from cellcache.reactive.routing import MISS, Routing
from cellcache.reactive.selection import Night, Selector
from cellcache.schemas.reactive import ReactiveBackTest

_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)
_SCALES = (0.25, 0.5, 2.0)
# Roughly the inner-loop iterations that one pair of a night's forecast costs in a replay.
_STEPS_PER_PAIR = 20


class Choice(NamedTuple):
    pinned_share: float
    scale: float
    """Multiplies the forecast, and so sets how readily files are fetched. 0 plans nothing."""


NO_PLAN = Choice(0.0, 0.0)


class HeldOutNight(NamedTuple):
    forecast: Forecast
    working_set: Floats
    rows: slice
    """The routing's rows of the period that follows."""


class _Outcome(NamedTuple):
    cost: Floats
    """(nights,) The traffic that missed, plus the price of the fill."""
    hits: Floats
    """The traffic of each request that hit."""
    most_pinned: float
    """The largest share of any cache that was pinned on any night."""


@dataclass(frozen=True, eq=False)
class BackTest:
    inputs: ReactiveInputs
    selector: Selector
    routing: Routing
    nights: list[HeldOutNight]
    change_chance: float
    """The assumed chance that a night's pinned files turn out to be useless."""

    def run(self, monitor: Monitor) -> tuple[Choice, ReactiveBackTest]:
        """Try the pinned shares, and then the scales at the best share, while there is time."""
        given = self.inputs.settings.pinned_share
        first, full = Choice(0.0 if given == "auto" else given, 1.0), Choice(1.0, 1.0)
        warm = self._warmed(self.selector.constraints)
        outcomes = {NO_PLAN: self._replay(warm.copy(), NO_PLAN)}
        alone, savings = outcomes[NO_PLAN], dict[Choice, float]()

        def try_all(choices: list[Choice]) -> None:
            def try_some(start: int, stop: int) -> None:
                for choice in choices[start:stop]:
                    if not monitor.expired() or choice == first:
                        outcomes[choice] = self._replay(warm.copy(), choice)
                        savings[choice] = _safe_saving(alone, outcomes[choice])

            pairs = sum(len(night.forecast.file) for night in self.nights)
            in_parallel(try_some, len(choices), len(choices) * pairs * _STEPS_PER_PAIR)

        try_all([first, full] if given == "auto" else [first])
        if given == "auto" and full in outcomes:
            # Any share with room for all that was worth pinning would give the same outcome.
            enough = min(of for of in _SHARES if of >= min(outcomes[full].most_pinned, 1))
            same = Choice(enough, 1.0)
            outcomes[same], savings[same] = outcomes[full], savings.pop(full)
            try_all([Choice(share, 1.0) for share in _SHARES if 0 < share < enough])
        share, allowance = self._best_share(savings, alone)
        try_all([Choice(share, scale) for scale in _SCALES])
        best = max(
            sorted(of for of in savings if of.pinned_share == share), key=savings.__getitem__
        )
        if given in ("auto", 0) and savings[best] - allowance < -self._unpinning_cost(0):
            best = NO_PLAN
        return best, self._report(outcomes[best], alone)

    def _best_share(self, savings: dict[Choice, float], alone: _Outcome) -> tuple[float, float]:
        """The share with the most merit, and its allowances for a change and for unpinning."""
        best, best_merit = (0.0, 0.0), -np.inf
        for (share, _), saving in sorted(savings.items(), key=lambda item: (-item[1], item[0])):
            if saving > best_merit:
                loss = self._cost_without(share) - alone.cost.sum() if share else 0
                allowance = self.change_chance * max(loss, 0) + self._unpinning_cost(share)
                if saving - allowance > best_merit:
                    best, best_merit = (share, allowance), saving - allowance
        return best

    def _cost_without(self, share: float) -> float:
        """The cost if this share of each cache were pinned to files that nobody requests."""
        limits = self.selector.constraints
        limits = replace(limits, capacity=limits.capacity * (1 - share))
        return float(self._replay(self._warmed(limits), NO_PLAN).cost.sum())

    def _unpinning_cost(self, share: float) -> float:
        """The price of fetching again what today's pinned tier would drop to fit into `share`.

        This keeps the share from flipping between two that are about equally good.
        """
        limits = self.selector.constraints
        pinned = self.inputs.pinned_tier(limits.current)
        size = pinned @ limits.file_sizes
        dropped = (size - share * limits.capacity).clip(0) / np.maximum(size, np.finfo(float).tiny)
        return float(dropped @ self._price_of(pinned))

    def _warmed(self, limits: Constraints) -> Caches:
        caches = Caches.empty(self.inputs.settings.eviction, limits)
        caches.serve(self.routing, slice(self.nights[0].rows.start))
        return caches

    def _replay(self, caches: Caches, choice: Choice) -> _Outcome:
        cost, hits, most_pinned = np.zeros(len(self.nights)), [], 0.0
        limits = self.selector.constraints
        for number, (forecast, working_set, rows) in enumerate(self.nights):
            if choice != NO_PLAN:
                night = Night(forecast, working_set, *map(Rows.of, caches.contents()))
                pinned = self.selector.pinned(night, *choice)
                fetched = caches.fill(pinned, self.selector.prefill(night, pinned, choice.scale))
                cost[number] = self._price_of(fetched).sum()
                size = pinned @ limits.file_sizes
                most_pinned = (size[size > 0] / limits.capacity[size > 0]).max(initial=most_pinned)
            is_miss = caches.serve(self.routing, rows) == MISS
            traffic = self.inputs.traffic_of(self.routing.file[rows])
            cost[number] += traffic[is_miss].sum()
            hits.append(traffic[~is_miss])
        return _Outcome(cost, np.concatenate(hits), most_pinned)

    def _price_of(self, fetched: Sparse) -> Floats:
        return np.asarray(self.inputs.fill_price * (fetched @ self.inputs.traffic.per_fill))

    def _report(self, chosen: _Outcome, alone: _Outcome) -> ReactiveBackTest:
        traffic = self.inputs.traffic_of(self.routing.file[self.nights[0].rows.start :])
        return ReactiveBackTest(
            held_out_from=from_days(self.inputs.time_of(len(self.nights))),
            nights=len(self.nights),
            requests=len(traffic),
            priced_traffic=chosen.cost.sum() / traffic.sum(),
            reactive_only_priced_traffic=alone.cost.sum() / traffic.sum(),
            hit_ratio=len(chosen.hits) / len(traffic),
            reactive_only_hit_ratio=len(alone.hits) / len(traffic),
        )


def _safe_saving(alone: _Outcome, planned: _Outcome) -> float:
    """The saving, less its standard error.

    Where a few large files make most of the traffic, the plan may by luck have lost no hit on one
    of them. The error therefore allows for one lost hit, whose size is the size-weighted mean.
    """
    by_night = alone.cost - planned.cost
    one_hit = alone.hits @ alone.hits / (alone.hits.sum() or 1)
    error = np.hypot(by_night.std(ddof=1) * np.sqrt(len(by_night)), one_hit)
    return float(by_night.sum() - error)
