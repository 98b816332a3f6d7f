"""Putting a multipart body's parts together into one document and the files that it names."""

import difflib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellcache.errors import InputError
from cellcache.formats.documents.tables import FileReference
from cellcache_api.intake.json_body import read_json_part
from cellcache_api.uploads.keys import Key, KeyPath, keys_of, table_keys
from cellcache_api.uploads.upload import Part

_DOCUMENT_NAMES = ("document", "problem", "settings", "options", "json")
_READING_OPTIONS = FileReference.model_fields.keys() - {"path"}
_LONGEST_FILE_NAME_BYTES = 1024


class Form:
    """A part is the document, a table's file, a file that the document names, or one setting."""

    def __init__(self, model: object, root: str, json_limit_bytes: int) -> None:
        self._keys = keys_of(model)
        self._tables = table_keys(model)
        self._root = root
        self._json_limit_bytes = json_limit_bytes
        self._data: dict[str, Any] = {}
        self._files: list[Part] = []

    def read(self, parts: list[Part]) -> tuple[dict[str, Any], dict[str, Path]]:
        # A browser sends the inputs that were left blank too.
        parts = [part for part in parts if part.filename or part.path.stat().st_size]
        self._files = [part for part in parts if self._is_file(part)]
        documents = [part for part in parts if self._is_document(part)]
        for part in documents:
            self._set((), self._json(part), part)
        for part in parts:
            if part not in documents and part not in self._files:
                self._add_setting(part)
        return self._data, self._attach_files()

    def _is_document(self, part: Part) -> bool:
        name = part.name or ""
        if name in (*_DOCUMENT_NAMES, self._root):
            return True
        if self._key_of(name) or self._table_by_filename(part) or name in _READING_OPTIONS:
            return False
        if part.media_type != "application/json" and not _basename(part).endswith(".json"):
            return False
        with suppress(InputError):
            value = self._json(part)
            return isinstance(value, dict) and not self._keys.keys().isdisjoint(value)
        return False

    def _is_file(self, part: Part) -> bool:
        key = self._key_of(part.name or "")
        if key is None or self._is_document(part):
            return part.filename is not None and not self._is_document(part)
        if not key.takes_file:
            return False
        if part.filename is not None:
            return True
        with part.path.open("rb") as file:
            start = file.read(_LONGEST_FILE_NAME_BYTES)
        is_json = re.match(rb"\s*(\[|\{(?!.*\}\s*\n\s*\{)(?!\s*\"type\"))", start) is not None
        return not is_json and (b"\n" in start.strip() or len(start) == _LONGEST_FILE_NAME_BYTES)

    def _key_of(self, name: str) -> Key | None:
        """The key that `name` is, or that it goes into, as `log.columns.user` does."""
        if name in self._keys:
            return self._keys[name]
        steps = name.split(".")
        for end in range(1, len(steps)):
            table = self._keys.get(".".join(steps[:end]))
            if table and table.takes_file and steps[end] in _READING_OPTIONS:
                return Key((*table.path, *steps[end:]), False, steps[end] == "separator")
        return None

    def _add_setting(self, part: Part) -> None:
        name = part.name or ""
        key = self._key_of(name)
        if key is None and len(self._files) == 1:
            key = self._key_of(f"{self._files[0].name}.{name}")
        if key is None:
            raise self._unknown(part)
        if part.filename or part.path.stat().st_size > _LONGEST_FILE_NAME_BYTES:
            self._set(key.path, self._json(part), part)
            return
        text = part.path.read_bytes().decode(errors="replace")
        if text.lstrip().startswith(("{", "[")):
            self._set(key.path, self._json(part), part)
        elif key.takes_text and not key.takes_file:
            self._set(key.path, text, part)
        else:
            self._set(key.path, _scalar(text), part)

    def _attach_files(self) -> dict[str, Path]:
        """Point each table at its upload, under a name that its owner will know in a message."""
        paths: dict[str, Path] = {}
        for table in self._tables:
            value = self._get(table.path)
            reference = {"path": value} if isinstance(value, str) else value or {}
            part = self._file_for(table, reference)
            if part is None:
                continue
            if not _is_reference(reference):
                raise _given_twice(part)
            label = part.filename or ".".join(table.path)
            if paths.setdefault(label, part.path) != part.path:
                label = f"{label} ({table.path[-1]})"
                paths[label] = part.path
            self._holder(table.path, part)[table.path[-1]] = reference | {"path": label}
        for part in self._files:
            if part.path not in paths.values():
                raise _given_twice(part) if self._key_of(part.name or "") else self._unknown(part)
        return paths

    def _file_for(self, table: Key, reference: object) -> Part | None:
        files = self._files
        found = [part for part in files if self._keys.get(part.name or "") == table]
        if _is_reference(reference) and isinstance(reference, dict) and "path" in reference:
            named = reference["path"]
            found += [part for part in files if named in (part.filename, part.name)]
            found += [part for part in files if _basename(part) == _last_step(named)]
        elif _is_reference(reference):
            unnamed = [part for part in files if (part.name or "") not in self._keys]
            found += [part for part in unnamed if self._table_by_filename(part) == table]
        return found[0] if found else None

    def _table_by_filename(self, part: Part) -> Key | None:
        key = self._keys.get(_basename(part).partition(".")[0].lower())
        return key if key in self._tables else None

    def _get(self, path: KeyPath) -> Any:
        value: Any = self._data
        for step in path:
            value = value.get(step) if isinstance(value, dict) else None
        return value

    def _holder(self, path: KeyPath, part: Part) -> dict[str, Any]:
        holder = self._data
        for step in path[:-1]:
            holder = holder.setdefault(step, {})
            if not isinstance(holder, dict):
                raise _given_twice(part)
        return holder

    def _set(self, path: KeyPath, value: object, part: Part) -> None:
        if isinstance(value, dict) and isinstance(self._get(path), dict):
            for key, inner in value.items():
                self._set((*path, key), inner, part)
        elif not path:
            raise InputError(part.filename or str(part.name), "should be a JSON object")
        elif self._holder(path, part).setdefault(path[-1], value) is not value:
            raise InputError(".".join(path), "is given twice; give it in one part only")

    def _json(self, part: Part) -> Any:
        return read_json_part(part, self._json_limit_bytes)

    def _unknown(self, part: Part) -> InputError:
        close = difflib.get_close_matches((part.name or "").lower(), self._keys, n=1)
        tables = ", ".join(table.path[-1] for table in self._tables)
        hint = (
            f"did you mean `{close[0]}`?"
            if close
            else (
                f"name it for its table ({tables}) or its setting, or `document` for JSON settings"
            )
        )
        return InputError(part.name or "part", f"is not a known part; {hint}")


def _given_twice(part: Part) -> InputError:
    return InputError(str(part.name), "is also given by another part or the document; give it once")


def _is_reference(value: object) -> bool:
    """Whether it says where a file is or how to read one, and is not a table written out."""
    if not isinstance(value, dict):
        return False
    return isinstance(value.get("path"), str) or not any(
        isinstance(inner, list) for inner in value.values()
    )


def _scalar(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _basename(part: Part) -> str:
    return _last_step(part.filename or "")


def _last_step(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]
