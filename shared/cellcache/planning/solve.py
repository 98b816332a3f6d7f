"""Solving a problem, and valuing a given policy."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Sparse
from cellcache.formats.documents.policy import Baselines, Figures, PolicySummary, Progress
from cellcache.network.links import user_links
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.network.utility_tables import UtilityTables
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import IsCancelled, Monitor, OnProgress
from cellcache.optimize.popularity import global_popularity, local_popularity
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.planning.warm_up import ready_method
from cellcache.rollout.placement import place
from cellcache.version import __version__

TableSource: TypeAlias = Callable[[TableRequest], UtilityTables]


def solve(
    problem: Problem,
    *,
    on_progress: OnProgress | None = None,
    is_cancelled: IsCancelled | None = None,
    table_source: TableSource = compute_tables,
) -> Policy:
    """Find the caching policy. Raises `CancelledError` soon after `is_cancelled` says so."""
    settings, constraints = problem.solver, problem.constraints

    def begin(stage: str) -> None:
        Monitor(is_cancelled=is_cancelled).expired()
        if on_progress is not None:
            on_progress(Progress(stage=stage))

    begin("geometry")
    tables, link_shares = _tables(problem, table_source)
    method = ready_method(settings.method)

    begin("solving")
    started = time.perf_counter()
    monitor = Monitor(settings.time_limit_s, on_progress, is_cancelled)
    model = Model.build(problem.demand, tables, link_shares, problem.objective)
    solution = method(model, constraints, settings, monitor)
    value = evaluate_policy(model, solution.probabilities)
    solve_seconds = time.perf_counter() - started

    begin("placing")
    simple = {
        "global_popularity": global_popularity(model, constraints).probabilities,
        "local_popularity": local_popularity(model, constraints).probabilities,
        "no_cache": csr_array((model.site_count, model.file_count)),
    }
    baselines = {name: evaluate_policy(model, policy) for name, policy in simple.items()}
    best = max(("local_popularity", "global_popularity"), key=lambda n: baselines[n].objective)
    if settings.method == "auto" and _is_beaten(
        value.objective, baselines[best].objective, problem
    ):
        solution = replace(solution, probabilities=simple[best], contents=None)
        value = baselines[best]
    placement = place(model, constraints, solution, problem.network.site_ids, settings)
    bound = solution.upper_bound
    summary = PolicySummary(
        **value.figures.model_dump(),
        method=settings.method,
        metric=problem.objective.metric,
        upper_bound=bound,
        gap=None if bound is None else 1 - value.objective / bound if bound else 0,
        termination=solution.termination,
        solve_seconds=solve_seconds,
        placed=evaluate_policy(model, placement.sign()).figures,
        baselines=Baselines(**{name: worth.figures for name, worth in baselines.items()}),
        user_utility_percentiles=np.percentile(value.user_utility, np.arange(101)).tolist(),
        warnings=[*problem.warnings, *solution.warnings],
        learning=problem.demand.learning,
        version=__version__,
    )
    return Policy(
        summary=summary,
        site_ids=problem.network.site_ids,
        file_ids=problem.demand.file_ids,
        probabilities=solution.probabilities,
        placement=placement,
        user_utility=value.user_utility,
        cell_utility=value.cell_utility,
    )


def evaluate(
    problem: Problem, probabilities: Sparse, *, table_source: TableSource = compute_tables
) -> Figures:
    """What `probabilities` (the problem's sites x its files) are worth."""
    return evaluate_policy(build_model(problem, table_source), probabilities).figures


def build_model(problem: Problem, table_source: TableSource = compute_tables) -> Model:
    return Model.build(problem.demand, *_tables(problem, table_source), problem.objective)


def _tables(problem: Problem, table_source: TableSource) -> tuple[UtilityTables, Sparse | None]:
    network, demand = problem.network, problem.demand
    metric = problem.objective.metric
    links, link_shares = user_links(network, demand.bandwidth_mhz, demand.backhaul_mbps, metric)
    return table_source(TableRequest.of(network, problem.objective, links)), link_shares


def _is_beaten(objective: float, baseline: float, problem: Problem) -> bool:
    """A search that ended early can trail a baseline. Files in place stay for a negligible lead."""
    negligible = problem.solver.gap if problem.constraints.current.nnz else 0
    return objective < baseline * (1 - negligible)
