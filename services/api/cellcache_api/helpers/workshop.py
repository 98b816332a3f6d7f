"""What a chore is given, beside its argument."""

from dataclasses import dataclass

from cellcache.service.db.database import Database
from cellcache.settings import Settings


@dataclass(frozen=True)
class Workshop:
    settings: Settings
    database: Database
