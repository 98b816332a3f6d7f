"""A study: one problem solved with several settings, and the table of results."""

import math
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from cellcache.schemas.base import Document, Open, Report
from cellcache.schemas.jobs import JobStatus
from cellcache.schemas.objective import Metric
from cellcache.schemas.policy import Termination
from cellcache.schemas.problem import Method, ProblemDocument
from cellcache.schemas.sizes import Size

MAX_POINTS = 200


class Variations(Document):
    """Each combination of these is a point. A list that is left out keeps the problem's value."""

    methods: list[Method] | None = Field(default=None, min_length=1)
    fairness_weights: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        default=None, min_length=1
    )
    cache_sizes: list[Size] | None = Field(default=None, min_length=1)
    """Each replaces the problem's `cache_size`. A site with a size of its own keeps that."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        lists = {
            name: values for name in Variations.model_fields if (values := getattr(self, name))
        }
        if not lists:
            raise ValueError("a study needs `methods`, `fairness_weights` or `cache_sizes`")
        count = math.prod(map(len, lists.values()))
        if count > MAX_POINTS:
            raise ValueError(f"a study may have {MAX_POINTS} points, and this one has {count:,}")
        for name, values in lists.items():
            if repeated := [value for value in values if values.count(value) > 1]:
                raise ValueError(f"`{name}` lists {repeated[0]} twice")
        if len({isinstance(size, str) for size in self.cache_sizes or () if size}) > 1:
            raise ValueError("`cache_sizes` should all have a unit, or none")
        return self


class StudyDocument(Variations, ProblemDocument):
    """Compare methods on one problem, or sweep its fairness weight or its cache size."""


class StudyPoint(Report):
    """The settings of one solve."""

    method: Method
    fairness_weight: float
    """From 0, for the mean, to 1, for the worst user."""
    cache_size: float | None
    """In bytes if it has a unit, and otherwise in files or in the catalog's unit."""


class StudyRow(StudyPoint):
    """A point and its policy's figures, which are null until there is a policy."""

    metric: Metric | None = None
    objective: float | None = None
    """In Mbit/s for the metric `rate`, and otherwise a share of requests."""
    network_utility: float | None = None
    """The mean over all requests, in the same unit."""
    min_user_utility: float | None = None
    """The single worst user's."""
    upper_bound: float | None = None
    """No feasible policy has a higher objective."""
    gap: float | None = None
    """1 - objective / upper_bound."""
    termination: Termination | None = None
    solve_seconds: float | None = None
    gain_over_local_popularity: float | None = None
    """objective / that baseline's objective - 1. Null also where the baseline's is 0."""
    placed_objective: float | None = None
    """The objective of the whole files. The figures without `placed` are the probabilities'."""
    placed_network_utility: float | None = None
    """The whole files' mean over all requests."""
    placed_min_user_utility: float | None = None
    """The single worst user's utility with the whole files."""
    placed_gap: float | None = None
    """1 - placed_objective / upper_bound."""
    placed_gain_over_local_popularity: float | None = None
    """placed_objective / that baseline's objective - 1."""


class StudyJobRow(StudyRow):
    """A point as the service runs it: as a job of its own, with an ordinary policy."""

    status: JobStatus
    job_id: UUID | None = None
    """Null until a worker has taken up the study."""
    policy_id: UUID | None = None
    cache_size_unit: Literal["bytes"] | None = None
    """Null if the cache size was given as a plain number."""


class Study(Report):
    """The results of a `study` job. Each row is filled in when its point finishes."""

    id: UUID
    status: JobStatus
    """`succeeded` only if every point has."""
    metric: Open[Metric]
    """Utilities are in Mbit/s for `rate`, and shares of requests otherwise."""
    rows: list[StudyJobRow]
    """By method, then by cache size, then by fairness weight, each in the order given."""
