"""The series of geometric programs, and what to do when one fails."""

from dataclasses import dataclass

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.algorithm1.program import Losses
from cellcache.optimize.algorithm1.step import GeometricProgram
from cellcache.optimize.algorithm1.variables import Choices
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution
from cellcache.optimize.spot_demand import spot_demand
from cellcache.schemas.base import Notice
from cellcache.schemas.policy import Termination
from cellcache.schemas.problem import SolverSettings

MAX_STEPS = 10_000

# Clarabel's settings for a step, tried in turn until one solves it or at least gains.
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.5, "static_regularization_constant": 1e-6, "max_iter": 500},
)


@dataclass(frozen=True, eq=False)
class _Iterate:
    chances: Floats
    objective: float


def solve_algorithm1(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Every iterate is feasible, and better than the one before. It finds a KKT point, no bound."""
    series = _Series(model, constraints, monitor)
    termination = series.run(settings.tolerance)
    trouble = Notice(
        code="numerical_trouble",
        message=f"The geometric program of step {series.step} could not be solved. This is the "
        "best policy before it; the method `auto` is likely to find a better one.",
    )
    return Solution(
        series.choices.as_policy(series.best.chances),
        termination,
        warnings=(trouble,) if termination == "numerical_trouble" else (),
    )


class _Series:
    def __init__(self, model: Model, constraints: Constraints, monitor: Monitor) -> None:
        self._model, self._monitor = model, monitor
        # A user with no activity still counts for fairness, so here every user weighs the same.
        wishes = spot_demand(model, np.ones(model.user_count))
        self.choices = Choices.of((model.reach.T @ wishes).tocsr(), constraints)
        self.best = self._iterate(self.choices.uniform())
        self.step = 0

    def run(self, tolerance: float) -> Termination:
        self._monitor.report(0, self.best.objective)
        if len(self.best.chances) == 0:
            return "converged"
        losses = Losses.of(self._model, self.choices)
        if losses.terms.shape[0] == 0:
            return "converged"
        while self.step < MAX_STEPS:
            self.step += 1
            before = self.best.chances
            is_solved = self._improve(losses)
            self._monitor.report(self.step, self.best.objective)
            if is_solved and np.linalg.norm(self.best.chances - before) < tolerance:
                return "converged"
            if self._monitor.expired():
                return "time_limit"
            if self.best.chances is before:
                return "numerical_trouble"
        return "iteration_limit"

    def _improve(self, losses: Losses) -> bool:
        """Take the next step if it gains, and say whether its program was solved."""
        if self._monitor.expired():
            return False
        program = GeometricProgram(self.choices, losses, self.best.chances)
        for options in _ATTEMPTS:
            answer = program.solve(options, self._monitor)
            found = self._iterate(answer.chances)
            gained = found.objective > self.best.objective
            if gained:
                self.best = found
            if gained or answer.is_solved or self._monitor.expired():
                return answer.is_solved
        return False

    def _iterate(self, chances: Floats) -> _Iterate:
        policy = self.choices.as_policy(chances)
        return _Iterate(chances, evaluate_policy(self._model, policy).objective)
