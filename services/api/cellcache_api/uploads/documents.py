"""Reading an upload as one document and its files, whether it is JSON, a form or a bare file."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy.orm import Session

from cellcache.readers.sources import FileResolver, uploaded_files
from cellcache.service.jobs.idempotency import make_once
from cellcache.service.jobs.records import check_queue_room
from cellcache.settings import Settings
from cellcache_api.http.limits import JsonReader, check_document, read_limits
from cellcache_api.uploads.forms import Form
from cellcache_api.uploads.parts import Part

_TABLES_IN_JSON = ("application/geo+json", "application/jsonl", "application/x-ndjson")
_SNIFFED_BYTES = 2**16
# In a single JSON value, a comma would separate the two objects.
_JSON_LINES = re.compile(rb"\{[^\n]*\}[ \t\r]*\n\s*\{")


class Upload(BaseModel):
    """A request whose body has been written to disk."""

    parts: list[Part]
    route: str
    """The request's method and path."""
    path_parameters: dict[str, str]
    idempotency_key: str | None
    actor: str
    """The caller's name, for the audit."""
    queues_job: bool

    @property
    def name(self) -> str:
        """The name of the network, demand or schedule in the path."""
        return self.path_parameters["name"]


@dataclass(frozen=True)
class Submission:
    upload: Upload
    data: Any
    """The document, not yet parsed."""
    paths: Mapping[str, Path]
    """The uploaded files, by the names that the document gives them."""
    files: FileResolver
    settings: Settings

    def make_once(self, session: Session, make: Callable[[UUID], object]) -> UUID:
        """Call `make` with a new id, unless an earlier request had this Idempotency-Key."""

        def make_if_room(new_id: UUID) -> None:
            if self.upload.queues_job:
                check_queue_room(session, self.settings)
            make(new_id)

        return make_once(session, self.upload.idempotency_key, self._content, make_if_room)

    def _content(self) -> str:
        """Leave out what a retry may change: key order, spacing, gzip and multipart boundaries."""
        digests = {name: _digest(path) for name, path in self.paths.items()}
        return json.dumps([self.upload.route, self.data, digests], sort_keys=True)


def read_submission(
    upload: Upload, model: object, settings: Settings, *, root: str = "", sole_table: str = ""
) -> Submission:
    """Read and check an upload for `model`.

    `root` is the document's name in error messages. A body that is a bare file is taken as the
    table `sole_table`.
    """
    parts = upload.parts
    paths: dict[str, Path] = {}
    unmatched: list[str] = []
    if sole_table and _is_whole_body(parts) and not _is_document(parts[0]):
        parts = [Part(path=parts[0].path, name=sole_table, filename=sole_table)]
    if _is_whole_body(parts):
        data = JsonReader(settings).read(parts[0].path, "body")
    else:
        data, paths, unmatched = Form(model, root, settings, sole_table).read(parts)
    check_document(data, root, settings)
    files = replace(uploaded_files(paths, read_limits(settings)), unmatched_logs=unmatched)
    return Submission(upload, data, paths, files, settings)


def _is_whole_body(parts: list[Part]) -> bool:
    return len(parts) == 1 and parts[0].name is None


def _is_document(body: Part) -> bool:
    """Tell JSON from a bare file by its first bytes too, since `curl -d` mislabels it."""
    if body.media_type in _TABLES_IN_JSON:
        return False
    with body.path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    if _JSON_LINES.match(start):
        return False
    return body.media_type == "application/json" or start[:1] in (b"{", b"")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
