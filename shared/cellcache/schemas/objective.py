"""The `objective` part of a problem document."""

from typing import Literal

from pydantic import Field

from cellcache.schemas.base import Document

Metric = Literal["rate", "success", "hit"]


class Objective(Document):
    """What a policy is worth: (1 - weight) x the mean user's utility + weight x the worst's."""

    metric: Metric = "rate"
    """`rate` is in Mbit/s. `success` and `hit` are shares of requests."""
    sinr_threshold_db: float = Field(default=-5, ge=-100, le=100)
    """For `success`: the SINR, in dB, that a download from a cache must exceed."""
    rate_threshold_mbps: float | None = Field(default=None, gt=0)
    """For `success`: a rate, in Mbit/s, to exceed in place of the SINR threshold."""
    fairness_weight: float = Field(default=0, ge=0, le=1)
    """0 maximises the mean over requests, and 1 the worst user's utility."""
    fairness_tail: float = Field(default=0, ge=0, le=1)
    """The share of users whose mean stands for the worst. 0 means the single worst user."""
