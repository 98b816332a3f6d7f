"""A request log as arrays, and the history that a demand keeps so that logs can be added."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import compress
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.arrays import Flags, Floats, Ints, Offsets
from cellcache.demand.indexing import default_ids, extend_ids, indices_of, take_ids
from cellcache.demand.learning.sampling import Sample, in_hash_order
from cellcache.errors import InputError
from cellcache.readers.logs.log import Log
from cellcache.readers.logs.urls import FileIdRules
from cellcache.readers.values.times import parse_time
from cellcache.schemas.demand import AddedLog, LearningSettings

Placing = Literal["site", "x_m and y_m", "lat and lon"]
"""Which columns give a request's place."""

EARLIER_LOGS = "earlier"
"""The id of all logs of a history stored in format 1. Any other log's id is its digest."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECONDS_PER_DAY = 86_400e6
# A sampled row that represents more requests than this is mostly noise, and is dropped.
_MAX_ROW_COUNT = 64
# The share of a thinned log's rows that keeps some sites whole, and for how long.
_WHOLE_SITES_SHARE, _WHOLE_SITES_DAYS = 1 / 6, 28
# The reader of logs names its stand-ins for single missing users in the same way.
_NO_USER = "(no user"
_GRID_M = 500
_METRES_PER_DEGREE = 111_195
_UNKNOWN = {
    "origin": np.int32(0),
    "bytes": np.nan,
    "size": np.nan,
    "url": np.int32(-1),
    "last_range_day": np.nan,
}
"""The optional columns of a `RequestLog`, with their value in the rows of a log that lacks them."""
COLUMNS = ("day", "user", "file", "place", "count", *_UNKNOWN)


def to_days(moment: datetime) -> float:
    return (moment - _EPOCH) // timedelta(microseconds=1) / _MICROSECONDS_PER_DAY


def from_days(days: float) -> datetime:
    return _EPOCH + timedelta(milliseconds=round(days * 86_400e3))


@dataclass(frozen=True, eq=False)
class RequestLog:
    """Requests in order of time."""

    day: Floats
    """Days since 1970, with their fraction."""
    user: Ints
    file: Ints
    place: NDArray[Any]
    """Indices into `site_ids`, or (rows, 2) positions: east, then north."""
    count: NDArray[np.float32]
    """How many requests each row represents: 1, unless old rows have been downsampled."""
    placing: Placing
    user_ids: Sequence[str]
    file_ids: Sequence[str]
    site_ids: Sequence[str]
    origin: Ints | None = None
    """Where each row came from: an index into a history's `logs`, or before that, a table's row."""
    bytes: Floats | None = None
    """What each request received, or NaN."""
    size: Floats | None = None
    """Its file's size in bytes, as far as its own log had shown it by then, or NaN. Kept by row, to
    be removed with that log."""
    url: Ints | None = None
    """Indices into `urls`, or -1."""
    urls: Sequence[str] = ()
    last_range_day: Floats | None = None
    """For a request made of ranges, the `day` of the last one so far. Otherwise NaN."""

    @classmethod
    def of_log(cls, read: Log) -> Self:
        table, frame = read.table, read.table.frame
        placing: Placing
        place: NDArray[Any]
        if "site" in table.frame.columns:
            placing, place = "site", table.codes("site")
        else:
            geographic = "lat" in table.frame.columns
            placing = "lat and lon" if geographic else "x_m and y_m"
            axes = ("lon", "lat") if geographic else ("x_m", "y_m")
            place = np.stack([table.numbers(axis) for axis in axes], axis=1)
        file, has_users = table.codes("file"), "user" in frame
        urls = list(dict.fromkeys(filter(None, read.file_urls)))
        day = frame["time"].dt.epoch("us").to_numpy() / _MICROSECONDS_PER_DAY
        has_ranges = "is_range" in frame and frame["is_range"].any()
        log = cls(
            day=day,
            user=table.codes("user") if has_users else np.zeros_like(file),
            file=file,
            place=place,
            count=np.ones(table.frame.height, dtype=np.float32),
            placing=placing,
            user_ids=table.ids("user") if has_users else [],
            file_ids=table.ids("file"),
            site_ids=table.ids("site") if placing == "site" else [],
            origin=np.arange(frame.height, dtype=np.int32),
            bytes=table.numbers("bytes") if "bytes" in frame else None,
            size=read.sizes_so_far,
            url=indices_of([url or "" for url in read.file_urls], urls)[file] if urls else None,
            urls=urls,
            last_range_day=np.where(frame["is_range"].to_numpy(), day, np.nan)
            if has_ranges
            else None,
        )
        return log.with_sites_as_users(np.full(len(log), not has_users))._in_order()

    def __len__(self) -> int:
        return len(self.day)

    def rows(self, which: slice | NDArray[Any]) -> Self:
        columns = {name: getattr(self, name) for name in COLUMNS}
        return replace(self, **{name: of[which] for name, of in columns.items() if of is not None})

    def added_as(self, number: int) -> Flags:
        """Which rows came with this one of a history's `logs`."""
        return np.asarray(self.origin == number)

    def count_before(self, day: float) -> int:
        return int(np.searchsorted(self.day, day))

    def before(self, day: float) -> Self:
        """The requests before `day`, renumbered so that the ids reveal nothing of later ones."""
        return self.rows(slice(self.count_before(day))).renumbered()

    def renumbered(self) -> Self:
        """With only the ids that occur, in order of their first request."""
        user, user_ids = _renumber_by_first_use(self.user, self.user_ids)
        file, file_ids = _renumber_by_first_use(self.file, self.file_ids)
        log = replace(self, user=user, user_ids=user_ids, file=file, file_ids=file_ids)
        if self.url is not None:
            used = np.flatnonzero(np.bincount(self.url + 1, minlength=len(self.urls) + 1)[1:])
            renumber = np.full(len(self.urls) + 1, -1, dtype=np.int32)
            renumber[used] = np.arange(len(used))
            log = replace(log, url=renumber[self.url], urls=take_ids(self.urls, used))
        if self.placing != "site":
            return log
        return log.at_sites(*_renumber_by_first_use(self.place, self.site_ids))

    def at_sites(self, site: Ints, site_ids: Sequence[str]) -> Self:
        return replace(self, place=site, site_ids=site_ids, placing="site")

    def with_sites_as_users(self, rows: Flags) -> Self:
        """Give these requests one user for each site, or a single one while they have no sites."""
        if not rows.any():
            return self
        has_sites = self.placing == "site"
        names = [f"{_NO_USER} at {site})" for site in self.site_ids] or [f"{_NO_USER})"]
        user_ids, stand_in = extend_ids(self.user_ids, names)
        user = np.where(rows, stand_in[self.place if has_sites else 0], self.user)
        user, user_ids = _renumber_by_first_use(user, user_ids)
        return replace(self, user=user, user_ids=user_ids)

    def anonymous_rows(self) -> Flags:
        """Which requests name no user of their own."""
        is_stand_in = pl.Series(self.user_ids, dtype=pl.String).str.starts_with(_NO_USER)
        return is_stand_in.to_numpy()[self.user]

    def with_file_ids(self, file_ids: Sequence[str]) -> Self:
        """With its files renamed. Those that get the same id become one."""
        distinct = list(dict.fromkeys(file_ids))
        if len(distinct) == len(file_ids):
            return replace(self, file_ids=distinct)
        return replace(self, file=indices_of(file_ids, distinct)[self.file], file_ids=distinct)

    def joined(self, other: "RequestLog") -> Self:
        if other.placing != self.placing:
            raise InputError(
                "demand.log",
                f"places requests by {other.placing}, but the stored log by {self.placing}; "
                "give the same columns",
            )
        user_ids, users = extend_ids(self.user_ids, other.user_ids)
        file_ids, files = extend_ids(self.file_ids, other.file_ids)
        site_ids, sites = extend_ids(self.site_ids, other.site_ids)
        urls, url = extend_ids(self.urls, other.urls)
        other = replace(
            other,
            user=users[other.user],
            file=files[other.file],
            place=sites[other.place] if site_ids else other.place,
            url=None if other.url is None else np.append(url, np.int32(-1))[other.url],
        )
        columns: dict[str, Any] = {
            name: np.concatenate([self._column(name), other._column(name)])
            for name in COLUMNS
            if getattr(self, name) is not None or getattr(other, name) is not None
        }
        return replace(
            self, **columns, user_ids=user_ids, file_ids=file_ids, site_ids=site_ids, urls=urls
        )._in_order()

    def thinned(self, max_rows: int) -> Self:
        """At most `max_rows` rows: half for the newest requests, half a sample of the rest.

        The sample keeps the last weeks of some sites whole, so that they can still be replayed.
        """
        if len(self) <= max_rows:
            return self
        kept = np.arange(len(self)) >= len(self) - max_rows // 2
        kept[self._rows_of_whole_sites(int(max_rows * _WHOLE_SITES_SHARE))] = True
        is_rest, sampled = ~kept, max_rows - int(kept.sum())
        rest = int(is_rest.sum())
        kept[is_rest] = np.random.default_rng(0).permutation(np.arange(rest) < sampled)
        count = np.where(is_rest, self.count * np.float32(rest / sampled), self.count)
        return replace(self, count=count).rows(kept & (count <= _MAX_ROW_COUNT)).renumbered()

    def _rows_of_whole_sites(self, max_rows: int) -> Offsets:
        """The recent rows of a `Sample`. Positions have none, since their sites are not known."""
        if self.placing != "site":
            return np.arange(0)
        first = self.count_before(self.day[-1] - _WHOLE_SITES_DAYS)
        site, file = self.place[first:], self.file[first:]
        requests = np.bincount(site, self.count[first:], len(self.site_ids))
        sample = Sample.of(requests, in_hash_order(self.site_ids), self.file_ids, max_rows)
        return first + np.flatnonzero(sample.sites[site] & sample.files[file])[-max_rows:]

    def digest(self) -> str:
        """A hash of the requests, to recognise a log that is sent twice."""
        digest = hashlib.sha256()
        for values in (self.day, self.user, self.file, self.place):
            digest.update(np.ascontiguousarray(values).data)
        for ids in (self.user_ids, self.file_ids, self.site_ids):
            digest.update("\n".join(ids).encode())
        return digest.hexdigest()[:32]

    def described(self, log_id: str, name: str) -> AddedLog:
        return AddedLog(
            id=log_id,
            name=name,
            requests=round(self.count.sum(dtype=np.float64)),
            first_request=from_days(self.day[0]),
            last_request=from_days(self.day[-1]),
        )

    def _column(self, name: str) -> NDArray[Any]:
        values = getattr(self, name)
        return np.full(len(self), _UNKNOWN[name]) if values is None else values

    def _in_order(self) -> Self:
        if (self.day[1:] >= self.day[:-1]).all():
            return self
        return self.rows(np.argsort(self.day, kind="stable"))


