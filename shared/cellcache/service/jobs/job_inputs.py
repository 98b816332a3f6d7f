"""A job's document and uploaded files, kept exactly as they were accepted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.readers.sources import FileResolver, uploaded_files
from cellcache.service.db.archives import Archive, find_archive, write_archive
from cellcache.service.errors import NotFoundError

_ROLE = "job input"


def save_job_inputs(
    session: Session,
    job_id: UUID,
    document: Mapping[str, Any],
    files: Mapping[str, Path],
) -> None:
    """Not for subscriber data, since these stay for as long as the job does."""
    contents = {f"file {number}": path for number, path in enumerate(files.values())}
    entries = {"document": document, "file_names": list(files), **contents}
    write_archive(session, _ROLE, entries, job_id=job_id)


def load_job_inputs(session: Session, job_id: UUID, folder: Path) -> tuple[Any, FileResolver]:
    """The document, and its files, which are written into `folder`."""
    archive = _find(session, job_id)
    paths = {}
    for number, name in enumerate(archive.read("file_names")):
        paths[name] = folder / str(number)
        archive.copy_file(f"file {number}", paths[name])
    return archive.read("document"), uploaded_files(paths)


def load_job_document(session: Session, job_id: UUID) -> Any:
    return _find(session, job_id).read("document")


def _find(session: Session, job_id: UUID) -> Archive:
    archive = find_archive(session, _ROLE, job_id=job_id)
    if archive is None:
        raise NotFoundError(f"Job {job_id} has no stored document.")
    return archive
