"""Putting a multipart body's parts together into one document and the files that it names."""

import difflib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

from cellcache.documents import Key, keys_of, table_keys
from cellcache.errors import InputError
from cellcache.schemas.base import FileReference
from cellcache.settings import Settings
from cellcache_api.intake.attachments import as_reference, attach_files, table_by_filename
from cellcache_api.intake.draft import Draft, given_twice
from cellcache_api.intake.json_parts import JsonParts
from cellcache_api.uploads.upload import Part

_DOCUMENT_NAMES = ("document", "problem", "settings", "options", "json")
_ANY_FILE_NAMES = ("file", "files", "files[]", "upload", "data")
_READING_OPTIONS = FileReference.model_fields.keys() - {"path"}
_LONGEST_FIELD_BYTES = 1024
# An array or an object; but GeoJSON and JSON Lines are files.
_WRITTEN_OUT = re.compile(rb'\s*(\[|\{(?!\s*"type")(?!.*\}\s*\n\s*\{))')


class Form:
    """Each part is JSON settings, a table's file, or the value of one key."""

    def __init__(self, model: object, root: str, settings: Settings, sole_table: str = "") -> None:
        self._sole_table = sole_table
        self._keys = keys_of(model)
        self._document_names = {*_DOCUMENT_NAMES, root}
        self._json = JsonParts(settings)

    def read(self, parts: list[Part]) -> tuple[dict[str, Any], dict[str, Path]]:
        # A browser sends the inputs that were left blank too.
        parts = [part for part in parts if part.filename or part.path.stat().st_size]
        parts = [self._apart_from_keys(part) for part in parts]
        documents = [part for part in parts if self._is_document(part)]
        files = [part for part in parts if part not in documents and self._is_file(part)]
        fields = [part for part in parts if part not in documents and part not in files]
        entries = [entry for part in documents for entry in self._document(part).items()]
        if len(files) == 1:
            names = [name for name, _ in entries] + [part.name or "" for part in fields]
            files = [self._as_only_table(files[0], names)]
        draft = Draft()
        for name, value in entries:
            if not self._add_reading_option(draft, name, value, files):
                draft.merge((name,), value)
        for part in fields:
            self._add_field(draft, part, files)
        paths = attach_files(draft, self._keys, files)
        for part in files:
            if part.path not in paths.values():
                key = self._keys.get(part.name or "")
                raise self._unknown(part.name or "") if key is None else given_twice(key.path)
        return draft.data, paths

    def _apart_from_keys(self, part: Part) -> Part:
        """`files` is a key of a demand, but also what many clients call any list of uploads."""
        if part.name in _ANY_FILE_NAMES and table_by_filename(part, self._keys):
            return part.model_copy(update={"name": "file"})
        return part

    def _as_only_table(self, part: Part, other_names: list[str]) -> Part:
        """A lone `file`, where nothing else gives a table, is what a bare body would be."""
        others = [self._keys[name] for name in other_names if name in self._keys]
        if not self._sole_table or part.name not in _ANY_FILE_NAMES:
            return part
        if any(key.takes_file for key in others):
            return part
        table = table_by_filename(part, self._keys)
        return part.model_copy(update={"name": table.path[-1] if table else self._sole_table})

    def _is_document(self, part: Part) -> bool:
        """By its name, or else by being JSON with a document's keys."""
        if part.name in self._document_names:
            return True
        if part.name in self._keys or table_by_filename(part, self._keys):
            return False
        if part.media_type == "application/json" or (part.filename or "").endswith(".json"):
            with suppress(InputError):
                return not self._keys.keys().isdisjoint(self._document(part))
        return False

    def _is_file(self, part: Part) -> bool:
        key = self._keys.get(part.name or "")
        if key is not None and not key.takes_file:
            return False
        if key is None or part.filename is not None:
            return part.filename is not None
        with part.path.open("rb") as file:
            start = file.read(_LONGEST_FIELD_BYTES)
        is_name = b"\n" not in start.strip() and len(start) < _LONGEST_FIELD_BYTES
        return not is_name and not _WRITTEN_OUT.match(start)

    def _document(self, part: Part) -> dict[str, Any]:
        document = self._json.read(part)
        if not isinstance(document, dict):
            raise InputError(part.filename or str(part.name), "should be a JSON object")
        return document

    def _add_field(self, draft: Draft, part: Part, files: list[Part]) -> None:
        name = part.name or ""
        key = self._keys.get(name)
        value = self._value(part, key)
        if key is not None:
            draft.merge(key.path, value)
        elif not self._add_reading_option(draft, name, value, files):
            raise self._unknown(name)

    def _value(self, part: Part, key: Key | None) -> object:
        if part.filename is None and part.path.stat().st_size < _LONGEST_FIELD_BYTES:
            text = part.path.read_bytes().decode(errors="replace")
            if not text.lstrip().startswith(("{", "[")):
                # A stored network may well be named 2024.
                is_name = key is not None and key.takes_text and not key.takes_file
                return text if is_name else _scalar(text)
        return self._json.read(part)

    def _add_reading_option(
        self, draft: Draft, name: str, value: object, files: list[Part]
    ) -> bool:
        """Take `log.columns.user`, or beside a single file `columns.user`. False if neither."""
        if name == "columns" and _is_by_table(value):
            return all(
                self._add_reading_option(draft, f"{table}.columns", columns, files)
                for table, columns in value.items()
            )
        steps = name.split(".")
        start = next((at for at, step in enumerate(steps) if step in _READING_OPTIONS), None)
        if start is None or (start == 0 and len(files) != 1):
            return False
        table = self._keys.get(".".join(steps[:start]) or files[0].name or "")
        if table is None or not table.takes_file:
            return False
        if reference := as_reference(draft.get(table.path)):
            draft.replace(table.path, reference)
        draft.merge((*table.path, *steps[start:]), value)
        return True

    def _unknown(self, name: str) -> InputError:
        tables = ", ".join(table.path[-1] for table in table_keys(self._keys))
        hint = f"name it for its table ({tables}) or its key, or `document` for JSON settings"
        if close := difflib.get_close_matches(name.lower(), self._keys, n=1):
            hint = f"did you mean `{close[0]}`?"
        return InputError(name or "part", f"is not a known part; {hint}")


def _is_by_table(columns: object) -> TypeGuard[dict[str, Any]]:
    """As in {"log": {"user": "imsi"}}."""
    return isinstance(columns, dict) and {type(inner) for inner in columns.values()} == {dict}


def _scalar(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text
