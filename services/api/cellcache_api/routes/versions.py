"""What the routes that store a version share."""

from typing import TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Response

from cellcache.schemas.stored import Version
from cellcache_api.http.openapi import errors, with_location

Stored = TypeVar("Stored", bound=Version)

NEW_VERSION = with_location(201, "The new version.") | errors(404)


def with_version_location(stored: Stored, router: APIRouter, response: Response) -> Stored:
    name = quote(stored.name or "", safe="")
    response.headers["Location"] = f"{router.prefix}/{name}?version={stored.version}"
    return stored
