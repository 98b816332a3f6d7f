"""The evaluation of a policy on a demand that it may not have been made for."""

from typing import Self
from uuid import UUID

from pydantic import model_validator

from cellcache.schemas.base import Notice, Open, TableSource
from cellcache.schemas.objective import Metric
from cellcache.schemas.policy import Figures
from cellcache.schemas.problem import DemandOrName, NetworkOrName, ProblemSettings


class EvaluationSettings(ProblemSettings):
    """An evaluation without its network and demand."""

    policy_id: UUID | None = None
    """A stored policy. `network`, `demand`, `cache_size`, `objective` and `reactive` default to its
    own."""
    probabilities: TableSource | None = None
    """In place of `policy_id`, a table of `site`, `file` and `probability`."""


class EvaluationDocument(EvaluationSettings):
    """A problem, and the policy to evaluate on it."""

    network: NetworkOrName | None = None
    demand: DemandOrName | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.policy_id is None) == (self.probabilities is None):
            raise ValueError("an evaluation needs either `policy_id` or `probabilities`")
        if self.policy_id is None and self.demand is None:
            raise ValueError("`probabilities` need a `demand` to be evaluated on")
        return self


class Evaluation(Figures):
    """The result of an `evaluation` job."""

    metric: Open[Metric]
    placed: Figures | None
    """The utilities of a stored policy's placement. Null for a table of probabilities."""
    user_utility_percentiles: list[float]
    """The 0th to the 100th percentile of users' utility, with every user weighted equally."""
    placed_user_utility_percentiles: list[float] | None = None
    """The same for the contents of a stored policy."""
    warnings: list[Notice]
