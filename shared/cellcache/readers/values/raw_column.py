"""A column's raw cells, and messages about them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from cellcache.errors import InputError


@dataclass(frozen=True, eq=False)
class Cells:
    values: pl.Series
    place_of: Callable[[int], str]

    def refuse(self, wrong: pl.Series, reason: str) -> None:
        """Raise for the first wrong cell, if there is one. `reason` continues after its value."""
        rows = wrong.arg_true()
        if rows.len():
            others = f" ({rows.len() - 1:,} more like it)" if rows.len() > 1 else ""
            raise self.error(rows[0], reason + others)

    def error(self, row: int, reason: str) -> InputError:
        value = self.values[row]
        subject = "the cell" if value is None or not str(value).strip() else shown(value)
        return InputError(self.place_of(row), f"{subject} {reason}")

    def text(self) -> pl.Series:
        """The cells without stray blanks, and null where nothing is left."""
        text = self.values.cast(pl.String)
        is_tidy = not text.str.contains(r"^\s|\s$|^$").any()
        return text if is_tidy else text.str.strip_chars().replace("", None)


def first_true(flags: pl.Series) -> int | None:
    rows = flags.arg_true()
    return int(rows[0]) if rows.len() else None


def shown(value: object) -> str:
    """A value from the input as a message quotes it: short, and with control codes escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(values: Iterable[object], most: int = 12) -> str:
    quoted = [shown(value) for value in values]
    return ", ".join(quoted[:most]) + (", ..." if len(quoted) > most else "")
