"""Requests to one service: its address and key, retries, and answers as documents or errors."""

import ipaddress
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Self, TypeVar
from urllib.parse import quote
from uuid import uuid4

import httpx
from pydantic import BaseModel, ValidationError

from cellcache.client.errors import ServiceError, UnreachableError
from cellcache.client.retries import PASSING_STATUSES, Retries
from cellcache.client.uploads import DocumentSource, document_body
from cellcache.errors import InputError
from cellcache.schemas.problem_details import ProblemDetails
from cellcache.schemas.stored import Page
from cellcache.version import __version__

Answer = TypeVar("Answer", bound=BaseModel)

DEFAULT_URL = "http://127.0.0.1:8000"

_CONNECT_TIMEOUT_S = 10
# The service answers an upload only once it has read it all, and learned from it.
_UPLOAD_TIMEOUT_S = 3600
_PAGE_SIZE = 100


class Connection:
    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        retry_s: float = 60,
        timeout_s: float = 60,
    ) -> None:
        """`url` and `key` default to `CELLCACHE_URL` and `CELLCACHE_KEY`.

        A request is sent again for `retry_s` after its first failure, if that may pass.
        One that meets silence for `timeout_s` has failed; an upload has an hour.
        """
        address = _address(url or os.environ.get("CELLCACHE_URL") or DEFAULT_URL)
        key = os.environ.get("CELLCACHE_KEY", "") if key is None else key
        self._retry_s = retry_s
        self._timeout_s = timeout_s
        self._url = str(address.copy_with(username=None, password=None)).rstrip("/")
        self._http = httpx.Client(
            base_url=address,
            headers={"User-Agent": f"cellcache/{__version__}", **_authorization(key)},
            timeout=_timeout(timeout_s),
            # A proxy that the environment names can't reach this machine's own ports.
            trust_env=not _is_loopback(address.host),
        )

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _get(self, model: type[Answer], path: str, **query: object) -> Answer:
        return self._call(model, "GET", path, query=query)

    def _list(self, page: type[Page[Answer]], path: str, **query: object) -> Iterator[Answer]:
        cursor = None
        while True:
            found = self._get(page, path, limit=_PAGE_SIZE, cursor=cursor, **query)
            yield from found.items
            if (cursor := found.next_cursor) is None:
                return

    def _upload(
        self,
        model: type[Answer],
        method: str,
        path: str,
        document: tuple[DocumentSource, object],
        idempotency_key: str | None = None,
    ) -> Answer:
        """`document` comes with its model, which tells where it may name files."""
        timeout = _timeout(max(self._timeout_s, _UPLOAD_TIMEOUT_S))
        with document_body(*document) as body:
            return self._call(
                model, method, path, idempotency_key=idempotency_key, timeout=timeout, **body
            )

    def _call(self, model: type[Answer], method: str, path: str, **options: Any) -> Answer:
        response = self._send(method, path, **options)
        try:
            return model.model_validate_json(response.content)
        except ValidationError as error:
            raise self._strange(
                response, f"with no {model.__name__} that this client knows"
            ) from error

    def _send(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        idempotency_key: str | None = None,
        **options: Any,
    ) -> httpx.Response:
        """Every try carries the same Idempotency-Key, so that the service acts once."""
        if method != "GET":
            key = _header_value(idempotency_key or str(uuid4()), "idempotency_key")
            headers = {**(headers or {}), "Idempotency-Key": key}
        params = {name: str(value) for name, value in (query or {}).items() if value is not None}
        request = self._http.build_request(method, path, params=params, headers=headers, **options)
        retries = Retries(self._retry_s)
        response = self._answer(request, retries)
        is_done_by_lost_try = method == "DELETE" and retries.count and response.status_code == 404
        if not response.is_success and not is_done_by_lost_try:
            raise self._refusal(response)
        return response

    def _answer(self, request: httpx.Request, retries: Retries) -> httpx.Response:
        while True:
            try:
                response = self._http.send(request)
            except httpx.RequestError as error:
                if not retries.pause(None):
                    raise UnreachableError(
                        f"No answer from the service at {self._url} "
                        f"({str(error) or type(error).__name__}). Is it running, and is that its "
                        "address? `cellcache serve` starts one, and CELLCACHE_URL names another."
                    ) from error
            else:
                if response.status_code not in PASSING_STATUSES or not retries.pause(response):
                    return response

    def _refusal(self, response: httpx.Response) -> ServiceError:
        try:
            return ServiceError(ProblemDetails.model_validate_json(response.content))
        except ValidationError:
            target = response.headers.get("Location")
            return self._strange(response, f"to {target}" if target else "not as cellcache would")

    def _strange(self, response: httpx.Response, how: str) -> ServiceError:
        """From a proxy, or from something else at that address."""
        status, title = response.status_code, response.reason_phrase
        detail = f"{self._url} answered {status} {title}, {how}. Check the address and any proxy."
        return ServiceError(
            ProblemDetails(title=title, status=status, code="unexpected_answer", detail=detail)
        )


def step(name: object, *, slashes: bool = False) -> str:
    """A name or an id as one step of a path, so that it can't lead to another route."""
    text = str(name)
    if not text or ("/" in text and not slashes):
        raise InputError("", f"{text!r} is no name or id: those are not empty, and hold no `/`")
    return quote(text, safe="", errors="replace").replace(".", "%2E")


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url.strip())
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    raise InputError("url", f"should be an address such as {DEFAULT_URL}")


def _authorization(key: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {_header_value(key, 'key')}"} if key.strip() else {}


def _header_value(text: str, place: str) -> str:
    """httpx would refuse it too, but with the secret in its message."""
    value = text.strip()
    if not (value.isascii() and value.isprintable()):
        raise InputError(place, "should be plain ASCII, on one line")
    return value


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _timeout(silence_s: float) -> httpx.Timeout:
    return httpx.Timeout(silence_s, connect=min(silence_s, _CONNECT_TIMEOUT_S))
