"""Making a request safe to send twice."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import delete, func
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.service.db.rows.jobs import IdempotencyKeyRow

KEY_LIFETIME = timedelta(days=7)


def reserve_key(session: Session, key: str, fingerprint: str, new_id: UUID) -> UUID:
    """The id of what `key` stands for. If that is `new_id`, make it in this transaction.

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
