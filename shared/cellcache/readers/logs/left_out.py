"""Count the rows of a log that are left out, warn of them, and refuse a log with too many bad."""

from dataclasses import dataclass, field

import polars as pl

from cellcache.errors import InputError, count_of
from cellcache.schemas.base import Notice

OTHER_METHOD = "another method than GET"
OTHER_STATUS = "another status than 200, 206 or 304"
FILL_REQUESTS = "the site agent's own requests"
SERVER_MESSAGES = "the server's messages"
STRAY_TIME = "a time far from the rest of the log"
NO_POSITION = "the position (0, 0), which stands for none"
NO_SITE = "a dash for the site"
INCOMPLETE = "an empty cell"

_CODES = {
    **dict.fromkeys((OTHER_METHOD, OTHER_STATUS, FILL_REQUESTS, SERVER_MESSAGES), "not_demand"),
    STRAY_TIME: "stray_times",
    NO_POSITION: "requests_without_position",
}
_EXAMPLES = 3
_FEW_ROWS = 5


@dataclass
class _Cause:
    name: str
    """The first file in which it occurs."""
    rows: list[int] = field(default_factory=list)
    count: int = 0
    error: InputError | None = None
    """About the first row. It may quote a cell, so it never goes into a warning."""

    @property
    def examples(self) -> str:
        more = ", ..." if self.count > len(self.rows) else ""
        return (
            f"{self.name}, row{'s' * (len(self.rows) > 1)} {', '.join(map(str, self.rows))}{more}"
        )


@dataclass
class LeftOut:
    _causes: dict[str, _Cause] = field(default_factory=dict)
    _bad: set[str] = field(default_factory=set)

    @property
    def counts(self) -> dict[str, int]:
        return {text: cause.count for text, cause in self._causes.items()}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def add(self, cause: str, name: str, rows: pl.Series) -> None:
        """`rows` are numbers of rows in the file `name`."""
        if rows.is_empty():
            return
        entry = self._causes.setdefault(cause, _Cause(name))
        entry.count += len(rows)
        if entry.name == name:
            entry.rows += rows.head(_EXAMPLES - len(entry.rows)).to_list()

    def add_bad(
        self, cause: str, name: str, rows: pl.Series, error: InputError | None = None
    ) -> None:
        """For rows that can't be read. Only these count toward the limit."""
        self.add(cause, name, rows)
        if not rows.is_empty():
            self._bad.add(cause)
            self._causes[cause].error = self._causes[cause].error or error

    def check(self, lines: int, allowed: float, files: int) -> None:
        """Refuse more than `allowed` bad rows. Rotation may cut two lines of each file."""
        bad = {text: cause for text, cause in self._causes.items() if text in self._bad}
        count = sum(cause.count for cause in bad.values())
        few = min(max(_FEW_ROWS, 2 * files), lines // 3) if allowed else 0
        if count <= max(allowed, few):
            return
        text, cause = max(bad.items(), key=lambda item: item[1].count)
        error = cause.error or InputError(f"{cause.name}, row {cause.rows[0]}", f"is {text}")
        raise InputError(
            error.place,
            f"{error.reason}. {count:,} of {count_of(lines, 'row')} can't be read, most often "
            f'for this cause: {text} ({cause.count:,}). Correct them, or raise "max_bad_share"',
        )

    def warnings(self) -> list[Notice]:
        by_code: dict[str, dict[str, _Cause]] = {}
        for text, cause in self._causes.items():
            by_code.setdefault(_CODES.get(text, "rows_skipped"), {})[text] = cause
        return [
            Notice(
                code=code,
                message=f"Left out {count_of(sum(c.count for c in causes.values()), 'row')}"
                f"{' of the log that are not demand' * (code == 'not_demand')}: "
                + "; ".join(f"{text} ({c.count:,}: {c.examples})" for text, c in causes.items()),
            )
            for code, causes in by_code.items()
        ]
