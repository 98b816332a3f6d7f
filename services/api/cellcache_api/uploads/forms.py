"""Combining the parts of a multipart body into one document and the files that it names."""

import difflib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

from cellcache.documents import Key, KeyPath, keys_of, table_keys
from cellcache.errors import InputError
from cellcache.schemas.logs import LogReference
from cellcache.settings import Settings
from cellcache_api.http.limits import JsonReader
from cellcache_api.uploads.log_parts import attach_logs, needs_matching
from cellcache_api.uploads.parts import Part

_DOCUMENT_NAMES = ("document", "problem", "settings", "options", "json")
_GENERIC_FILE_NAMES = ("file", "files", "files[]", "upload", "data")
_READING_OPTIONS = LogReference.model_fields.keys()
_TEXT_OPTIONS = ("path", "site", "log_format")
_LIST_OPTIONS = ("keep_query", "drop_query")
_LONGEST_FIELD_BYTES = 1024
_LONGEST_OPTION_BYTES = 2**16
# A JSON array or object, except for GeoJSON and JSON Lines, which are read as files.
_INLINE_TABLE = re.compile(rb'\s*(\[|\{(?!\s*"type")(?!.*\}\s*\n\s*\{))')


class _Draft:
    """A document that is assembled from parts. Setting a key to two values is an error."""

    def __init__(self) -> None:
        self.data: dict[str, Any] = {}
        self.unmatched_logs: list[str] = []

    def get(self, path: KeyPath) -> Any:
        """Returns None if nothing is set at `path`."""
        value: Any = self.data
        for step in path:
            value = value.get(step) if isinstance(value, dict) else None
        return value

    def merge(self, path: KeyPath, value: object) -> None:
        present = self.get(path)
        if isinstance(value, dict) and isinstance(present, dict):
            for key, inner in value.items():
                self.merge((*path, key), inner)
        elif present is None:
            self.replace(path, value)
        elif present != value:
            raise _given_twice(path)

    def replace(self, path: KeyPath, value: object) -> None:
        holder = self.data
        for depth, step in enumerate(path[:-1], start=1):
            holder = holder.setdefault(step, {})
            if not isinstance(holder, dict):
                raise _given_twice(path[:depth])
        holder[path[-1]] = value


class Form:
    """Reads a multipart body. Each part is JSON settings, a table's file, or one key's value."""

    def __init__(self, model: object, root: str, settings: Settings, sole_table: str = "") -> None:
        self._sole_table = sole_table
        self._keys = keys_of(model)
        self._document_names = {*_DOCUMENT_NAMES, root}
        self._json = JsonReader(settings)

    def read(self, parts: list[Part]) -> tuple[dict[str, Any], dict[str, Path], list[str]]:
        """The document, the files by their names, and the `log` parts that its log leaves out."""
        # A browser also sends the inputs that were left blank.
        parts = [part for part in parts if part.filename or part.path.stat().st_size]
        parts = [self._rename_generic_part(part) for part in parts]
        documents = [part for part in parts if self._is_document(part)]
        others = _without(parts, {part.path for part in documents})
        files = [part for part in others if self._is_file(part)]
        fields = _without(others, {part.path for part in files})
        entries = [entry for part in documents for entry in self._document(part).items()]
        if len(files) == 1:
            names = [name for name, _ in entries] + [part.name or "" for part in fields]
            files = [self._as_only_table(files[0], names)]
        draft = _Draft()
        for name, value in entries:
            if not self._add_reading_option(draft, name, value, files):
                draft.merge((name,), value)
        for part in fields:
            self._add_field(draft, part, files)
        paths = _attach_files(draft, self._keys, files)
        for part in _without(files, set(paths.values())):
            key = self._keys.get(part.name or "")
            raise self._unknown(part.name or "") if key is None else _given_twice(key.path)
        return draft.data, paths, draft.unmatched_logs

    def _rename_generic_part(self, part: Part) -> Part:
        """`files` is a key of a demand, but many clients also use it for any list of uploads."""
        if part.name in _GENERIC_FILE_NAMES and _table_by_filename(part, self._keys):
            return part.model_copy(update={"name": "file"})
        return part

    def _as_only_table(self, part: Part, other_names: list[str]) -> Part:
        """Treat a lone part named `file` like a bare body, if no other part gives a table."""
        others = [self._keys[name] for name in other_names if name in self._keys]
        if not self._sole_table or part.name not in _GENERIC_FILE_NAMES:
            return part
        if any(key.takes_file for key in others):
            return part
        table = _table_by_filename(part, self._keys)
        return part.model_copy(update={"name": table.path[-1] if table else self._sole_table})

    def _is_document(self, part: Part) -> bool:
        """Recognise settings by the part's name, or as JSON with some of the document's keys."""
        if part.name in self._document_names:
            return True
        if part.name in self._keys or _table_by_filename(part, self._keys):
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
        return not is_name and not _INLINE_TABLE.match(start)

    def _read_json(self, part: Part) -> Any:
        return self._json.read(part.path, part.filename or part.name or "body")

    def _document(self, part: Part) -> dict[str, Any]:
        document = self._read_json(part)
        if not isinstance(document, dict):
            raise InputError(part.filename or str(part.name), "should be a JSON object")
        return document

    def _add_field(self, draft: _Draft, part: Part, files: list[Part]) -> None:
        name = part.name or ""
        key = self._keys.get(name)
        value = self._value(part, key)
        if key is not None:
            draft.merge(key.path, value)
        elif not self._add_reading_option(draft, name, value, files):
            raise self._unknown(name)

    def _value(self, part: Part, key: Key | None) -> object:
        option = None if key else _option_in(part.name or "")
        if option in _TEXT_OPTIONS:
            # A log format or a path may begin with a bracket, and a site may look like a number.
            with part.path.open("rb") as file:
                return file.read(_LONGEST_OPTION_BYTES).decode(errors="replace")
        if part.filename is None and part.path.stat().st_size < _LONGEST_FIELD_BYTES:
            text = part.path.read_bytes().decode(errors="replace")
            if not text.lstrip().startswith(("{", "[")):
                if option in _LIST_OPTIONS:
                    return [name.strip() for name in text.split(",")]
                # A name stays text, even one like 2024.
                is_name = key is not None and key.takes_text and not key.takes_file
                return text if is_name else _scalar(text)
        return self._read_json(part)

    def _add_reading_option(
        self, draft: _Draft, name: str, value: object, files: list[Part]
    ) -> bool:
        """Set `log.columns.user`, or `columns.user` if only one table has files. Else False."""
        if name == "columns" and _is_by_table(value):
            return all(
                self._add_reading_option(draft, f"{table}.columns", columns, files)
                for table, columns in value.items()
            )
        steps = name.split(".")
        if (option := _option_in(name)) is None:
            return False
        start = steps.index(option)
        if start == 0 and len({part.name for part in files}) != 1:
            return False
        table = self._keys.get(".".join(steps[:start]) or files[0].name or "")
        if table is None or not table.takes_file:
            return False
        if reference := _as_reference(draft.get(table.path)):
            draft.replace(table.path, reference)
        path = (*table.path, *steps[start:])
        if (
            option in _LIST_OPTIONS
            and isinstance(value, list)
            and isinstance(draft.get(path), list)
        ):
            draft.get(path).extend(value)
        else:
            draft.merge(path, value)
        return True

    def _unknown(self, name: str) -> InputError:
        tables = ", ".join(table.path[-1] for table in table_keys(self._keys))
        hint = f"name it for its table ({tables}) or its key, or `document` for JSON settings"
        if close := difflib.get_close_matches(name.lower(), self._keys, n=1):
            hint = f"did you mean `{close[0]}`?"
        return InputError(name or "part", f"is not a known part; {hint}")


