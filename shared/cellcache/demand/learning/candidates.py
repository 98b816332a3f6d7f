"""The settings that a back-test chooses among."""

import math
from dataclasses import dataclass
from typing import Literal, Self, SupportsIndex

import numpy as np

from cellcache.demand.learning.history import RequestLog
from cellcache.demand.learning.recency import Choice
from cellcache.demand.weights import summed
from cellcache.schemas.demand import LearningModel, LearningSettings

_HALVINGS_OF_SPAN = 7
_ACTIVITY_SPEEDS = (4, 16)
# A policy serves a whole day, so a shorter memory would only learn the log's last evening.
_SHORTEST_DAYS = 0.5
# Never 0, so that global popularity fills a cache that its cell's history can't.
_CELL_SHRINKAGES = (0.3, 3, 30, 100, 300, 1_000, 10_000, 100_000)
_USER_SHRINKAGES = (0.3, 1, 3, 10, 30, 100, 300)
# Spreading each user's files over each of their sites is also what every sweep of a solve costs.
_MOST_SPREAD = 300_000_000
_MOST_BLENDED_VISITS = 4_000_000


@dataclass(frozen=True)
class Candidates:
    """Each list is in order, and has one entry where the user has set it."""

    half_lives: list[float]
    activity_half_lives: list[list[float]]
    """For each of `half_lives`."""
    models: list[LearningModel]
    cell_shrinkages: list[float]
    user_shrinkages: list[float]

    @classmethod
    def for_log(cls, log: RequestLog, given: LearningSettings) -> Self:
        span_days = float(log.day[-1] - log.day[0])
        shortest = _SHORTEST_DAYS if span_days >= 2 * _SHORTEST_DAYS else 0
        half_lives = [math.inf]
        if given.half_life_days is not None:
            half_lives = [_days(given.half_life_days)]
        elif span_days > 0:
            steps = span_days / 2.0 ** np.arange(1, _HALVINGS_OF_SPAN + 1)
            half_lives += sorted({_rounded(max(days, shortest)) for days in steps}, reverse=True)

        def for_activity(half_life: float) -> list[float]:
            if given.activity_half_life_days is not None:
                return [_days(given.activity_half_life_days)]
            if len(half_lives) == 1:
                return [half_life]
            faster = (min(half_life, span_days) / speed for speed in _ACTIVITY_SPEEDS)
            return [half_life, *(_rounded(max(days, shortest)) for days in faster)]

        return cls(
            half_lives,
            [for_activity(half_life) for half_life in half_lives],
            _affordable_models(log) if given.model is None else [given.model],
            _unless_given(_CELL_SHRINKAGES, given.cell_shrinkage),
            _unless_given(_USER_SHRINKAGES, given.user_shrinkage),
        )

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return (
            len(self.half_lives),
            len(self.activity_half_lives[0]),
            len(self.models),
            len(self.cell_shrinkages),
        )

    def at(self, *index: SupportsIndex) -> Choice:
        half_life, activity, model, shrinkage = index
        return Choice(
            self.half_lives[half_life],
            self.activity_half_lives[half_life][activity],
            self.models[model],
            self.cell_shrinkages[shrinkage],
            self.user_shrinkages[len(self.user_shrinkages) // 3],
        )

    def cautious(self) -> Choice:
        """For a log too short to test on: no forgetting, both models, and a little shrinkage."""
        return self.at(0, 0, len(self.models) // 2, min(1, len(self.cell_shrinkages) - 1))


def _affordable_models(log: RequestLog) -> list[LearningModel]:
    users, ones = len(log.user_ids), np.ones(len(log))
    sites, files = (
        np.diff(summed(log.user, codes, ones, (users, len(ids))).indptr).astype(np.int64)
        for codes, ids in ((log.place, log.site_ids), (log.file, log.file_ids))
    )
    if sites @ files > _MOST_SPREAD:
        return ["by_place"]
    if sites.sum() > _MOST_BLENDED_VISITS:
        return ["independent", "by_place"]
    return ["independent", "blend", "by_place"]


def _unless_given(steps: tuple[float, ...], given: float | None) -> list[float]:
    return list(steps) if given is None else [given]


def _days(half_life: float | Literal["never"]) -> float:
    return math.inf if half_life == "never" else half_life


def _rounded(days: float) -> float:
    return float(f"{days:.2g}")