@dataclass(frozen=True, eq=False)
class History:
    log: RequestLog
    settings: LearningSettings
    """Those that the user gave."""
    digests: tuple[str, ...]
    """The digests of the logs that were added, so that none is counted twice."""
    time_zone: str | None = None
    """The one that the newest log was read in."""
    logs: tuple[AddedLog, ...] = ()
    """In the order in which they were added."""
    rules: FileIdRules | None = None
    """How URLs became ids, which every added log must follow. None in format 1."""
    first_rows: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For messages, each site's first row: its log's id, and its place in the input."""
    needs_forecast: bool = True
    """If not, `learn` only counts the requests, which is much faster. This is never stored."""

    def without_empty_logs(self) -> Self:
        """Forget the logs of which no row is left."""
        assert self.log.origin is not None
        has_rows = np.bincount(self.log.origin, minlength=len(self.logs)) > 0
        origin = (np.cumsum(has_rows, dtype=np.int32) - 1)[self.log.origin]
        logs = tuple(compress(self.logs, has_rows))
        ids = {added.id for added in logs}
        first_rows = {site: row for site, row in self.first_rows.items() if row[0] in ids}
        return replace(self, log=replace(self.log, origin=origin), logs=logs, first_rows=first_rows)


def _renumber_by_first_use(codes: Ints, ids: Sequence[str]) -> tuple[Ints, list[str]]:
    first = np.full(len(ids), len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    used = np.argsort(first)[: np.count_nonzero(first < len(codes))]
    renumber = np.zeros(len(ids), dtype=np.int32)
    renumber[used] = np.arange(len(used))
    return renumber[codes], take_ids(ids, used)


def on_grid(log: RequestLog) -> RequestLog:
    """A log of positions with grid squares as its sites, for use until the network is known."""
    if log.placing == "site":
        return log
    east, north = log.place.T
    if log.placing == "lat and lon":
        east = east * _METRES_PER_DEGREE * np.cos(np.radians(np.median(north)))
        north = north * _METRES_PER_DEGREE
    column, row = (np.clip(axis // _GRID_M, -1e9, 1e9).astype(np.int64) for axis in (east, north))
    squares, square = np.unique((column << 32) + row, return_inverse=True)
    return log.at_sites(square.astype(np.int32), default_ids(len(squares)))


def parse_day(time_zone: str | None, moment: str | float, place: str) -> float:
    """A time from a document, such as `until`, in days since 1970. The zone is the log's."""
    if isinstance(moment, float) and moment.is_integer():
        moment = int(moment)
    return to_days(parse_time(moment, place=place, time_zone=time_zone))


def format_day(day: float) -> str:
    return f"{from_days(day):%Y-%m-%dT%H:%M:%SZ}"
