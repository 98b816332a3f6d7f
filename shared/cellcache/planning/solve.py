"""Solving a problem, and valuing a given policy."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, issparse

from cellcache.arrays import Sparse
from cellcache.network.links import link_classes
from cellcache.network.network import UtilityTables
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.optimize.baselines.popularity import global_popularity, local_popularity
from cellcache.optimize.evaluate import Evaluation, evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import IsCancelled, Monitor, OnProgress
from cellcache.optimize.placement.place import place, placement_warnings
from cellcache.optimize.solution import Solution
from cellcache.planning.given_policy import read_probabilities
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.planning.warm_up import ready_method
from cellcache.schemas.policy import Baselines, Figures, PolicySummary, Progress
from cellcache.version import __version__

TableSource: TypeAlias = Callable[[TableRequest], UtilityTables]


def solve(
    problem: Problem,
    *,
    on_progress: OnProgress | None = None,
    is_cancelled: IsCancelled | None = None,
    table_source: TableSource | None = None,
) -> Policy:
    """Find the caching policy. Raises `CancelledError` soon after `is_cancelled` says so.

    Both callbacks may be called from any thread. `table_source` is internal: it is how workers
    share their geometry.
    """
    settings, constraints = problem.solver, problem.constraints

    def reach(stage: str, fraction: float | None = None) -> None:
        Monitor(is_cancelled=is_cancelled).expired()
        if on_progress is not None:
            on_progress(Progress(stage=stage, fraction=fraction))

    def compute_here(request: TableRequest) -> UtilityTables:
        return compute_tables(request, lambda fraction: reach("geometry", fraction))

    reach("geometry")
    tables, link_shares = _tables(problem, table_source or compute_here)
    method = ready_method(settings.method)

    reach("solving")
    started = time.perf_counter()
    monitor = Monitor(settings.time_limit_s, on_progress, is_cancelled)
    model = Model.build(problem.demand, tables, link_shares, problem.objective)
    solution = method(model, constraints, settings, monitor)
    value = evaluate_policy(model, solution.probabilities)
    solve_seconds = time.perf_counter() - started

    reach("placing")
    baselines = {
        "no_cache": evaluate_policy(model, csr_array(solution.probabilities.shape)).figures
    }
    for baseline in (global_popularity, local_popularity):
        probabilities = baseline(model, constraints).probabilities
        worth = evaluate_policy(model, probabilities)
        baselines[baseline.__name__] = worth.figures
        if settings.method == "auto" and _is_beaten(value.objective, worth.objective, problem):
            solution, value = replace(solution, probabilities=probabilities, contents=None), worth
        reach("placing")
    return _policy(problem, solution, value, Baselines(**baselines), solve_seconds)


def evaluate(
    problem: Problem,
    probabilities: str | os.PathLike[str] | dict[str, list[Any]] | Sparse,
    *,
    table_source: TableSource = compute_tables,
) -> Figures:
    """What a policy is worth: a table of `site`, `file` and `probability`, or its file's path.

    A matrix of the problem's sites x files is internal, as is `table_source`.
    """
    if not issparse(probabilities):
        probabilities = read_probabilities(problem, probabilities).probabilities
    return evaluate_policy(build_model(problem, table_source), probabilities).figures


def build_model(problem: Problem, table_source: TableSource = compute_tables) -> Model:
    return Model.build(problem.demand, *_tables(problem, table_source), problem.objective)


def _tables(problem: Problem, table_source: TableSource) -> tuple[UtilityTables, Sparse | None]:
    network, demand = problem.network, problem.demand
    metric = problem.objective.metric
    links, link_shares = link_classes(network, demand.bandwidth_mhz, demand.backhaul_mbps, metric)
    return table_source(TableRequest.of(network, problem.objective, links)), link_shares


def _is_beaten(objective: float, baseline: float, problem: Problem) -> bool:
    """A search that ended early can trail a baseline. Files in place stay for a negligible lead."""
    negligible = problem.solver.gap if problem.constraints.current.nnz else 0
    return objective < baseline * (1 - negligible)


def _policy(
    problem: Problem,
    solution: Solution,
    value: Evaluation,
    baselines: Baselines,
    solve_seconds: float,
) -> Policy:
    model, settings, constraints = value.model, problem.solver, problem.constraints
    site_ids, bound = problem.network.site_ids, solution.upper_bound
    placement = place(model, constraints, solution, site_ids, settings)
    summary = PolicySummary(
        **value.figures.model_dump(),
        method=settings.method,
        metric=problem.objective.metric,
        upper_bound=bound,
        gap=None if bound is None else 1 - value.objective / bound if bound else 0,
        termination=solution.termination,
        solve_seconds=solve_seconds,
        placed=evaluate_policy(model, placement.sign()).figures,
        baselines=baselines,
        user_utility_percentiles=np.percentile(value.user_utility, np.arange(101)).tolist(),
        warnings=[
            *problem.warnings,
            *solution.warnings,
            *placement_warnings(constraints, solution),
        ],
        learning=problem.demand.learning,
        version=__version__,
    )
    return Policy(
        summary=summary,
        site_ids=site_ids,
        file_ids=problem.demand.file_ids,
        probabilities=solution.probabilities,
        placement=placement,
        user_utility=value.user_utility,
        cell_utility=value.cell_utility,
    )
