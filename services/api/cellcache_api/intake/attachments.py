"""Pointing each table of a document at the uploaded file that is meant for it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellcache.documents import Key, table_keys
from cellcache_api.intake.draft import Draft, given_twice
from cellcache_api.uploads.upload import Part


def attach_files(draft: Draft, keys: Mapping[str, Key], files: list[Part]) -> dict[str, Path]:
    """The files that found a table, under names that their owner will know in a message."""
    paths: dict[str, Path] = {}
    for table in table_keys(keys):
        reference = as_reference(draft.get(table.path))
        part = _file_for(table, reference, keys, files)
        if part is None:
            continue
        if reference is None:
            raise given_twice(table.path)
        label = part.filename or ".".join(table.path)
        if paths.setdefault(label, part.path) != part.path:
            label = f"{label} ({table.path[-1]})"
            paths[label] = part.path
        draft.replace(table.path, reference | {"path": label})
    return paths


def as_reference(value: object) -> dict[str, Any] | None:
    """What a table's value says of its file, which may be nothing. None if it is written out."""
    if value is None or isinstance(value, str):
        return {"path": value} if value else {}
    if not isinstance(value, dict) or any(isinstance(inner, list) for inner in value.values()):
        return None
    return value


def table_by_filename(part: Part, keys: Mapping[str, Key]) -> Key | None:
    """`Sites.csv` is meant for `sites`."""
    key = keys.get(_last_step(part.filename or "").partition(".")[0].lower())
    return key if key is not None and key.takes_file else None


def _file_for(
    table: Key, reference: dict[str, Any] | None, keys: Mapping[str, Key], files: list[Part]
) -> Part | None:
    """A part's name counts most, then what the document names, then a file's own name."""
    found = [part for part in files if keys.get(part.name or "") == table]
    if reference is not None and "path" in reference:
        named = str(reference["path"])
        found += [part for part in files if named in (part.filename, part.name)]
        found += [part for part in files if _last_step(part.filename or "") == _last_step(named)]
    elif reference is not None:
        unnamed = [part for part in files if part.name not in keys]
        found += [part for part in unnamed if table_by_filename(part, keys) == table]
    return found[0] if found else None


def _last_step(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]
