"""A column of unparsed cells, with their locations for error messages."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from cellcache.errors import InputError, quote_raw


@dataclass(frozen=True, eq=False)
class RawColumn:
    values: pl.Series
    place_of: Callable[[int], str]
    on_wrong: Callable[[pl.Series, InputError], None] | None = None
    """If set, `refuse` gives it the wrong cells and the error, and does not raise."""

    def refuse(self, wrong: pl.Series, reason: str) -> None:
        """Raise for the first `wrong` cell, if any, with its value followed by `reason`."""
        rows = wrong.arg_true()
        if rows.len():
            others = f" ({rows.len() - 1:,} more like it)" if rows.len() > 1 else ""
            if self.on_wrong is None:
                raise self.error(rows[0], reason + others)
            self.on_wrong(wrong, self.error(rows[0], reason))

    def error(self, row: int, reason: str) -> InputError:
        value = self.values[row]
        subject = "the cell" if value is None or not str(value).strip() else quote_raw(value)
        return InputError(self.place_of(row), f"{subject} {reason}")

    def text(self) -> pl.Series:
        """The cells stripped of whitespace, and null where nothing is left."""
        return self.values.cast(pl.String).str.strip_chars().replace("", None)


def first_true(flags: pl.Series) -> int | None:
    rows = flags.arg_true()
    return int(rows[0]) if rows.len() else None
