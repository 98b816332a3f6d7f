"""Builds a request's body from a document and the files that it names."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from pydantic_core import to_jsonable_python

from cellcache.documents import KeyPath, keys_of, read_json, table_keys
from cellcache.errors import InputError
from cellcache.readers.sources import local_files
from cellcache.schemas.sizes import is_size

# The service detects a file's format from its content.
_FILE_TYPE = "application/octet-stream"

DocumentSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A JSON file (its paths are relative to it), or a mapping (relative to the working directory)."""


def read_document(source: DocumentSource, model: object) -> dict[str, Any]:
    """Read a document, and make the paths in it relative to the working directory."""
    if isinstance(source, Mapping):
        return dict(source)
    document = read_json(Path(source))
    if not isinstance(document, dict):
        raise InputError(os.fspath(source), "should hold a JSON object")
    for keys, name in list(_named_files(document, model)):
        *outer, last = keys
        _value_at(document, tuple(outer))[last] = str(Path(source).parent / name)
    return document


@contextmanager
def document_body(source: DocumentSource, model: object) -> Iterator[dict[str, Any]]:
    """Yield the body as arguments for httpx, which streams the files and rewinds them to retry."""
    document = read_document(source, model)
    text = json.dumps(document, default=_to_json_value, separators=(",", ":")).encode()
    with ExitStack() as opened:
        parts: dict[str, Any] = {}
        for keys, name in _named_files(document, model):
            table = ".".join(keys).removesuffix(".path")
            # A name on disk need not be valid UTF-8.
            label = Path(name).name.encode(errors="replace").decode()
            parts[table] = (label, opened.enter_context(_open_for_upload(name)), _FILE_TYPE)
        if parts:
            yield {"files": {"document": (None, text, "application/json"), **parts}}
        else:
            yield {"content": text, "headers": {"Content-Type": "application/json"}}


def _named_files(document: Mapping[str, Any], model: object) -> Iterator[tuple[KeyPath, str]]:
    """Each file's name, and the keys that lead to it."""
    for table in table_keys(keys_of(model)):
        for keys in (table.path, (*table.path, "path")):
            name = _value_at(document, keys)
            if keys[-1] == "fill_budget" and isinstance(name, str) and is_size(name):
                continue
            if isinstance(name, str | os.PathLike) and os.fspath(name):
                yield keys, os.fspath(name)


def _value_at(value: Any, keys: KeyPath) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


@contextmanager
def _open_for_upload(name: str) -> Iterator[BinaryIO]:
    path = Path(name)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(name, "is a pipe or a device, which a retry can't read again; save it")
    with local_files(Path.cwd())(name).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            yield file
        except Exception as error:
            # A size that no longer matches Content-Length makes httpx raise an obscure error.
            if os.fstat(file.fileno()).st_size != size:
                raise InputError(name, "changed while it was sent; send a finished copy") from error
            raise


def _to_json_value(value: object) -> object:
    """Convert what `json` can't write: numpy arrays and numbers, paths, times and UUIDs."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else to_jsonable_python(value)
