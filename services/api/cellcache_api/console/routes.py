"""Serving the console and the API's reference. Neither holds data, so neither needs a key."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.staticfiles import StaticFiles

from cellcache.example import example_folder
from cellcache_api.resources import UsesResources

router = APIRouter(include_in_schema=False)

_FILES = StaticFiles(directory=Path(__file__).with_name("static"))
_EXAMPLES = StaticFiles(directory=example_folder().parent, check_dir=False)
_READING = ["GET", "HEAD"]

_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; style-src 'self'"
)
# The reference's viewer styles its elements inline. It shows only the service's own schema.
_REFERENCE_POLICY = f"{_POLICY} 'unsafe-inline'"


@router.api_route("/", methods=_READING)
async def get_console(request: Request) -> Response:
    return await _serve(_FILES, "index.html", request)


@router.api_route("/docs", methods=_READING)
async def get_reference(request: Request) -> Response:
    return await _serve(_FILES, "reference.html", request, _REFERENCE_POLICY)


@router.get("/console/needs-key")
async def get_need_for_key(resources: UsesResources) -> bool:
    """Lets the console ask for a key without first being refused, which the log would show."""
    return not await resources.keyring.is_keyless()


@router.api_route("/console/examples/{path:path}", methods=_READING)
async def get_example_file(path: str, request: Request) -> Response:
    return await _serve(_EXAMPLES, path, request)


@router.api_route("/console/{path:path}", methods=_READING)
async def get_console_file(path: str, request: Request) -> Response:
    return await _serve(_FILES, path, request)


async def _serve(
    files: StaticFiles, path: str, request: Request, policy: str = _POLICY
) -> Response:
    response = await files.get_response(path, request.scope)
    response.headers["Content-Security-Policy"] = policy
    response.headers["Referrer-Policy"] = "same-origin"
    # Always revalidated by ETag, so that no browser mixes the modules of two versions.
    response.headers["Cache-Control"] = "no-cache"
    return response
