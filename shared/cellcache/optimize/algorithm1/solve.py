"""Successive convex approximation: solve a geometric program, move to its solution, and repeat.

Every iterate is feasible and better than the one before. The limit is a KKT point, with no bound.
"""

import numpy as np

from cellcache.optimize.algorithm1.program import GeometricProgram, Losses
from cellcache.optimize.algorithm1.variables import Variables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor
from cellcache.schemas.base import Notice
from cellcache.schemas.problem import SolverSettings

MAX_STEPS = 10_000

# Clarabel's settings for a step, tried in turn until one solves it or improves the objective.
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.5, "static_regularization_constant": 1e-6, "max_iter": 500},
)


def solve_algorithm1(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    # A user with no activity still counts for fairness, so here every user has the same weight.
    demand = model.point_demand(np.ones(model.user_count))
    variables = Variables.of((model.site_weights.T @ demand).tocsr(), constraints)
    x = variables.uniform()
    best = evaluate_policy(model, variables.as_policy(x)).objective
    monitor.report(0, best)
    if len(x) == 0 or (losses := Losses.of(model, variables)).exponents.shape[0] == 0:
        return Solution(variables.as_policy(x), "converged")
    for step in range(1, MAX_STEPS + 1):
        before, is_solved = x, False
        if not monitor.expired():
            program = GeometricProgram(variables, losses, x)
            for options in _ATTEMPTS:
                trial, is_solved = program.solve(options, monitor)
                objective = evaluate_policy(model, variables.as_policy(trial)).objective
                if objective > best:
                    x, best = trial, objective
                if x is not before or is_solved or monitor.expired():
                    break
        monitor.report(step, best)
        if is_solved and np.linalg.norm(x - before) < settings.tolerance:
            return Solution(variables.as_policy(x), "converged")
        if monitor.expired():
            return Solution(variables.as_policy(x), "time_limit")
        if x is before:
            notice = Notice(
                code="numerical_trouble",
                message=f"The geometric program of step {step} could not be solved. This is the "
                "best policy before it; the method `auto` is likely to find a better one.",
            )
            return Solution(variables.as_policy(x), "numerical_trouble", warnings=(notice,))
    return Solution(variables.as_policy(x), "iteration_limit")
