"""Read the sources of `demand.log` as one table of requests."""

import numpy as np

from cellcache.errors import InputError
from cellcache.readers.kinds import LOG
from cellcache.readers.logs.log import Log, LogCounts
from cellcache.readers.logs.urls import FileIdRules
from cellcache.readers.read import TableReader
from cellcache.schemas.logs import LogReference, LogSources


def read_log(sources: LogSources, reader: TableReader, stored_rules: FileIdRules | None) -> Log:
    """`stored_rules` are those of the demand that the log is added to, if there is one."""
    if isinstance(sources, list):
        raise InputError(reader.place("log"), "must be one table")
    table = reader.table("log", sources, LOG)
    count = len(table.ids("file"))
    return Log(
        table,
        np.full(count, np.nan),
        np.zeros(count, dtype=np.bool_),
        [None] * count,
        stored_rules or FileIdRules(),
        sources.time_zone if isinstance(sources, LogReference) else None,
        LogCounts(table.frame.height, {}),
    )
