"""Who may call the API."""

import hashlib
import hmac
from typing import Annotated

from fastapi import Depends
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from cellcache_api.problems import ProblemError, problem
from cellcache_api.service import UsesService

_bearer = HTTPBearer(auto_error=False, scheme_name="key", description="An API key.")


async def require_key(
    service: UsesService,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> None:
    """Lets everyone in while no key is set."""
    keys = service.settings.api_keys
    if not keys:
        return
    if credentials is None:
        detail = "Send an API key, as the header `Authorization: Bearer KEY`."
        raise ProblemError(problem(401, "key_missing", detail))
    given = _digest(credentials.credentials)
    if not sum(hmac.compare_digest(given, _digest(key)) for key in keys):
        raise ProblemError(problem(401, "key_unknown", "This API key is not known."))


def _digest(key: str) -> bytes:
    """Of one length, so that a comparison's time tells nothing of the key's."""
    return hashlib.sha256(key.encode()).digest()