def _without(parts: list[Part], paths: set[Path]) -> list[Part]:
    return [part for part in parts if part.path not in paths]


def _option_in(name: str) -> str | None:
    """The reading option that a field sets, such as `columns` for `log.columns.site`."""
    return next((step for step in name.split(".") if step in _READING_OPTIONS), None)


def _given_twice(path: KeyPath) -> InputError:
    return InputError(".".join(path), "is given twice; give it in one part only")


def _attach_files(draft: _Draft, keys: Mapping[str, Key], files: list[Part]) -> dict[str, Path]:
    """Point each table at its uploaded file, and return the files by the names that errors use."""
    paths: dict[str, Path] = {}
    # The log comes last, so that its patterns can't take the file of another table.
    for table in sorted(table_keys(keys), key=lambda table: table.path[-1] == "log"):
        given = draft.get(table.path)
        reference = _as_reference(given)
        own = [part for part in files if keys.get(part.name or "") == table]
        part = _file_for(table, reference, keys, files)
        if table.path[-1] == "log" and needs_matching(given, reference, own, part):
            spare = [part for part in _without(files, set(paths.values())) if part.name not in keys]
            sources, draft.unmatched_logs = attach_logs(given, own, spare, paths)
            draft.replace(table.path, sources)
            continue
        if part is None:
            continue
        if reference is None:
            raise _given_twice(table.path)
        label = part.filename or ".".join(table.path)
        if paths.setdefault(label, part.path) != part.path:
            label = f"{label} ({table.path[-1]})"
            paths[label] = part.path
        draft.replace(table.path, reference | {"path": label})
    return paths


def _as_reference(value: object) -> dict[str, Any] | None:
    """Return a table's file reference, which may be empty, or None if the table is inline."""
    if value is None or isinstance(value, str):
        return {"path": value} if value else {}
    if not isinstance(value, dict):
        return None
    columns = (key for key, inner in value.items() if isinstance(inner, list))
    return value if all(key in _LIST_OPTIONS for key in columns) else None


def _table_by_filename(part: Part, keys: Mapping[str, Key]) -> Key | None:
    """Find the table that a file's name suggests, such as `sites` for `Sites.csv`."""
    key = keys.get(_basename(part.filename or "").partition(".")[0].lower())
    return key if key is not None and key.takes_file else None


def _file_for(
    table: Key, reference: dict[str, Any] | None, keys: Mapping[str, Key], files: list[Part]
) -> Part | None:
    """Find a table's file: by the part's name, then by the document's path, then by file name."""
    found = [part for part in files if keys.get(part.name or "") == table]
    if reference is not None and "path" in reference:
        named = str(reference["path"])
        found += [part for part in files if named in (part.filename, part.name)]
        found += [part for part in files if _basename(part.filename or "") == _basename(named)]
    elif reference is not None:
        unnamed = [part for part in files if part.name not in keys]
        found += [part for part in unnamed if _table_by_filename(part, keys) == table]
    return found[0] if found else None


def _basename(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def _is_by_table(columns: object) -> TypeGuard[dict[str, Any]]:
    """Whether columns are given for each table, as in `{"log": {"user": "imsi"}}`."""
    return isinstance(columns, dict) and {type(inner) for inner in columns.values()} == {dict}


def _scalar(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text
