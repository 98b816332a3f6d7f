"""Idempotency keys, which make a request safe to send twice."""

from collections.abc import Callable
from datetime import timedelta
from hashlib import sha256
from uuid import UUID, uuid4

from sqlalchemy import delete, func
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.service.db.models import IdempotencyKeyRow

KEY_LIFETIME = timedelta(days=7)


def make_once(
    session: Session, key: str | None, content: Callable[[], str], make: Callable[[UUID], object]
) -> UUID:
    """Call `make` with a new id, unless an earlier request had this key. Returns the id made.

    `content` describes the request, to tell a repeat from another request with the same key.
    """
    made_id = new_id = uuid4()
    if key is not None:
        made_id = reserve_key(session, key, sha256(content().encode()).hexdigest(), new_id)
    if made_id == new_id:
        make(new_id)
    return made_id


def reserve_key(session: Session, key: str, fingerprint: str, new_id: UUID) -> UUID:
    """Return the id that `key` already stands for, or else reserve it for `new_id`.

    A repeat waits here until the first request has committed, or takes its place if it failed.
    """
    statement = (
        insert(IdempotencyKeyRow)
        .values(key=key, fingerprint=fingerprint, made_id=new_id)
        .on_conflict_do_update(index_elements=["key"], set_={"key": key})
        .returning(IdempotencyKeyRow.fingerprint, IdempotencyKeyRow.made_id)
    )
    first_fingerprint, made_id = session.execute(statement).one()
    if first_fingerprint != fingerprint:
        raise InputError(
            "Idempotency-Key", "was already used for another request; give each its own key"
        )
    return made_id


def forget_old_keys(session: Session) -> None:
    is_old = IdempotencyKeyRow.created_at < func.now() - KEY_LIFETIME
    session.execute(delete(IdempotencyKeyRow).where(is_old))
