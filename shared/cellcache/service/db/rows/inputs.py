"""Networks and demands: their names, and the immutable versions under each."""

from datetime import datetime
from typing import ClassVar

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonList, JsonObject, ListedRow, Row


class NameRow(Row):
    """Hands out version numbers. Its lock puts writers under one name in a line."""

    __abstract__ = True

    name: Mapped[str] = mapped_column(primary_key=True)
    last_version: Mapped[int]


class NetworkRow(NameRow):
    __tablename__ = "networks"


class DemandRow(NameRow):
    __tablename__ = "demands"


class VersionRow(ListedRow):
    """One that came inside a job's document has neither name nor version."""

    __abstract__ = True

    noun: ClassVar[str]
    names: ClassVar[type[NameRow]]

    name: Mapped[str | None]
    version: Mapped[int | None]
    warnings: Mapped[JsonList]
    columns: Mapped[JsonObject]


class NetworkVersionRow(VersionRow):
    __tablename__ = "network_versions"
    __table_args__ = (UniqueConstraint("name", "version"),)

    noun = "network"
    names = NetworkRow

    name: Mapped[str | None] = mapped_column(ForeignKey("networks.name"))
    layout: Mapped[str]
    mast_count: Mapped[int]
    description: Mapped[JsonObject] = mapped_column(deferred=True)
    document: Mapped[JsonObject] = mapped_column(deferred=True)
    """A network document with its files inlined."""
    site_index: Mapped[dict[str, int]] = mapped_column(JSONB, deferred=True)
    """The number of the mast for each id that names one."""


class DemandVersionRow(VersionRow):
    """Holds nothing about any one subscriber: that lies in archives, which can be erased."""

    __tablename__ = "demand_versions"
    __table_args__ = (UniqueConstraint("name", "version"),)

    noun = "demand"
    names = DemandRow

    name: Mapped[str | None] = mapped_column(ForeignKey("demands.name"))
    summary: Mapped[JsonObject]
    erased_at: Mapped[datetime | None]
