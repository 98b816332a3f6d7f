"""Recognise and remove what log shippers and shell tools put around a server's lines."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import polars as pl

from cellcache.readers.formats.json_tables import flattened
from cellcache.readers.kinds import FILE
from cellcache.readers.layout.headings import heading_rank

Wrapper = Callable[[pl.Series], pl.Series]
"""From wrapped lines to as many bare ones. A line that has no such wrapping stays as it is."""

SERVER_MESSAGE = (
    r"^([0-9]{4}/[0-9]{2}/[0-9]{2} [0-9:.]+( \[[a-z]+\]|( kid[0-9]+)?\|)"
    r"|\[[A-Z][a-z]{2} [A-Z][a-z]{2} [ 0-9:.]+\] \[|nginx: |AH[0-9]{5}: "
    r"|/docker-entrypoint\.sh: |[0-9]{2}-[a-z0-9-]+\.sh: |tail: "
    r"|(Start|Stopp|Reload)(ing|ed) |[\w@.-]+\.service: )"
)
"""Lines of an error log or of systemd, which share a stream with the access log."""

_TEXT_LOG_LINE = r'\] "|/[0-9]{3} [0-9]+ [A-Z]+ |^#Fields:'
_LOG_LINE = rf"{_TEXT_LOG_LINE}|^\{{.*\}}\s*$"
# Under an unusual key, JSON in a string may be anything.
_CERTAIN_LOG_LINE = re.compile(rf'{_TEXT_LOG_LINE}|\s(GET|HEAD)\s+/|^\{{.*"\w*[sS]tatus\w*" ?:')
_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T_][0-9:.]+(Z|[-+][0-9:]+)?"
_SYSLOG_TIME = rf"[A-Z][a-z]{{2}} +[0-9]+ [0-9:.]+|[A-Z][a-z]{{2}} [0-9-]+ [0-9:]+ \S+|{_TIME}"
_COLOUR = r"(\x1b\[[0-9;]*m)?"
_CRI = rf"^{_TIME} std(out|err) "
# Each match is replaced by its group `keep`, if it has one.
_PREFIXES = (
    # syslog after RFC 5424, and after RFC 3164 or as journalctl prints it.
    r"^([0-9]+ )?<[0-9]+>1 (\S+ ){5}(-|(\[[^\]]*\])+) \x{feff}?",
    rf"^(<[0-9]+>)?({_SYSLOG_TIME}) (\S+ ){{0,2}}?[\w./@-]+(\[[\w.]+\])?: +(@cee: ?)?",
    # `docker compose logs` and `docker service logs`; `kubectl logs --prefix`.
    rf"^{_COLOUR}[\w.@-]+ +\|{_COLOUR} {_COLOUR}",
    r"^\[pod/\S+\] ",
    # The files of Fluentd and Fluent Bit.
    rf"^{_TIME}\t[\w.-]+\t(?<keep>\{{|\S+ |#|[0-9-]{{10}}\t)",
    r"^[\w.-]+: \[[0-9.]+, (?<keep>\{.*\})\]$",
    # A time, as from `docker logs --timestamps` or svlogd, perhaps with labels or a stream's name.
    rf"^({_TIME}|@[0-9a-f]{{24}}) (\{{\w+=.*?\}} +|[\w.-]+/\S+ )?",
    # `grep` on several files. A host with its port, such as `blog.example:443`, is no file.
    r'^[^\s:",]*(log|\.gz|\.json|\.txt)[^\s:",]*:(?<keep>[0-9]*[^0-9 ])',
    # `grep -n`; `cat -n`, or just an indent.
    r"^[0-9]+:(?<keep>[{#]|[0-9]+[.-])",
    r"^ +([0-9]+\t)?",
)
# Where Docker, journald, Filebeat and Fluent Bit put the line, beside keys such as `path`.
_USUAL_KEYS = ("log", "MESSAGE", "message")


def detect_wrapper(sample: pl.Series, *, may_nest: bool = True) -> Wrapper | None:
    """The outermost wrapper: the first whose removal changes many lines, and shows a log."""
    for wrapper in _candidates(sample):
        bare = wrapper(sample)
        bare = bare.filter(bare != sample)
        if len(bare) * 5 >= len(sample) and (
            bare.str.contains(f"{_LOG_LINE}|{SERVER_MESSAGE}").any()
            or (may_nest and detect_wrapper(bare, may_nest=False))
        ):
            return wrapper
    return None


def _candidates(sample: pl.Series) -> Iterator[Wrapper]:
    if sample.str.starts_with("{").any():
        yield from (partial(_json_value, key) for key in (*_USUAL_KEYS, *_keys_of_lines(sample)))
    if sample.str.contains('"$').any():
        yield from (partial(_json_value, ""), _csv_value)
    if sample.str.contains(_CRI).any():
        yield _cri_message
    yield from (partial(_without, p) for p in _PREFIXES if sample.str.contains(p).any())


def _keys_of_lines(sample: pl.Series) -> list[str]:
    """The dotted keys that mostly hold a log's line, in records that are no requests themselves."""
    counts: Counter[str] = Counter()
    for line in sample:
        with suppress(ValueError, RecursionError):
            if not isinstance(record := json.loads(line), dict):
                continue
            values = dict(flattened(record))
            if any(heading_rank(key, FILE) for key in values):
                return []
            counts.update(k for k, v in values.items() if _CERTAIN_LOG_LINE.search(str(v)[:2000]))
    return [key for key, count in counts.most_common(1) if 2 * count > len(sample)]


def _json_value(key: str, lines: pl.Series) -> pl.Series:
    steps = re.findall(r"""[^.'"\\]+""", key)
    values = lines.str.json_path_match("$" + "".join(f"['{step}']" for step in steps))
    if key == "log" and (is_whole := values.str.ends_with("\n")).any():
        # Docker splits a long line into records, of which only the last ends in a newline.
        values = _joined(values, ~is_whole.fill_null(True))
    return values.str.strip_chars_end().fill_null(lines)


def _csv_value(lines: pl.Series) -> pl.Series:
    """A CSV export with the line in quotes, perhaps after a time."""
    values = lines.str.extract(r'^(?:[0-9][-0-9T :.+Z]+,)?"((?:[^"]|"")*)"$')
    return values.str.replace_all('""', '"', literal=True).fill_null(lines)


def _cri_message(lines: pl.Series) -> pl.Series:
    """Kubernetes splits a long line, and marks all parts but the last with `P`."""
    return _joined(lines.str.replace(f"{_CRI}[FP] ?", ""), lines.str.contains(f"{_CRI}P"))


def _joined(parts: pl.Series, goes_on: pl.Series) -> pl.Series:
    """Each whole line in the row of its first part. The rows of its other parts become empty."""
    if not goes_on.any():
        return parts
    is_later = goes_on.shift(fill_value=False)
    frame = pl.DataFrame({"part": parts, "line": (~is_later).cum_sum()})
    whole = frame.select(pl.col("part").str.join().over("line")).to_series()
    return whole.set(is_later, "").set(parts.is_null(), None)


def _without(prefix: str, lines: pl.Series) -> pl.Series:
    bare = lines.str.replace(prefix, "${keep}" if "<keep>" in prefix else "")
    return bare.str.replace_all("#011", "\t", literal=True)  # As rsyslog escapes a tab.
