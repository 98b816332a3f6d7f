"""What a chore is given, beside its argument."""

from dataclasses import dataclass

from cellcache.settings import Settings
from cellcache.store.database import Database


@dataclass(frozen=True)
class Workshop:
    settings: Settings
    database: Database
