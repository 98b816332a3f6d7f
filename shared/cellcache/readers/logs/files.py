"""From a log's sources to its files: folders, glob patterns and `{site}`."""

import fnmatch
import glob
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from cellcache.errors import InputError, count_of, quote_some
from cellcache.readers.sources import FileResolver, path_steps
from cellcache.schemas.logs import LogReference

_SITE = "{site}"
_NOT_A_LOG = re.compile(
    r"(?i)(^|/)(([^/]*[-_.])?errors?[-_.]log[^/]*|(cache|diags|manager)\.log[^/]*|readme[^/]*"
    r"|[^/]*\.(md|pid|pos|lock|offset|meta|md5|sha256|crc|swp|tmp|part)|_success|thumbs\.db)$"
)


def find_files(
    sources: Sequence[LogReference],
    files: FileResolver,
    warn: Callable[[str, str], None] = lambda *_: None,
) -> list[LogReference]:
    """A reference to each file, with its site. Rotated files come oldest first.

    The client calls this too, so this module must load no numerical library.
    """
    found = []
    if others := list(files.unmatched_logs):
        paths = quote_some([source.path for source in sources])
        left_out = f"{count_of(len(others), 'uploaded file')} ({quote_some(others)})"
        warn("files_skipped", f"Left out {left_out} that the log's path {paths} does not match")
    for source in sources:
        if _SITE in source.path and source.site is not None:
            raise InputError(source.path, 'has {site} in it, so it can\'t also have a "site"')
        sites = _matches(source.path, files)
        others = [name for name in sites if _NOT_A_LOG.search(name)]
        if 0 < len(others) < len(sites):
            message = f"{source.path}: left out {quote_some(others)}, which are no access logs"
            warn("files_skipped", message)
            sites = {name: site for name, site in sites.items() if name not in others}
        found += [
            source.model_copy(update={"path": name, "site": sites[name] or source.site})
            for name in sorted(sites, key=_rotation_order)
        ]
    return found


def _matches(path: str, files: FileResolver) -> dict[str, str | None]:
    """The names that a path stands for, each with the text that `{site}` matched."""
    with suppress(InputError):
        files(path)
        return {path: None}
    names = files.find(path.replace(_SITE, "*"))
    found = {name: _site_in(name, path) for name in names}
    if _SITE in path:
        found = {name: site for name, site in found.items() if site}
    if found:
        return found
    if _SITE in path or glob.has_magic(path):
        raise InputError(path, "matches no file; check the pattern")
    try:
        files(path)
    except InputError as error:
        if not error.reason.startswith("is a folder"):
            raise
    raise InputError(path, "is a folder without files")


def _site_in(name: str, path: str) -> str | None:
    if _SITE not in path:
        return None
    steps, patterns = path_steps(name), path_steps(path)
    at = next(i for i, pattern in enumerate(patterns) if _SITE in pattern)
    # After `**`, the site's step can only be counted from the end.
    at -= len(patterns) if "**" in patterns[:at] else 0
    before, _, after = patterns[at].partition(_SITE)
    step = steps[at]
    starts = [i for i in range(len(step)) if fnmatch.fnmatchcase(step[:i], before)]
    return next(
        (
            step[start:end]
            for start in starts
            for end in range(start + 1, len(step) + 1)
            if fnmatch.fnmatchcase(step[end:], after.replace(_SITE, "*"))
        ),
        None,
    )


def _rotation_order(name: str) -> tuple[str, int]:
    """logrotate numbers files from the newest, and gives the current one no number."""
    plain = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", name)
    if rotated := re.fullmatch(r"(.*)\.([0-9]{1,4})", plain):
        return rotated[1], -int(rotated[2]) - 1
    if dated := re.fullmatch(r"(.*)-([0-9]{8,10})", plain):
        return dated[1], int(dated[2]) - 10**10
    return plain, 0
