"""The `objective` and `solver` parts of a problem document."""

from typing import Literal

from pydantic import Field

from cellcache.schemas.base import Document

Metric = Literal["rate", "success", "hit"]
Method = Literal[
    "auto",
    "algorithm1",
    "global_popularity",
    "local_popularity",
    "femtocaching",
    "femtocaching_preferences",
    "popularity_optimized",
]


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


class SolverSettings(Document):
    """How to look for the policy, and when to stop."""

    method: Method = "auto"
    time_limit_s: float = Field(default=600, gt=0)
    """Seconds for all of the solve except building geometry tables."""
    gap: float = Field(default=0.001, ge=0, lt=1)
    """`auto` stops once it has proven the policy to be within this share of the optimum."""
    tolerance: float = Field(default=1e-4, gt=0)
    """`algorithm1` stops once a step moves the probabilities by less than this."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes the search and the draw of the placement."""
    redraw: bool = False
    """Draw the placement from `seed` even where a site's current contents suit the policy."""
