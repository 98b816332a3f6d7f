"""Builds a request's body from a document and the files that it names."""

import glob
import json
import logging
import os
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from pydantic_core import to_jsonable_python

from cellcache.documents import Key, KeyPath, keys_of, read_json, table_keys
from cellcache.errors import InputError
from cellcache.readers.logs.files import find_files
from cellcache.readers.sources import local_files
from cellcache.schemas.logs import LogReference
from cellcache.schemas.sizes import is_size

logger = logging.getLogger(__name__)

# The service detects a file's format from its content.
_FILE_TYPE = "application/octet-stream"
# A part's header would escape these, and a name on disk need not be valid UTF-8.
_UNSENDABLE = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')

DocumentSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A JSON file (its paths are relative to it), or a mapping (relative to the working directory)."""


def read_document(source: DocumentSource, model: object) -> dict[str, Any]:
    """Read a document, and make the paths in it relative to the working directory."""
    if isinstance(source, Mapping):
        return dict(source)
    document = read_json(Path(source))
    if not isinstance(document, dict):
        raise InputError(os.fspath(source), "should hold a JSON object")
    folder = Path(source).parent
    for table in table_keys(keys_of(model)):
        given = _value_at(document, table.path)
        sources = _file_sources(table, given)
        for each in sources:
            # The folder's name is not part of a log's pattern.
            is_pattern = _is_log(table) and not (folder / each["path"]).exists()
            each["path"] = str(
                Path(glob.escape(str(folder)) if is_pattern else folder, each["path"])
            )
        if sources:
            value = sources if isinstance(given, list) else sources[0]
            document = _with_value(document, table.path, value)
    return dict(document)


def document_body(source: DocumentSource, model: object) -> dict[str, Any]:
    """The body as arguments for httpx, which streams the files and rewinds them to retry."""
    document = read_document(source, model)
    parts: list[tuple[str, tuple[str, _UploadedFile, str]]] = []
    for table in table_keys(keys_of(model)):
        sources = _file_sources(table, _value_at(document, table.path))
        if _is_log(table):
            sources = [found for each in sources for found in _expand_log(each)]
        names = [each["path"] for each in sources]
        labels = _labels(names)
        for label, name in zip(labels, names, strict=True):
            file = _UploadedFile(name, may_grow=_is_log(table))
            parts.append((".".join(table.path), (label, file, _FILE_TYPE)))
        if sources:
            sent = [each | {"path": label} for each, label in zip(sources, labels, strict=True)]
            document = _with_value(document, table.path, sent if len(sent) > 1 else sent[0])
    text = json.dumps(document, default=_to_json_value, separators=(",", ":")).encode()
    if not parts:
        return {"content": text, "headers": {"Content-Type": "application/json"}}
    return {"files": [("document", (None, text, "application/json")), *parts]}


def _is_log(table: Key) -> bool:
    return table.path[-1] == "log"


def _file_sources(table: Key, given: object) -> list[dict[str, Any]]:
    """A table's files, each as an object with `path`. Empty if its value is anything else."""
    sources = []
    for each in given if _is_log(table) and isinstance(given, list | tuple) else [given]:
        source = dict(each) if isinstance(each, Mapping) else {"path": each}
        name = source.get("path")
        if not isinstance(name, str | os.PathLike) or not os.fspath(name):
            return []
        if table.path[-1] == "fill_budget" and isinstance(each, str) and is_size(each):
            return []
        sources.append(source | {"path": os.fspath(name)})
    return sources


def _expand_log(source: dict[str, Any]) -> list[dict[str, Any]]:
    """One source for each file that a folder or a pattern stands for, with its site."""
    if Path(source["path"]).exists() and not Path(source["path"]).is_dir():
        return [source]
    # The service checks the other options.
    pattern = LogReference.model_construct(path=source["path"], site=source.get("site"))
    found = find_files([pattern], local_files(Path.cwd()), lambda _, text: logger.warning(text))
    return [
        source | each.model_dump(include={"path", "site"}, exclude_none=True, warnings=False)
        for each in found
    ]


def _labels(names: list[str]) -> list[str]:
    """Distinct names to upload files under: their paths below the folder that they share."""
    paths = [Path(name).absolute() for name in names]
    folder = os.path.commonpath([path.parent for path in paths]) if paths else ""
    labels = [_UNSENDABLE.sub("_", path.relative_to(folder).as_posix()) for path in paths]
    counts = Counter(labels)
    return [label if counts[label] == 1 else f"{label} ({n})" for n, label in enumerate(labels, 1)]


def _with_value(document: Mapping[str, Any], keys: KeyPath, value: object) -> dict[str, Any]:
    first, *rest = keys
    return {**document, first: _with_value(document[first], tuple(rest), value) if rest else value}


def _value_at(value: Any, keys: KeyPath) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


class _UploadedFile:
    """A file that is open only while it is read, since a process may hold few open at once.

    A log `may_grow`, and is then sent with the length that it had at first.
    """

    def __init__(self, name: str, *, may_grow: bool) -> None:
        if Path(name).exists() and not (Path(name).is_file() or Path(name).is_dir()):
            raise InputError(name, "is a pipe or a device, which a retry can't read again; save it")
        self._name, self._path, self._may_grow = name, local_files(Path.cwd())(name), may_grow
        self._first, self._position = self._path.stat(), 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._first.st_size if whence == os.SEEK_END else 0)
        return self._position

    def read(self, size: int) -> bytes:
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._position)
            data = file.read(min(size, self._first.st_size - self._position))
            now = os.fstat(file.fileno())
            growth = now.st_size - self._first.st_size
            if now.st_ino == self._first.st_ino and (growth >= 0 if self._may_grow else not growth):
                self._position += len(data)
                return data
        raise InputError(self._name, "changed while it was sent; send a finished copy")


def _to_json_value(value: object) -> object:
    """Convert what `json` can't write: numpy arrays and numbers, paths, times and UUIDs."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else to_jsonable_python(value)
