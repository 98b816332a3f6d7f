"""Checking a document, with errors that name the place and say what would be right."""

import difflib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, overload

from pydantic import BaseModel, TypeAdapter, ValidationError

from cellcache.errors import InputError
from cellcache.schemas.base import FileReference

Model = TypeVar("Model", bound=BaseModel)
Fault = Mapping[str, Any]
"""One of pydantic's errors."""

_LONGEST_ECHO = 40
_MOST_FAULTS = 100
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
    """`data` as a `model`, which may be a union. `place` is where it lies in a larger document."""
    try:
        return TypeAdapter(model).validate_python(data)
    except ValidationError as error:
        raise explain(error.errors(include_url=False), model, place=place) from None


def load_json(text: bytes, place: str) -> Any:
    """As `json.loads`, which would silently keep only the last value of a repeated key."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                name = _printable(key[:_LONGEST_ECHO])
                raise InputError(place, f'has the key "{name}" twice in one object; give it once')
        return found

    return json.loads(text, object_pairs_hook=without_repeats)


def read_json(path: Path) -> object:
    """A JSON file's contents, in any encoding that JSON has been saved in."""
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
    """The most telling of pydantic's errors for `model`, in plain words."""
    faults = faults[:_MOST_FAULTS]
    # A misspelt key also shows as a missing one, and of a union's branches the deepest is meant.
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
    if isinstance(value, int) and abs(value) >= 10**_LONGEST_ECHO:
        return ""
    if value is None or isinstance(value, str | int | float):
        text = _printable(json.dumps(value, ensure_ascii=False))
        return f", not {text}" if len(text) <= _LONGEST_ECHO else ""
    return ""


def _printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


KeyPath: TypeAlias = tuple[str, ...]


@dataclass(frozen=True)
class Key:
    path: KeyPath
    takes_file: bool
    takes_text: bool


@cache
def keys_of(model: object) -> dict[str, Key]:
    """Each key by its dotted path, and by every end of that path which is not ambiguous.

    So `objective.metric` is also `metric`. Where ends clash, the shortest path has the name.
    """
    keys = {key.path: key for key in _walk(model, ())}.values()
    rivals: dict[str, list[Key]] = {}
    for key in sorted(keys, key=lambda key: len(key.path)):
        for start in range(len(key.path)):
            rivals.setdefault(".".join(key.path[start:]), []).append(key)
    return {
        name: first
        for name, (first, *others) in rivals.items()
        if not others or len(others[0].path) > len(first.path)
    }


def table_keys(keys: Mapping[str, Key]) -> list[Key]:
    """Those whose value may be a file."""
    return list(dict.fromkeys(key for key in keys.values() if key.takes_file))


def _walk(annotation: object, path: KeyPath) -> Iterator[Key]:
    for model in _choices(annotation):
        if isinstance(model, type) and issubclass(model, BaseModel) and model is not FileReference:
            for name, field in model.model_fields.items():
                choices = list(_choices(field.annotation))
                yield Key((*path, name), FileReference in choices, str in choices)
                yield from _walk(field.annotation, (*path, name))


def _choices(annotation: object) -> Iterator[object]:
    """The members of a union, however it is wrapped; but not what lists and tables hold."""
    if getattr(annotation, "__origin__", None) in (list, tuple, dict):
        return
    yield annotation
    for argument in get_args(annotation):
        yield from _choices(argument)
