"""Large arrays and files, in chunks."""

from uuid import UUID, uuid4

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonObject, Row


class ArchiveRow(Row):
    """Named entries. An archive goes when either of its owners does.

    One that holds subscriber data has a `demand_version_id`, and is erased with that demand.
    """

    __tablename__ = "archives"

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4)
    role: Mapped[str]
    job_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("jobs.id", ondelete="CASCADE"), index=True
    )
    demand_version_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("demand_versions.id", ondelete="CASCADE"), index=True
    )
    format: Mapped[int]
    entries: Mapped[JsonObject]


class ArchiveChunkRow(Row):
    __tablename__ = "archive_chunks"

    archive_id: Mapped[UUID] = mapped_column(
        ForeignKey("archives.id", ondelete="CASCADE"), primary_key=True
    )
    position: Mapped[int] = mapped_column(primary_key=True)
    data: Mapped[bytes]
