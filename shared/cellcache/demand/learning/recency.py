"""The settings that learning runs with, and how much each request counts."""

from dataclasses import dataclass

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.learning.history import RequestLog
from cellcache.schemas.demand import LearningModel

PLACE_SHARE: dict[LearningModel, float] = {"independent": 0, "blend": 0.5, "by_place": 1}
"""How much of a user's wishes in a cell is taken from their requests in that very cell."""

# Nothing fades entirely, so every user and site of the log keeps a share above 0.
_MOST_HALVINGS = 40
# Keeps one request, or none, from deciding whether a user counts as active.
_DOUBT_REQUESTS = 0.5


@dataclass(frozen=True)
class Choice:
    """`LearningSettings` with nothing left open. A half-life of `never` is infinite."""

    half_life_days: float
    activity_half_life_days: float
    model: LearningModel
    cell_shrinkage: float
    user_shrinkage: float


def faded(log: RequestLog, half_life_days: float) -> Floats:
    """(rows,) What each counts for, where one at the log's end counts 1."""
    halvings = np.maximum(log.day - log.day[-1], -_MOST_HALVINGS * half_life_days) / half_life_days
    return np.asarray(np.exp2(halvings, out=halvings) * log.count)


def liveliness(log: RequestLog, weights: Floats, half_life_days: float) -> Floats:
    """(users,) The factor that brings a user's share of `weights` to their share of late.

    People come and go faster than their tastes change, so a long memory of what a user wants can
    go with a short one of how much they ask.
    """
    users = len(log.user_ids)
    long_run = np.bincount(log.user, weights, users)
    lately = np.bincount(log.user, faded(log, half_life_days), users)
    expected = long_run * (lately.sum() / long_run.sum())
    return np.asarray((lately + _DOUBT_REQUESTS) / (expected + _DOUBT_REQUESTS))


def request_weights(log: RequestLog, choice: Choice) -> Floats:
    weights = faded(log, choice.half_life_days)
    if choice.activity_half_life_days != choice.half_life_days:
        weights *= liveliness(log, weights, choice.activity_half_life_days)[log.user]
    return weights
