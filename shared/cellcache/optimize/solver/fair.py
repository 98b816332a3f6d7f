"""The search where fairness has weight: a game between the caches and the users' tail shares.

Sites take gradient steps on the weighted mean, and the shares move toward the users who are worst
off. A pull toward even probabilities makes the early game concave, and fades as it goes on.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.bounds.patterns import PatternProgram, suits_patterns
from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.cvar import as_tail_shares, user_weights
from cellcache.optimize.evaluate import evaluate_rows
from cellcache.optimize.solver.annealing import blurred, random_start
from cellcache.optimize.solver.search import Search
from cellcache.optimize.solver.trust_region import TrustRegion, suits_trust_region
from cellcache.optimize.working_set.best_response import best_sweep, feasible, soft_sweep

# The steps are scaled so that the game is stable while the product of these two is below 1.
_SITE_RATE, _SHARE_RATE = 0.15, 6.0
# Shares react to where utilities are heading, which damps the game's circling.
_FORESIGHT = 2.0
_FIRST_PULL = 0.3
# The part of the tail's weight that step sizes hold ready for users who are outside it now.
_NEWCOMERS = 0.3
_FIRST_EPOCH, _LONGEST_EPOCH = 8, 50
_LEAST_TURNS, _MOST_TURNS = 200, 20_000
_MOST_BOUND_STEPS = 64
_CLIMBS = 7


def maximise_fair(search: Search, start: Sparse | None) -> tuple[Sparse, float] | None:
    """Returns the feasible policy nearest to `start`, if there is a start, and its objective."""
    game = _Game(search, start)
    is_small = suits_trust_region(search.model)
    if is_small and suits_patterns(search):
        game.play(until_turn=_LEAST_TURNS)
        _climb_from_patterns(search, game.mean_shares)
        return game.opening
    game.play(until_turn=_MOST_TURNS)
    if suits_patterns(search) and not search.is_over:
        PatternProgram(search, game.mean_shares).solve()
    if is_small and not search.is_over:
        _climb(search, [search.policy], lambda: _shaken(search))
    return game.opening


def _climb_from_patterns(search: Search, tail_shares: Floats) -> None:
    program = PatternProgram(search, tail_shares)
    program.solve()
    if search.monitor.expired():
        return
    played, marginals = search.policy, program.marginals()
    search.rebuild(_scale_weights(search, program.tail_shares), played + marginals)
    starts = [played] if search.is_proven else [marginals, played]
    _climb(search, starts, lambda: (marginals + program.drawn()) / 2)


def _climb(search: Search, first_starts: list[Sparse], new_start: Callable[[], Sparse]) -> None:
    region, working = TrustRegion(search), search.working
    for climb in range(_CLIMBS):
        start = first_starts[climb] if climb < len(first_starts) else new_start()
        region.climb(feasible(working, working.from_policy(start)))
        if search.is_over:
            return


def _shaken(search: Search) -> Sparse:
    working = search.working
    working.weigh(search.chosen_for)
    x = working.from_policy(search.policy)
    best_sweep(blurred(search), x)
    return working.as_policy(x)


def _scale_weights(search: Search, tail_shares: Floats) -> Floats:
    return user_weights(search.model, tail_shares + _NEWCOMERS / len(tail_shares))


class _Game:
    """Played in epochs. Each has its own working set and step sizes, from the last one's shares."""

    def __init__(self, search: Search, start: Sparse | None) -> None:
        self._search = search
        users = search.model.user_count
        self._shares = self.mean_shares = np.full(users, 1 / users)
        self._utility: Floats | None = None
        self._turn = self._next_bound_turn = 0
        # A slow fade ends a little higher, but a city cannot afford as many turns as a town.
        self._fading_turns = float(np.clip(7000 / search.model.request_steps ** (1 / 3), 20, 70))
        self._history: list[tuple[int, float]] = []
        self.opening: tuple[Sparse, float] | None = None

        self._choose_pairs(search.policy if start is None else start)
        if start is None:
            self._x = random_start(search)
        else:
            self._x = feasible(search.working, search.working.from_policy(start))
            objective = search.model.objective_of(self._offer(self._x))
            self.opening = search.working.as_policy(self._x), objective

    def play(self, until_turn: int) -> None:
        search = self._search
        while not search.is_over:
            is_last = self._turn >= until_turn or self._has_stalled()
            site_step = 1 / (search.working.solo + (1e-9 * search.working.solo.max() or 1))
            if is_last or self._turn >= self._next_bound_turn:
                self._bound()
            if is_last:
                return
            self._play_epoch(min(max(self._turn, _FIRST_EPOCH), _LONGEST_EPOCH), site_step)
            self._history.append((self._turn, search.objective))
            if not search.is_over:
                policy = search.working.as_policy(self._x)
                self._choose_pairs(policy)
                self._x = search.working.from_policy(policy)

    def _choose_pairs(self, policy: Sparse) -> None:
        search = self._search
        search.rebuild(_scale_weights(search, self.mean_shares), search.policy + policy)

    def _has_stalled(self) -> bool:
        """Whether the second half of the game so far gained too little to go on."""
        if self._turn < _LEAST_TURNS:
            return False
        earlier = max(value for turn, value in self._history if turn <= self._turn / 2)
        return self._search.objective - earlier <= 2 * self._search.worthwhile

    def _play_epoch(self, turns: int, site_step: Floats) -> None:
        search, model, working, x = self._search, self._search.model, self._search.working, self._x
        share_step = _SHARE_RATE * search.chosen_for / model.fairness_weight / self._spans()
        prices = np.zeros((model.site_count, 3))
        mean_x, mean_shares, played = np.zeros(len(x)), np.zeros(model.user_count), 0
        while played < turns and not search.is_over:
            working.weigh(user_weights(model, self._shares))
            memory = 1 / (1 + _SITE_RATE * _FIRST_PULL / (1 + self._turn / self._fading_turns) ** 2)
            soft_sweep(working, x, memory, site_step, _SITE_RATE * memory, prices)
            self._move_shares(self._offer(x), share_step)
            self._turn, played = self._turn + 1, played + 1
            mean_x += (x - mean_x) / played
            mean_shares += (self._shares - mean_shares) / played
        if search.is_over:
            return
        self._offer(mean_x)
        self.mean_shares = (self.mean_shares + mean_shares) / 2

    def _offer(self, x: Floats) -> Floats:
        value = evaluate_rows(self._search.model, self._search.working.as_rows(x))
        self._search.offer(x, value.objective)
        return value.user_utility

    def _move_shares(self, utility: Floats, step: Floats) -> None:
        last = utility if self._utility is None else self._utility
        expected = utility + _FORESIGHT * (utility - last)
        tail_count = self._search.model.tail_count
        self._shares = as_tail_shares(self._shares - step * expected, tail_count, step)
        self._utility = utility

    def _spans(self) -> Floats:
        """(users,) How far the caches can move each user's utility."""
        model = self._search.model
        spans = model.sum_by_user(model.coverage.weights.sum(axis=1)[model.visit_spot])
        return np.maximum(spans, 1e-3 * spans.max() or 1)

    def _bound(self) -> None:
        search = self._search
        if suits_patterns(search):
            return
        weights = user_weights(search.model, self.mean_shares)
        search.working.weigh(weights)
        relaxation = Relaxation(search, weights)
        relaxation.tighten(min(_FIRST_EPOCH + self._turn // 2, _MOST_BOUND_STEPS))
        self._next_bound_turn = max(2 * self._turn, 4 * _FIRST_EPOCH)
        search.widen(relaxation.unlisted)
