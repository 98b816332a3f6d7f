"""The policy document without its tables, and the progress of the work that makes one."""

from typing import Any, Literal

from pydantic import model_validator

from cellcache.schemas.base import Notice, Open, Report
from cellcache.schemas.demand import LearningReport
from cellcache.schemas.objective import Metric
from cellcache.schemas.problem import Method
from cellcache.schemas.reactive import ReactiveReport

Termination = Literal["optimal", "converged", "time_limit", "iteration_limit", "numerical_trouble"]


class Figures(Report):
    """A policy's utilities, in Mbit/s for `rate` and as a share of requests otherwise."""

    objective: float
    """The mean and the worst user's utility, mixed by `fairness_weight`."""
    network_utility: float
    """The mean over all requests."""
    min_user_utility: float
    """The single worst user's, whatever `fairness_tail` is."""

    def gain_over(self, other: "Figures") -> float | None:
        """The objective's relative gain, or None unless that of `other` is positive."""
        return self.objective / other.objective - 1 if other.objective > 0 else None


class PlacedFigures(Figures):
    """The utilities of the whole files that the sites load."""

    gap: float | None = None
    """1 - objective / upper_bound. Null where the method proves no bound."""


class Baselines(Report):
    """The utilities of simple policies on the same problem."""

    no_cache: Figures
    global_popularity: Figures
    local_popularity: Figures


class OneCarrierCheck(Report):
    """The utilities if all sites share one carrier, and each serves only its own cell."""

    placed: Figures
    local_popularity: Figures
    sampled_cells: int | None
    """The number of cells from which the radio was estimated. Null if all were computed."""


class PolicySummary(Figures):
    """A policy's figures, and how far they can be from the optimum."""

    method: Method
    metric: Open[Metric]
    upper_bound: float | None
    """No feasible policy has a higher objective. Null where the method proves none."""
    gap: float | None
    """1 - objective / upper_bound."""
    termination: Termination
    solve_seconds: float
    """The time for the search and its bound, without input, utility tables or placement."""
    placed: PlacedFigures
    """The figures of the contents in `placement`. Those above are the probabilities'."""
    baselines: Baselines
    one_carrier: OneCarrierCheck | None = None
    """Present if a `sites` network states neither its channels nor its cooperation."""
    user_utility_percentiles: list[float]
    """The 0th to the 100th percentile of users' utility, with every user weighted equally."""
    placed_user_utility_percentiles: list[float] | None = None
    """The same for the contents in `placement`. Null for a policy made by an earlier version."""
    warnings: list[Notice]
    requests_per_fill: float | None = None
    """The objective's `requests_per_fill`, if it was given or the back-test chose it."""
    learning: LearningReport | None = None
    """The forecast's settings, if the demand came from a log. With `reactive`, only a plan with
    fairness uses that forecast."""
    reactive: ReactiveReport | None = None
    """Present for a plan beside reactive caches. The figures above are then its pinned tier's."""
    version: str
    """The version of cellcache that made the policy."""

    @model_validator(mode="before")
    @classmethod
    def _with_placed_gap(cls, data: Any) -> Any:
        """Earlier versions stored none."""
        placed = data.get("placed") if isinstance(data, dict) else None
        if isinstance(placed, dict) and "gap" not in placed and data.get("upper_bound"):
            return data | {
                "placed": placed | {"gap": 1 - placed["objective"] / data["upper_bound"]}
            }
        return data


class Progress(Report):
    """The progress of a job or a solve."""

    stage: str
    """Such as `geometry`, `solving` or `placing`."""
    fraction: float | None = None
    """The share of this stage that is done, where that is known."""
    step: int | None = None
    objective: float | None = None
    """Of the best policy so far."""
    upper_bound: float | None = None
    """The lowest bound proven so far."""
