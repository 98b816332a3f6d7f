"""From an upload to a checked document and its files, and to making what it asks for once."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy.orm import Session

from cellcache.readers.sources import FileResolver, uploaded_files
from cellcache.service.jobs.idempotency import reserve_key
from cellcache.service.jobs.records import check_queue_room
from cellcache.settings import Settings
from cellcache_api.http.limits import check_document, read_limits
from cellcache_api.intake.json_parts import JsonParts
from cellcache_api.uploads.forms import Form
from cellcache_api.uploads.upload import Part, Upload

_TABLES_IN_JSON = ("application/geo+json", "application/jsonl", "application/x-ndjson")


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
        made_id = new_id = uuid4()
        if (key := self.upload.idempotency_key) is not None:
            made_id = reserve_key(session, key, self._fingerprint(), new_id)
        if made_id == new_id:
            if self.upload.queues_job:
                check_queue_room(session, self.settings)
            make(new_id)
        return made_id

    def _fingerprint(self) -> str:
        """Blind to what a retry may change: key order, spacing, gzip and multipart boundaries."""
        digests = {name: _digest(path) for name, path in self.paths.items()}
        content = json.dumps([self.upload.route, self.data, digests], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()


def read_submission(
    upload: Upload, model: object, settings: Settings, *, root: str = "", sole_table: str = ""
) -> Submission:
    """`root` is the document's name in messages. A body that is a bare file is `sole_table`."""
    parts = upload.parts
    paths: dict[str, Path] = {}
    if sole_table and _is_whole_body(parts) and not _is_document(parts[0]):
        parts = [Part(path=parts[0].path, name=sole_table, filename=sole_table)]
    if _is_whole_body(parts):
        data = JsonParts(settings).read(parts[0])
    else:
        data, paths = Form(model, root, settings, sole_table).read(parts)
    check_document(data, root, settings)
    return Submission(upload, data, paths, uploaded_files(paths, read_limits(settings)), settings)


def _is_whole_body(parts: list[Part]) -> bool:
    return len(parts) == 1 and parts[0].name is None


def _is_document(body: Part) -> bool:
    """`curl -d` and others mislabel JSON, so its look counts as well."""
    if body.media_type in _TABLES_IN_JSON:
        return False
    with body.path.open("rb") as file:
        start = file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip()
    return body.media_type == "application/json" or start[:1] in (b"{", b"")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
