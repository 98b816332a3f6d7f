"""The search without fairness: monotone submodular maximisation with fixed user weights.

It maximises `working.gain(x)` by annealing and best responses, from several starts. If the result
splits some files, an iterated local search turns it into whole files.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.optimize.solver.groups import Groups, with_parts
from cellcache.optimize.solver.search import RelaxationBound, Search
from cellcache.optimize.working_set.best_response import best_sweep, sweep_cost

_MAX_SWEEPS, _MAX_RESTARTS, _MIN_GROUP_RESTARTS = 2048, 200, 10
# With more files x patterns, the relaxation goes first, so that there is a bound at any time.
_QUICK_PATTERNS = 200_000
# Of the many policies that are about equally good, this leads to one near the current contents.
_ANNEALING_BONUS = 0.01


def maximise_mean(search: Search, start: Sparse | None) -> None:
    tuning, model = search.tuning, search.model
    search.rebuild(model.activity, search.policy if start is None else start)
    if start is not None:
        _improve(search, search.working.from_policy(start))
    if search.uses_patterns and model.file_count << model.site_count <= _QUICK_PATTERNS:
        _improve(search, search.random_start(), tuning.pattern_sweeps, tuning.cold_start_beta)
        _restart_from_patterns(search, _MAX_RESTARTS)
        return
    group_bounds = _anneal_in_rounds(search)
    if search.is_over or not search.working.has_overlaps:
        return
    if search.uses_patterns:
        _restart_from_patterns(search, _MAX_RESTARTS)
        return
    if search.working.topology.group_count > 1:
        _solve_small_groups(search, group_bounds)
    # With few files, many short tries are cheap and gain more than slow annealing.
    tries = min(_MAX_RESTARTS, int(tuning.restart_cost / search.working.cost))
    _restart(search, search.random_start, tries)
    search.decompose(model.activity)


def _restart_from_patterns(search: Search, tries: int) -> None:
    program = search.solve_patterns(search.model.activity)
    if not search.is_over:
        # The pattern program's solution is nearly 0/1, so samples of it are very good starts.
        search.rebuild(search.model.activity, search.policy + program.marginals())
        from_policy = search.working.from_policy
        _restart(search, lambda: from_policy(program.sample(search.rng)), tries)


def _solve_small_groups(search: Search, bounds: Floats) -> None:
    """Give each small group whose gap is still open a search of its own, with the pattern bound."""
    working, tuning, monitor, policy = search.working, search.tuning, search.monitor, search.policy
    gains, site_group = (
        working.gain_by_group(working.from_policy(policy)),
        working.topology.site_group,
    )
    sizes, slack = np.bincount(site_group), bounds - gains
    is_open = (sizes > 1) & (sizes <= tuning.max_pattern_sites)
    is_open &= slack > search.target_gap * np.abs(gains)
    if not is_open.any():
        return
    groups, improved = Groups(search.model, search.constraints), []
    tries = max(_MIN_GROUP_RESTARTS, _MAX_RESTARTS // int(is_open.sum()))
    for number in np.flatnonzero(is_open)[np.argsort(-slack[is_open], kind="stable")]:
        if monitor.expired() or search.is_within_gap(search.backhaul_mean + gains.sum()):
            break
        group = groups.of_sites(np.flatnonzero(site_group == number))
        quiet = Monitor(monitor.remaining_s, is_cancelled=monitor.is_cancelled)
        own = Search(group.model, group.constraints, search.settings, quiet, tuning)
        if not own.uses_patterns:
            continue
        start = group.part_of(policy)
        own.rebuild(group.model.activity, start)
        _improve(own, own.working.from_policy(start))
        _restart_from_patterns(own, tries)
        if (gain := own.objective - own.backhaul_mean) > gains[number]:
            gains[number] = gain
            improved.append((group, own.policy))
        bounds[number] = min(bounds[number], own.bound - own.backhaul_mean)
        search.offer_bound(search.backhaul_mean + bounds.sum())
    if improved:
        search.offer_rows(Rows.of(with_parts(policy, improved)), search.backhaul_mean + gains.sum())
        search.rebuild(search.model.activity, search.policy)


def _anneal_in_rounds(search: Search) -> Floats:
    """Alternate annealing and bounding, in ever longer rounds, while either makes progress.

    Returns a bound on the gain of each group of sites.
    """
    tuning, activity = search.tuning, search.model.activity
    bound, sweeps, is_improving = None, tuning.first_sweeps, True
    group_bounds = np.full(search.working.topology.group_count, np.inf)
    if search.working.has_overlaps and not search.is_over:
        # A rough bound, in case time runs out during the first round.
        RelaxationBound(search, activity).offer()
    while sweeps <= _MAX_SWEEPS and not search.is_over:
        before = search.objective
        if is_improving:
            _improve(search, search.random_start(), sweeps, tuning.cold_start_beta)
        bound = bound or RelaxationBound(search, activity)
        bound.tighten(2 * sweeps)
        group_bounds = np.minimum(group_bounds, bound.relaxation.group_bounds)
        # A round that is n times as long gains about 1 / n of what the last one did.
        needed = tuning.round_growth * search.min_progress
        is_improving = sweeps == tuning.first_sweeps or search.objective - before > needed
        if not search.is_over and search.widen(bound.relaxation.excluded_gain):
            bound, is_improving = None, True
            search.rebuild(activity, search.policy)
        elif search.working.has_overlaps and (is_improving or not bound.has_converged):
            sweeps *= tuning.round_growth
        else:
            break
    return group_bounds


def _restart(search: Search, new_start: Callable[[], Floats], tries: int) -> None:
    """Short runs, which cycle through perturbed gains and several annealing schedules."""
    for attempt in range(tries):
        if search.is_over:
            return
        x = new_start()
        if attempt % 5 > 2:
            best_sweep(search.perturbed(), x)
            _improve(search, x)
        else:
            sweeps = attempt % 3 * search.tuning.first_sweeps
            _improve(search, x, sweeps, search.tuning.warm_start_beta / (1 + attempt % 4))


def _improve(search: Search, x: Floats, sweeps: int = 0, first_beta: float = 1) -> None:
    """Anneal `x` for that many sweeps, ascend to a local optimum, and offer it to the search."""
    working, has_contents = search.working, search.constraints.current.nnz > 0
    view = working.with_retention_bonus(_ANNEALING_BONUS) if has_contents else working
    search.anneal(view, x, sweeps, first_beta)
    search.ascend(working, x)
    search.offer(x, search.mean_utility(x))


def round_to_whole_files(search: Search, fractional: Floats) -> Floats:
    """Iterated local search: drop random files, refill under perturbed gains, and ascend.

    Each independent group of sites keeps its own best try.
    """
    working, rng, tuning = search.working, search.rng, search.tuning
    best = fractional.copy()
    search.ascend(working, best, whole_files=True)
    if not working.has_overlaps:
        return best
    best_gains, pair_group = (
        working.gain_by_group(best),
        working.topology.site_group[working.pair_site],
    )
    affordable = tuning.rounding_cost / sweep_cost(working, whole_files=True)
    for attempt in range(int(min(tuning.max_rounding_tries, affordable))):
        if search.monitor.expired() or search.is_within_gap(
            search.backhaul_mean + best_gains.sum()
        ):
            break
        x = (best if attempt % 4 else fractional).copy()
        x[rng.random(len(x)) < rng.uniform(0.05, 0.5)] = 0
        x = np.maximum(x, working.is_pinned)
        best_sweep(search.perturbed(), x, whole_files=True)
        search.ascend(working, x, whole_files=True)
        gains = working.gain_by_group(x)
        best = np.where((gains > best_gains)[pair_group], x, best)
        best_gains = np.maximum(gains, best_gains)
    return best
