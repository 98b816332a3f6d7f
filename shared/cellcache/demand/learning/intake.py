"""Reading a document's log, and adding it to the history."""

import math

from cellcache.demand.ids import counted
from cellcache.demand.learning.history import History, RequestLog, days_of, moment_of
from cellcache.demand.reading import Reading
from cellcache.demand.weights import Roster
from cellcache.errors import InputError
from cellcache.readers.kinds import LOG
from cellcache.readers.times import parse_time
from cellcache.schemas.demand import DemandDocument, LearningSettings
from cellcache.schemas.tables import FileReference

MOST_ROWS = 12_000_000
"""What a history keeps. It bounds the memory and the storage that a nightly demand takes."""
_REMEMBERED_LOGS = 1_000


def read_log(document: DemandDocument, reading: Reading) -> tuple[RequestLog, Roster]:
    """The requests before `until`."""
    assert document.log is not None
    table = reading.table("log", document.log, LOG)
    until = math.inf
    if document.until is not None:
        until = day_in(_time_zone(document), document.until, "demand.until")
    name, log = table.name, RequestLog.of_table(table)
    del table
    if not log.count_before(until):
        raise InputError(
            "demand.until", f"leaves no request: the log begins at {written(log.day[0])}"
        )
    origin = f"{name} has {counted(len(log.user_ids), 'user')}"
    return log.before(until), Roster(log.user_ids, document.users, origin, reading)


def day_in(time_zone: str | None, moment: str | float, place: str) -> float:
    """A time that is given beside a log, and so in its time zone."""
    if isinstance(moment, float) and moment.is_integer():
        moment = int(moment)
    return days_of(parse_time(moment, place=place, time_zone=time_zone))


def written(day: float) -> str:
    return f"{moment_of(day):%Y-%m-%dT%H:%M:%SZ}"


def remembered(
    log: RequestLog, history: History | None, document: DemandDocument, reading: Reading
) -> History:
    """`history` with `log` added. The document's `learning` replaces the old one whole."""
    settings = document.learning
    digest, digests = log.digest(), () if history is None else history.digests
    if digest in digests:
        raise InputError("demand.log", "has been added to this demand before; send each log once")
    if history is not None:
        if overlap := log.count_before(history.log.day[-1]):
            reading.warn(
                "log_overlaps",
                f"The stored log ends at {written(history.log.day[-1])}, after "
                f"{counted(overlap, 'request')} of this one. Any sent before now count twice.",
            )
        log, settings = history.log.joined(log).renumbered(), settings or history.settings
    if len(log) > MOST_ROWS:
        reading.warn(
            "log_thinned",
            f"The newest {MOST_ROWS // 2:,} requests are kept, and a sample stands for the rest.",
        )
    return History(
        log.thinned(MOST_ROWS),
        settings or LearningSettings(),
        (*digests, digest)[-_REMEMBERED_LOGS:],
        _time_zone(document),
    )


def _time_zone(document: DemandDocument) -> str | None:
    return document.log.time_zone if isinstance(document.log, FileReference) else None
