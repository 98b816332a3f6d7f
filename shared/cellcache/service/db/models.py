"""What all tables have in common."""

from datetime import datetime
from typing import Any, ClassVar
from uuid import UUID, uuid4

from sqlalchemy import JSON, BigInteger, DateTime, Identity, MetaData, Text, func
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

JsonObject = dict[str, Any]
JsonList = list[Any]


class Row(DeclarativeBase):
    """Documents are `json`, not `jsonb`, which would reorder keys and respell numbers."""

    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[object, object]] = {
        str: Text(),
        datetime: DateTime(timezone=True),
        JsonObject: JSON(none_as_null=True),
        JsonList: JSON(none_as_null=True),
    }


class ListedRow(Row):
    """A row with a public id, which lists show newest first."""

    __abstract__ = True

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4, sort_order=-1)
    serial: Mapped[int] = mapped_column(BigInteger, Identity(), unique=True, sort_order=-1)
    created_at: Mapped[datetime] = mapped_column(
        server_default=func.clock_timestamp(), sort_order=-1
    )
