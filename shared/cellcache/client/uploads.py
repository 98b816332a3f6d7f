"""A document and the files that it names, as a request's body."""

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

# The service knows a format by its content.
_FILE_TYPE = "application/octet-stream"

DocumentSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A JSON file, whose files lie relative to it; or a mapping, with the working directory for it."""


def read_document(source: DocumentSource, model: object) -> dict[str, Any]:
    """The document, with its files named so that the working directory finds them."""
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
    """Arguments for httpx, which streams the files, and does so from their start at each retry."""
    document = read_document(source, model)
    text = json.dumps(document, default=_as_plain, separators=(",", ":")).encode()
    with ExitStack() as opened:
        parts: dict[str, Any] = {}
        for keys, name in _named_files(document, model):
            table = ".".join(keys).removesuffix(".path")
            # A name on disk need not be valid UTF-8.
            label = Path(name).name.encode(errors="replace").decode()
            parts[table] = (label, opened.enter_context(_steady_file(name)), _FILE_TYPE)
        if parts:
            yield {"files": {"document": (None, text, "application/json"), **parts}}
        else:
            yield {"content": text, "headers": {"Content-Type": "application/json"}}


def _named_files(document: Mapping[str, Any], model: object) -> Iterator[tuple[KeyPath, str]]:
    """Each file's name, and the keys that lead to it."""
    for table in table_keys(keys_of(model)):
        for keys in (table.path, (*table.path, "path")):
            name = _value_at(document, keys)
            if isinstance(name, str | os.PathLike) and os.fspath(name):
                yield keys, os.fspath(name)


def _value_at(value: Any, keys: KeyPath) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


@contextmanager
def _steady_file(name: str) -> Iterator[BinaryIO]:
    path = Path(name)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(name, "is a pipe or a device, which a retry can't read again; save it")
    with local_files(Path.cwd())(name).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            yield file
        except Exception as error:
            # Its length was announced, and httpx passes on what its HTTP parser then raises.
            if os.fstat(file.fileno()).st_size != size:
                raise InputError(name, "changed while it was sent; send a finished copy") from error
            raise


def _as_plain(value: object) -> object:
    """numpy's arrays and numbers, paths, times and ids."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else to_jsonable_python(value)
