"""Expand a study into points, each an ordinary problem, and tabulate their results."""

from collections.abc import Sequence
from itertools import product
from typing import Literal, TypeVar

from cellcache.schemas.policy import PolicySummary
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.sizes import amount_of
from cellcache.schemas.study import StudyPoint, StudyRow, Variations

Settings = TypeVar("Settings", bound=ProblemSettings)


class Point(StudyPoint):
    cache_size_unit: Literal["bytes"] | None


def study_points(study: Variations, problem: ProblemSettings) -> list[Point]:
    """By method, then by cache size, then by fairness weight, each in the order given."""
    cache_sizes: Sequence[float | str | None] = study.cache_sizes or [problem.cache_size]
    has_unit = any(isinstance(size, str) for size in cache_sizes)
    return [
        Point(
            method=method,
            cache_size=None if cache_size is None else amount_of(cache_size),
            cache_size_unit="bytes" if has_unit else None,
            fairness_weight=weight,
        )
        for method, cache_size, weight in product(
            study.methods or [problem.solver.method],
            cache_sizes,
            study.fairness_weights or [problem.objective.fairness_weight],
        )
    ]


def problem_at(point: Point, problem: Settings) -> Settings:
    """The problem with the point's settings. Its tables are shared, not copied."""
    objective = problem.objective.model_copy(update={"fairness_weight": point.fairness_weight})
    solver = problem.solver.model_copy(update={"method": point.method})
    cache_size = f"{point.cache_size:.15g} B" if point.cache_size_unit else point.cache_size
    return problem.model_copy(
        update={"cache_size": cache_size, "objective": objective, "solver": solver}
    )


def study_table(
    points: Sequence[StudyPoint], summaries: Sequence[PolicySummary | None]
) -> list[StudyRow]:
    """A row for each point. The summary is None for a point that has no policy."""
    return [_row(point, summary) for point, summary in zip(points, summaries, strict=True)]


def _row(point: StudyPoint, summary: PolicySummary | None) -> StudyRow:
    if summary is None:
        return StudyRow(**point.model_dump())
    baseline = summary.baselines.local_popularity
    return StudyRow(
        **summary.model_dump(include=set(StudyRow.model_fields)) | point.model_dump(),
        gain_over_local_popularity=summary.gain_over(baseline),
        **{f"placed_{key}": value for key, value in summary.placed},
        placed_gain_over_local_popularity=summary.placed.gain_over(baseline),
    )
