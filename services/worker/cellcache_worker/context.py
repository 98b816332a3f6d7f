"""What a kind of job is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.schemas.policy import Progress
from cellcache.service.db.database import Database
from cellcache.settings import Settings
from cellcache_worker.geometry import SharedGeometry


@dataclass(frozen=True)
class JobContext:
    id: UUID
    settings: Settings
    database: Database
    """For reading. An attempt may be cut short or repeated, so it writes only in `WriteResult`."""
    geometry: SharedGeometry
    report: Callable[[Progress], None]
    """Cheap: the heartbeat writes the latest report."""
    should_stop: Callable[[], bool]
    """Once true, raise `CancelledError`. Work that goes on is ended by force."""


WriteResult: TypeAlias = Callable[[Session], object]
"""Runs in the transaction that ends the job, which commits only if the claim still holds.

If it creates children (`NewJob.parent_id`), the job waits for them and its `Work` is called again.
"""

Work: TypeAlias = Callable[[JobContext], WriteResult]
"""A `CellcacheError` fails the job with that message."""
