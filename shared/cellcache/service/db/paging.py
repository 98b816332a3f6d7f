"""Keyset pagination, which skips and repeats no row when others are added or deleted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import Session

from cellcache.schemas.stored import Page
from cellcache.service.db.models import ListedRow

Item = TypeVar("Item")


@dataclass(frozen=True)
class PageRequest:
    limit: int = 50
    before_serial: int | None = None


def read_page(
    session: Session,
    query: Select[*tuple[Any, ...]],
    table: type[ListedRow],
    request: PageRequest,
    describe: Callable[[Any], Item],
) -> Page[Item]:
    """Return one page of `query`, newest `table` row first. `describe` converts each result."""
    query = query.add_columns(table.serial.label("cursor")).order_by(table.serial.desc())
    if request.before_serial is not None:
        query = query.where(table.serial < request.before_serial)
    rows = session.execute(query.limit(request.limit + 1)).all()
    shown = rows[: request.limit]
    return Page(
        items=[describe(row) for row in shown],
        next_cursor=str(shown[-1].cursor) if len(rows) > len(shown) else None,
    )
