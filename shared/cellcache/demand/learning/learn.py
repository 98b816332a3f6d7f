"""From a log to a demand, with a report of the settings that were used."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.demand.learning.back_test import back_test
from cellcache.demand.learning.estimate import estimate
from cellcache.demand.learning.history import History, from_days, on_grid
from cellcache.schemas.demand import LearningReport


def learn(history: History) -> Demand:
    """Demand over the log's own users and files, in their order."""
    log = on_grid(history.log)
    choice, scores = back_test(log, history.settings)
    report = LearningReport(
        requests=round(log.count.sum(dtype=np.float64)),
        first_request=from_days(log.day[0]),
        last_request=from_days(log.day[-1]),
        half_life_days=_or_never(choice.half_life_days),
        activity_half_life_days=_or_never(choice.activity_half_life_days),
        model=choice.model,
        cell_shrinkage=choice.cell_shrinkage,
        user_shrinkage=choice.user_shrinkage,
        set_by_user=list(history.settings.model_dump(exclude_none=True)),
        back_test=scores,
    )
    return replace(estimate(log, choice), learning=report, history=history)


def _or_never(half_life_days: float) -> float | Literal["never"]:
    return "never" if math.isinf(half_life_days) else half_life_days
