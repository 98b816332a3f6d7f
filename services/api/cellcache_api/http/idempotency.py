"""`Idempotency-Key` for routes with a small body or none. Uploads have `Submission.make_once`."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated
from uuid import UUID, uuid4

from fastapi import Depends, Request
from pydantic import BaseModel
from sqlalchemy.orm import Session

from cellcache.service.jobs.idempotency import reserve_key
from cellcache_api.uploads.receive import IdempotencyKey


@dataclass(frozen=True)
class Once:
    key: str | None
    route: str

    def make(self, session: Session, body: BaseModel | None, make: Callable[[UUID], None]) -> UUID:
        """Call `make` with a new id, unless an earlier request had this key."""
        made_id = new_id = uuid4()
        if self.key is not None:
            content = f"{self.route} {body and body.model_dump_json()}"
            fingerprint = hashlib.sha256(content.encode()).hexdigest()
            made_id = reserve_key(session, self.key, fingerprint, new_id)
        if made_id == new_id:
            make(new_id)
        return made_id


async def _once(request: Request, idempotency_key: IdempotencyKey = None) -> Once:
    return Once(idempotency_key, f"{request.method} {request.scope['path']}")


UsesOnce = Annotated[Once, Depends(_once)]
