"""The default method from start to end. docs/solvers.md explains each stage."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Sparse
from cellcache.compiled import interruptible
from cellcache.optimize.bounds.decomposition import Decomposition
from cellcache.optimize.constraints import SIZE_TOLERANCE, Constraints, Limits
from cellcache.optimize.cvar import project_dual_weights
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor, OutOfTimeError
from cellcache.optimize.solver.fair import maximise_fair
from cellcache.optimize.solver.mean import maximise_mean, round_to_whole_files
from cellcache.optimize.solver.retention import near_current, tolerated_loss
from cellcache.optimize.solver.search import RelaxationBound, Search
from cellcache.optimize.solver.tuning import DEFAULT_TUNING, Tuning
from cellcache.optimize.working_set.best_response import nearest_feasible
from cellcache.schemas.problem import SolverSettings


def solve_auto(
    model: Model,
    constraints: Constraints,
    settings: SolverSettings,
    monitor: Monitor,
    tuning: Tuning = DEFAULT_TUNING,
) -> Solution:
    """Returns feasible probabilities and a proven bound, whenever it is stopped."""
    if (everything := _everything_if_it_fits(model, constraints)) is not None:
        return Solution(everything, "optimal", evaluate_policy(model, everything).objective)
    if model.fairness_weight == 0:
        return _solve_mean(Search(model, constraints, settings, monitor, tuning))
    start = constraints.previous
    if start is None and constraints.current.nnz and constraints.fill_cost is not None:
        start = constraints.current
    elif start is None and constraints.current.nnz:
        # The current contents are one draw, and do not reveal the probabilities behind it. With
        # the same demand and seed, a search that ignores them finds those probabilities again.
        nothing, unlimited = csr_array(constraints.current.shape), np.full(model.site_count, np.inf)
        empty = replace(constraints, current=nothing, fill_budget=unlimited)
        if not constraints.has_budget:
            return _solve_fair(Search(model, empty, settings, monitor, tuning), None)
        first_half = Monitor(monitor.remaining_s / 2, is_cancelled=monitor.is_cancelled)
        solution = _solve_fair(Search(model, empty, settings, first_half, tuning), None)
        if (constraints.fetch_size(solution.probabilities) <= constraints.fill_budget).all():
            return solution
        start = constraints.current
    return _solve_fair(Search(model, constraints, settings, monitor, tuning), start)


def _solve_mean(search: Search) -> Solution:
    current, solution = search.constraints.current, None
    with _until_overdue(search):
        if not search.is_over:
            maximise_mean(search, current if current.nnz else search.constraints.previous)
            working = search.working
            x = near_current(search, working.from_policy(search.policy))
            solution = _solution(search, working.as_policy(x), search.mean_utility(x))
            if (solution.probabilities.data < 1).any():
                started_s = search.monitor.elapsed_s
                contents = near_current(search, round_to_whole_files(search, x), whole_files=True)
                spent_s = search.monitor.elapsed_s - started_s
                solution = replace(
                    solution, contents=working.as_policy(contents), placement_s=spent_s
                )
    return solution or _solution(search, search.policy, search.objective)


def _solve_fair(search: Search, start: Sparse | None) -> Solution:
    """Stays at `start` if that is nearly as good as the best policy found."""
    if search.is_over:
        return _solution(search, search.policy, search.objective)
    kept = None
    with _until_overdue(search):
        kept = maximise_fair(search, start)
    if kept is None or relative_gap(kept[1], search.objective) > tolerated_loss(search):
        kept = _rounded_incumbent(search), search.objective
    return replace(_solution(search, *kept), user_weights=search.cutoff_weights)


def _rounded_incumbent(search: Search) -> Sparse:
    if not hasattr(search, "working"):
        # Time ran out while a working set was being built.
        return search.policy
    working = search.working
    return working.as_policy(nearest_feasible(working, working.from_policy(search.policy)))


@contextmanager
def _until_overdue(search: Search) -> Iterator[None]:
    """Leave the block if time runs out during a long step. The incumbent is always feasible."""
    with suppress(OutOfTimeError), interruptible(search.monitor.raise_if_overdue):
        yield


def _solution(search: Search, policy: Sparse, objective: float) -> Solution:
    expired = search.monitor.expired()
    if search.is_within_gap(objective):
        return Solution(policy, "optimal", search.bound)
    return Solution(policy, "time_limit" if expired else "converged", search.bound)


def _everything_if_it_fits(model: Model, constraints: Constraints) -> Sparse | None:
    """All requested files that each site may hold: optimal if they fit and fill is free."""
    if constraints.fill_cost is not None:
        return None
    limits, sizes = Limits.of(constraints), constraints.file_sizes
    allowed = ~constraints.banned_everywhere
    has_room = limits.room > SIZE_TOLERANCE * constraints.capacity
    may_fetch = has_room & (limits.budget > 0)
    requested = np.zeros(model.file_count, dtype=np.bool_)
    if may_fetch.any():
        smallest = np.minimum(constraints.capacity, constraints.fill_budget)[may_fetch].min()
        # A cheap exit for nearly all problems: the first users' files are already too many.
        profiles = model.demand.profiles
        requested[profiles.indices[: 100 * model.file_count]] = True
        if sizes @ (requested & allowed) > smallest:
            return None
        requested[profiles.indices] = True
    held = constraints.current.multiply(has_room[:, None]).multiply(allowed)
    policy = (csr_array(may_fetch[:, None]) @ csr_array([requested & allowed]) + held).sign()
    policy = (policy - policy.multiply(constraints.banned) + constraints.pinned).sign().tocsr()
    policy.eliminate_zeros()
    policy.sort_indices()
    fits = policy @ sizes <= constraints.capacity * (1 + SIZE_TOLERANCE)
    fits &= constraints.fetch_size(policy) <= constraints.fill_budget * (1 + SIZE_TOLERANCE)
    return policy.astype(np.float64) if fits.all() else None


def load_kernels(model: Model, constraints: Constraints) -> None:
    """Call the kernels that larger problems need, but a solve of this tiny one would not load."""
    search = Search(model, constraints, SolverSettings(), Monitor(), DEFAULT_TUNING)
    search.rebuild(model.activity, search.policy)
    bound = RelaxationBound(search, model.activity)
    bound.tighten(1)
    Decomposition(search.working, bound.relaxation, DEFAULT_TUNING.max_bucket_sites).step()
    nearest_feasible(search.working, search.random_start())
    project_dual_weights(model.activity, model.tail_count)
