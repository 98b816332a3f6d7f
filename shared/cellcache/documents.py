"""Parse the documents of `schemas` with readable errors, and list the keys that they allow."""

import difflib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, overload

from pydantic import BaseModel, TypeAdapter, ValidationError

from cellcache.errors import InputError, escape_surrogates
from cellcache.schemas.base import FileReference

Model = TypeVar("Model", bound=BaseModel)
KeyPath: TypeAlias = tuple[str, ...]
Fault = Mapping[str, Any]
"""One of pydantic's errors."""

_MAX_ECHO_CHARS = 40
_MAX_FAULTS = 100
_JSON_TYPES = {
    "dict_type": "an object",
    "model_type": "an object",
    "model_attributes_type": "an object",
    "list_type": "an array",
    "tuple_type": "an array",
    "string_type": "text",
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
}


@overload
def parse(model: type[Model], data: object, *, place: str = "") -> Model: ...
@overload
def parse(model: object, data: object, *, place: str = "") -> Any: ...
def parse(model: Any, data: object, *, place: str = "") -> Any:
    """Validate `data` as `model`, which may be a union. `place` prefixes the errors' paths."""
    try:
        return TypeAdapter(model).validate_python(data)
    except ValidationError as error:
        raise explain(error.errors(include_url=False), model, place=place) from None


def load_json(text: bytes, place: str) -> Any:
    """Like `json.loads`, but refuses a repeated key instead of keeping its last value."""

    def reject_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                name = _printable(key[:_MAX_ECHO_CHARS])
                raise InputError(place, f'has the key "{name}" twice in one object; give it once')
        return found

    return json.loads(text, object_pairs_hook=reject_repeated_keys)


def read_json(path: Path) -> object:
    """A JSON file's contents, in UTF-8, UTF-16 or UTF-32."""
    try:
        return load_json(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(str(path), f"can't be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(place, f"is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(str(path), "should be a JSON document, saved as UTF-8") from None


def explain(faults: Sequence[Fault], model: object, *, place: str = "") -> InputError:
    """The most informative of pydantic's errors for `model`, in plain words."""
    faults = faults[:_MAX_FAULTS]
    # A misspelt key is also reported as a missing one, so prefer the unknown key. Among a union's
    # branches, the one with the deepest error is most likely the one that was meant.
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    path, keys = _locate(fault, model)
    if path and len(path) < len(fault["loc"]) and fault["type"] != "extra_forbidden":
        branches = (other for other in faults if _locate(other, model)[0][: len(path)] == path)
        fault = max(branches, key=lambda other: len(other["loc"]))
        path, keys = _locate(fault, model)
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return InputError((place + steps).lstrip(".") or "document", _reason(fault, keys))


def _locate(fault: Fault, model: object) -> tuple[list[str | int], list[str]]:
    """The fault's path without the names of union branches, and the keys allowed at its end."""
    path: list[str | int] = []
    keys: list[str] = []
    models = list(_models_in(model))
    for number, step in enumerate(fault["loc"], start=1):
        tagged = [model for model in models if step in _tags_of(model)]
        if tagged and len(models) > 1:
            models = tagged
        elif isinstance(step, int):
            path.append(step)
        elif _is_key(step, fault, is_last=number == len(fault["loc"]), models=models):
            path.append(_printable(step))
            keys = [key for model in models for key in model.model_fields]
            fields = [model.model_fields[step] for model in models if step in model.model_fields]
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return path, keys


def _is_key(step: str, fault: Fault, *, is_last: bool, models: list[type[BaseModel]]) -> bool:
    if is_last and fault["type"] in ("extra_forbidden", "missing"):
        return True
    branch_names = {"str", "int", "float", "bool", *(model.__name__ for model in models)}
    return step not in branch_names and not any(mark in step for mark in ("<", "[", "constrained-"))


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _tags_of(model: type[BaseModel]) -> list[object]:
    """The values of the model's fields that allow just one: these select it from a union."""
    choices = (get_args(field.annotation) for field in model.model_fields.values())
    return [values[0] for values in choices if len(values) == 1]


def _reason(fault: Fault, keys: list[str]) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "missing":
        return "is missing"
    if kind == "extra_forbidden":
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), keys, n=1)
        hint = f"did you mean `{close[0]}`?" if close else f"the keys here are {', '.join(keys)}"
        return f"is not a known key; {hint}"
    if kind == "union_tag_not_found":
        return f"needs the key {context['discriminator']}"
    if kind == "union_tag_invalid":
        given = _echo(context["tag"])
        return f"{context['discriminator']} should be one of {context['expected_tags']}{given}"
    if kind == "value_error":
        return str(context["error"])
    if kind in _JSON_TYPES:
        return f"should be {_JSON_TYPES[kind]}{_echo(fault['input'])}"
    if kind == "string_too_short":
        return "should not be empty"
    return str(fault["msg"]).removeprefix("Input ") + _echo(fault["input"])


def _echo(value: object) -> str:
    """The offending value, where it is short and can be written as JSON."""
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    if isinstance(value, int) and abs(value) >= 10**_MAX_ECHO_CHARS:
        return ""
    if value is None or isinstance(value, str | int | float):
        text = _printable(json.dumps(value, ensure_ascii=False))
        return f", not {text}" if len(text) <= _MAX_ECHO_CHARS else ""
    return ""


def _printable(text: str) -> str:
    return escape_surrogates(text).replace("\0", "\\0")


@dataclass(frozen=True)
class Key:
    """One key of a document, and whether its value may be a file reference or a string."""

    path: KeyPath
    takes_file: bool
    takes_text: bool


@cache
def keys_of(model: object) -> dict[str, Key]:
    """Each key by its dotted path, and by every unambiguous suffix of that path.

    So `objective.metric` is also `metric`. If two keys share a suffix, the shorter path gets it.
    """
    keys = {key.path: key for key in _walk(model, ())}.values()
    candidates: dict[str, list[Key]] = {}
    for key in sorted(keys, key=lambda key: len(key.path)):
        for start in range(len(key.path)):
            candidates.setdefault(".".join(key.path[start:]), []).append(key)
    return {
        name: first
        for name, (first, *others) in candidates.items()
        if not others or len(others[0].path) > len(first.path)
    }


def table_keys(keys: Mapping[str, Key]) -> list[Key]:
    """The keys whose value may be a file."""
    return list(dict.fromkeys(key for key in keys.values() if key.takes_file))


def _walk(annotation: object, path: KeyPath) -> Iterator[Key]:
    for model in _union_members(annotation):
        if isinstance(model, type) and issubclass(model, BaseModel) and not _is_file(model):
            for name, field in model.model_fields.items():
                choices = list(_union_members(field.annotation))
                yield Key((*path, name), any(map(_is_file, choices)), str in choices)
                yield from _walk(field.annotation, (*path, name))


def _is_file(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, FileReference)


def _union_members(annotation: object) -> Iterator[object]:
    """The members of a union, however it is nested, but not the items of lists and dicts."""
    if getattr(annotation, "__origin__", None) in (list, tuple, dict):
        return
    yield annotation
    for argument in get_args(annotation):
        yield from _union_members(argument)
