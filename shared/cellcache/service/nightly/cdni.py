"""A site's changes as the trigger commands of RFC 8007, the CDNI control interface."""

from cellcache.schemas.rollout import (
    CdniCommand,
    CommandType,
    FileTable,
    SiteChanges,
)
from cellcache.service.nightly.changes import NO_FILES, joined, urls_of


def cdni_command(changes: SiteChanges, kind: CommandType, cdn_id: str) -> CdniCommand | None:
    """Returns None if no file has a URL, since the RFC allows no trigger without one."""
    urls = list(dict.fromkeys(filter(None, urls_of(_files_for(changes, kind)))))
    if not urls:
        return None
    trigger = {"type": kind, "content.urls": urls}
    return CdniCommand.model_validate({"trigger": trigger, "cdn-path": [cdn_id]})


def files_without_url(changes: SiteChanges, kind: CommandType) -> list[str]:
    """Return the files that the command has to leave out."""
    table = _files_for(changes, kind)
    return [file for file, url in zip(table.file, urls_of(table), strict=True) if not url]


def _files_for(changes: SiteChanges, kind: CommandType) -> FileTable:
    if kind == "purge":
        return changes.evict
    return joined(changes.fetch, changes.prefill or NO_FILES)
