"""Matching a form's files with the sources of `demand.log`, the one table that may have many."""

import posixpath
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cellcache.errors import InputError, quote, quote_some
from cellcache.readers.sources import fits, path_steps
from cellcache_api.uploads.parts import Part

_SITE = "{site}"


def needs_matching(
    given: object, reference: dict[str, Any] | None, own: Sequence[Part], lone: Part | None
) -> bool:
    """Whether the log needs `attach_logs`, because it is neither inline nor just the `lone` file.

    `given` is the document's `log`, and `own` are the parts that are named `log`.
    """
    if reference is None:
        return isinstance(given, list)
    path = str(reference.get("path", ""))
    return len(own) > 1 or _SITE in path or (bool(path) and lone is None)


def attach_logs(
    given: object, own: Sequence[Part], spare: Sequence[Part], paths: dict[str, Path]
) -> tuple[object, list[str]]:
    """Add the log's files to `paths`. Returns its sources in terms of their names.

    It also returns the `own` parts that no source matches.  `spare` parts need a match.
    """
    labelled = _by_label([*own, *spare], paths)
    own_labels = list(labelled)[: len(own)]
    of_part = dict(zip((part.name for part in spare), list(labelled)[len(own) :], strict=True))
    sources: list[object] = []
    wanted = []
    for source in given if isinstance(given, list) else [given or {}]:
        options = {"path": source} if isinstance(source, str) else source
        if not isinstance(options, dict):
            return given, []  # The document's schema refuses it.
        named = [str(options["path"])] if "path" in options else []
        # The only source stands for the files that were sent, whatever it calls them.
        is_renamed = own and named and _SITE not in named[0] and not isinstance(given, list)
        if not named or (is_renamed and not _match(of_part.get(named[0], named[0]), labelled)[1]):
            named = _paths_covering(own_labels)
        for path in named:
            matching_path, labels = _match(of_part.get(path, path), labelled)
            paths |= {label: labelled[label] for label in labels}
            is_unchanged = matching_path == options.get("path")
            sources.append(source if is_unchanged else options | {"path": matching_path})
            wanted.append(path)
    unmatched = [label for label in own_labels if label not in paths]
    if own and unmatched == own_labels:
        raise InputError(
            unmatched[0],
            f"was uploaded, but does not match the log's path {quote_some(wanted)}. "
            "Send it with its folders: -F 'log=@access.log;filename=logs/north/access.log'",
        )
    paths |= {label: labelled[label] for label in unmatched}
    return sources if isinstance(given, list) or len(sources) != 1 else sources[0], unmatched


def set_log_site(demand: object, site: str) -> None:
    """Apply the query parameter `site` to each of a demand's uploaded logs."""
    log = demand.get("log") if isinstance(demand, dict) else None
    for source in log if isinstance(log, list) else [log]:
        if not isinstance(source, dict) or not isinstance(source.get("path"), str):
            raise InputError("site", "applies only to a log that is sent as a file")
        if str(source.setdefault("site", site)) != site:
            raise InputError("site", f"is {quote(site)}, but the log's `site` differs; give one")


def _by_label(parts: Sequence[Part], taken: dict[str, Path]) -> dict[str, Path]:
    """Name each file as it was sent, with a number if another file has that name."""
    labelled: dict[str, Path] = {}
    counts: Counter[str] = Counter()
    for part in parts:
        label = name = part.filename or str(part.name)
        while label in labelled or label in taken:
            counts[name] += 1
            label = f"{name} ({counts[name] + 1})"
        labelled[label] = part.path
    return labelled


def _paths_covering(labels: list[str]) -> list[str]:
    """The files' common folder, which is then read as a local folder is, or else their names."""
    folder = "/".join(posixpath.commonprefix([list(path_steps(label)[:-1]) for label in labels]))
    return [folder] if folder and all(fits(label, folder) for label in labels) else labels


def _match(path: str, labelled: dict[str, Path]) -> tuple[str, list[str]]:
    """Find a source's files, and the path that names them.

    Browsers and curl send a file's name without its folders, so the last step is tried too.
    """
    last_step = "".join(path_steps(path)[-1:])
    for pattern in (path, last_step):
        if not pattern or (_SITE in path and _SITE not in pattern):
            break
        if pattern in labelled:
            return pattern, [pattern]
        if labels := [label for label in labelled if fits(label, pattern.replace(_SITE, "*"))]:
            return pattern, labels
    return path, []
