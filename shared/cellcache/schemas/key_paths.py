"""The keys that a document may have, and which of them may name a file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias, get_args

from pydantic import BaseModel

from cellcache.schemas.tables import FileReference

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
