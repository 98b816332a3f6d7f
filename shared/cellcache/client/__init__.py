"""A typed client for a running service. It loads httpx and pydantic, and nothing numerical.

The names here are public. The modules within are not.
"""

from cellcache.client.client import Client
from cellcache.client.errors import JobFailedError, ServiceError, UnreachableError
from cellcache.formats.documents.evaluation import Evaluation
from cellcache.formats.documents.jobs import Job
from cellcache.formats.documents.policy import Progress
from cellcache.formats.documents.replay import ReplayReport
from cellcache.formats.documents.rollout import (
    ActivePolicy,
    Manifest,
    RolloutStatus,
    SiteChanges,
    SiteStatus,
)
from cellcache.formats.documents.schedules import Schedule, ScheduleRun
from cellcache.formats.documents.stored import (
    ListedNetwork,
    PlacementTable,
    ProbabilityTable,
    StoredDemand,
    StoredNetwork,
    StoredPolicy,
)
from cellcache.formats.documents.study import Study

__all__ = [
    "ActivePolicy",
    "Client",
    "Evaluation",
    "Job",
    "JobFailedError",
    "ListedNetwork",
    "Manifest",
    "PlacementTable",
    "ProbabilityTable",
    "Progress",
    "ReplayReport",
    "RolloutStatus",
    "Schedule",
    "ScheduleRun",
    "ServiceError",
    "SiteChanges",
    "SiteStatus",
    "StoredDemand",
    "StoredNetwork",
    "StoredPolicy",
    "Study",
    "UnreachableError",
]
