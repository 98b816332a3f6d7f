"""Names and immutable versions, as networks and demands both have them."""

from collections.abc import Callable
from typing import Any, TypeVar
from uuid import UUID

from sqlalchemy import JSON, Label, case, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from cellcache.schemas.stored import Page, Version
from cellcache.service.db.paging import PageRequest, read_page
from cellcache.service.db.rows.inputs import VersionRow
from cellcache.service.errors import NotFoundError

Stored = TypeVar("Stored", bound=VersionRow)
Item = TypeVar("Item")


def next_version(session: Session, table: type[VersionRow], name: str | None) -> int | None:
    """Take a name's next number. Other writers under that name wait for this transaction."""
    if name is None:
        return None
    names = table.names
    statement = (
        insert(names)
        .values(name=name, last_version=1)
        .on_conflict_do_update(
            index_elements=["name"], set_={"last_version": names.last_version + 1}
        )
    )
    return session.scalar(statement.returning(names.last_version))


def lock_name(session: Session, table: type[VersionRow], name: str) -> None:
    """Keep the newest version under `name` the newest, until this transaction ends."""
    session.get(table.names, name, with_for_update={"key_share": True})


def find_version(
    session: Session, table: type[Stored], name: str, version: int | None = None
) -> Stored:
    """That version, or else the newest."""
    query = select(table).where(table.name == name).order_by(table.version.desc()).limit(1)
    row = session.scalar(query if version is None else query.where(table.version == version))
    if row is not None:
        return row
    if version is not None:
        newest = find_version(session, table, name).version
        raise NotFoundError(
            f"The {table.noun} {name!r} has no version {version}; its newest is {newest}."
        )
    raise NotFoundError(
        f"No {table.noun} is stored as {name!r}. Store one with PUT /v1/{table.noun}s/{{name}}."
    )


def find_reference(session: Session, table: type[Stored], reference: str) -> Stored:
    """`reference` is a name, for its newest version, or `name@version`."""
    name, _, version = reference.partition("@")
    if version.isascii() and version.isdecimal() and len(version) < 10:
        return find_version(session, table, name, int(version))
    return find_version(session, table, reference)


def get_version(session: Session, table: type[Stored], version_id: UUID | None) -> Stored:
    row = None if version_id is None else session.get(table, version_id)
    if row is None:
        raise NotFoundError(f"There is no {table.noun} version {version_id}.")
    return row


def list_newest(
    session: Session,
    table: type[Stored],
    search: str | None,
    page: PageRequest,
    describe: Callable[[Stored], Item],
) -> Page[Item]:
    """The newest version of each name that contains `search`."""
    names = table.names
    query = select(table).join(names, names.name == table.name)
    query = query.where(names.last_version == table.version)
    if search:
        query = query.where(table.name.icontains(search, autoescape=True))
    return read_page(session, query, table, page, lambda row: describe(row[0]))


def list_versions(
    session: Session,
    table: type[Stored],
    name: str,
    page: PageRequest,
    describe: Callable[[Stored], Item],
) -> Page[Item]:
    find_version(session, table, name)
    query = select(table).where(table.name == name)
    return read_page(session, query, table, page, lambda row: describe(row[0]))


def common_fields(row: VersionRow) -> dict[str, Any]:
    return {field: getattr(row, field) for field in Version.model_fields}


def reference_column(table: type[VersionRow]) -> Label[Any]:
    """A `VersionReference` named `network` or `demand`, for a query that joins `table`."""
    fields = ("id", table.id, "name", table.name, "version", table.version)
    reference = func.json_build_object(*fields, type_=JSON)
    return case((table.id.is_not(None), reference)).label(table.noun)
