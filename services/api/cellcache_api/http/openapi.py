"""Describing routes for the OpenAPI schema."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from cellcache.documents import keys_of, table_keys
from cellcache.schemas.problem_details import ProblemDetails
from cellcache_api.http import examples
from cellcache_api.http.errors import MEDIA_TYPE

Responses = dict[int | str, dict[str, Any]]

_REFERENCE = "#/components/schemas/{model}"
DESCRIPTION = """\
Store a network and a demand, submit a job and activate its policy, by hand or on a schedule.

- Utility is in Mbit/s for the metric `rate`, and a share of requests for `success` and `hit`.
- Sizes count files, or are in the unit of the catalog's `size`. Other names end in their unit.
- Errors are RFC 9457 problem documents. Every answer has an `X-Request-ID`, as the logs do.
"""

_KEY_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "An API key. Each route lists the scopes that it takes.",
}
_MEANINGS = {
    400: "The request is malformed.",
    401: "The key is missing or unknown.",
    403: "The key doesn't allow this; or there are no keys, and the request is from elsewhere.",
    404: "Nothing has that id or name.",
    409: "The request doesn't fit the present state.",
    410: "The subscriber data has been erased.",
    413: "The request is past a limit, which the answer names.",
    415: "The body's encoding is not supported.",
    422: "Bad input. `place` names the field, or the file, row and column.",
    429: "Too much is waiting already. Try again after `Retry-After` seconds.",
    503: "The service can't do this now. Try again after `Retry-After` seconds.",
}


def errors(*statuses: int) -> Responses:
    """Describe error responses, for a route's or a router's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="ProblemDetails")}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def describe_keyed(route: APIRoute, scopes: Sequence[str]) -> None:
    """Add the errors and the security scheme that all routes with a key share."""
    extra = route.openapi_extra or {}
    statuses = [401, 403, 422, 503]
    if route.body_field is not None or "requestBody" in extra:
        statuses += [400, 413, 415]
    if route.status_code == HTTPStatus.ACCEPTED:
        statuses.append(429)
    route.operation_id = route.name
    route.responses = errors(*statuses) | route.responses
    route.openapi_extra = extra | {"security": [{"key": [scope]} for scope in scopes]}


def with_location(status: int, description: str) -> Responses:
    header = {"description": "Where to read it.", "schema": {"type": "string"}}
    return {status: {"description": description, "headers": {"Location": header}}}


def upload_body(model: Any) -> dict[str, Any]:
    """Describe an `Uploaded` body that holds `model`, for a route's `openapi_extra`."""
    file = {"type": "string", "format": "binary"}
    parts = {key.path[-1]: file for key in table_keys(keys_of(model))} | {
        "document": {"type": "string", "description": "The rest of the document, as JSON."}
    }
    content = {
        "application/json": {"schema": TypeAdapter(model).json_schema(ref_template=_REFERENCE)},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts}},
    }
    description = (
        "The document as JSON, or as a form: a file for each table, and the other settings in "
        "`document` or as fields of their own. Either may come with `Content-Encoding: gzip`."
    )
    return {"requestBody": {"required": True, "description": description, "content": content}}


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            _complete(super().openapi())
        return super().openapi()


def _complete(schema: dict[str, Any]) -> None:
    """Add the keys and upload bodies, which FastAPI doesn't know since it handles neither."""
    schema["components"]["securitySchemes"] = {"key": _KEY_SCHEME}
    known = schema["components"]["schemas"]
    known["ProblemDetails"] = ProblemDetails.model_json_schema()
    for operations in schema["paths"].values():
        for operation in operations.values():
            for body in operation.get("requestBody", {}).get("content", {}).values():
                known.update(body["schema"].pop("$defs", {}) | known)
            _add_examples(operation)
            _add_retry_after(operation["responses"])


def _add_examples(operation: dict[str, Any]) -> None:
    if (body := examples.BODIES.get(operation["operationId"])) is not None:
        operation["requestBody"]["content"]["application/json"]["example"] = body
    for parameter in operation.get("parameters", ()):
        if parameter["in"] == "path" and parameter["name"] in examples.PATH_PARAMETERS:
            parameter["example"] = examples.PATH_PARAMETERS[parameter["name"]]


def _add_retry_after(responses: dict[str, Any]) -> None:
    header = {"description": "Seconds to wait.", "required": True, "schema": {"type": "integer"}}
    for status in responses.keys() & {"429", "503"}:
        responses[status]["headers"] = {"Retry-After": header}
