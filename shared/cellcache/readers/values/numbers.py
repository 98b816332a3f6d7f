"""Parse numbers with either decimal mark, with thousands separators, or as degrees."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from cellcache.errors import quote_raw
from cellcache.readers.kinds import Column
from cellcache.readers.values.raw_column import RawColumn, first_true
from cellcache.schemas.base import Notice

_GROUP_MARK = {".": ",", ",": "."}
_MARK_NAME = {".": "decimal point", ",": "decimal comma"}
_REMEDY = 'set "decimal" to "." or ","'
_PART = r"[0-9]+(?:\.[0-9]+)?"
_ANGLE = (
    rf"(?i)^(?<before>[-+NSEW])? *(?<degrees>{_PART})"
    rf"(?:[°ºod: ]+(?:(?<minutes>{_PART})(?:['′’: ]+(?:(?<seconds>{_PART})[\"″”'′]*)?)?)?)?"  # noqa: RUF001
    r" *(?<after>[NSEW])?$"
)


@dataclass(frozen=True)
class NumberStyle:
    """Evidence for the decimal mark from outside the column itself."""

    decimal: str | None = None
    separator: str | None = None
    """None for formats in which numbers are typed."""
    neighbours: Sequence[str] = ()
    """Some cells of the other number columns."""


def parse_numbers(
    cells: RawColumn, column: Column, style: NumberStyle, warnings: list[Notice]
) -> pl.Series:
    """Finite numbers within the column's range, and null for empty cells."""
    if cells.values.dtype.is_numeric() or cells.values.dtype in (pl.Null, pl.Boolean):
        numbers = cells.values.cast(pl.Float64)
    else:
        numbers = _from_text(cells, column, style, warnings)
    cells.refuse(~numbers.is_finite(), f"is not a finite number, as {column.name} must be")
    if column.name == "lat":
        cells.refuse(
            numbers.abs().is_between(90, 180, closed="right"),
            "is no latitude (-90 to 90): the latitude and longitude columns seem swapped",
        )
    if column.lowest == 0:
        cells.refuse(numbers < 0, f"is negative; {column.name} must be 0 or more")
    elif column.lowest is not None:
        cells.refuse(
            numbers < column.lowest, f"is below {column.lowest:g}, the least {column.name}"
        )
    if column.highest is not None:
        cells.refuse(
            numbers > column.highest, f"is above {column.highest:.4g}, the greatest {column.name}"
        )
    return numbers


def _from_text(
    cells: RawColumn, column: Column, style: NumberStyle, warnings: list[Notice]
) -> pl.Series:
    plain = cells.values.cast(pl.String).cast(pl.Float64, strict=False)
    if plain.null_count() == cells.values.null_count() and (
        (style.separator in (None, ",", " ") and style.decimal != ",")
        or not cells.values.cast(pl.String).str.contains(".", literal=True).any()
    ):
        return plain
    text = cells.text()
    if column.name in ("lat", "lon"):
        numbers = _degrees(_normalise_signs(text).str.replace_all(",", ".", literal=True), column)
    else:
        numbers = _with_marks(cells, _normalise_signs(text), column, style, warnings)
    if not column.required:
        text = text.replace(["NA", "N/A", "n/a", "NULL", "null", "None", r"\N", "-"], None)
    cells.refuse(
        numbers.is_null() & text.is_not_null(), f"is not a number, as {column.name} must be"
    )
    return numbers


def _normalise_signs(text: pl.Series) -> pl.Series:
    if not text.str.contains(r"[^0-9.,eE+\-]|-$").any():
        return text
    return (
        text.str.replace_all("º", "°")
        .str.normalize("NFKC")
        .str.replace(r"^'?[\u2212\u2013-]", "-")
        .str.replace(r"^\((.+)\)$", "-$1")
        .str.replace(r"^([0-9].*)-$", "-$1")
    )


def _degrees(text: pl.Series, column: Column) -> pl.Series:
    """Decimal degrees, or degrees, minutes and seconds with a sign or a compass letter."""
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count():
        return plain
    degrees, minutes, seconds = (
        pl.col(part).cast(pl.Float64) for part in ("degrees", "minutes", "seconds")
    )
    minutes, seconds = minutes.fill_null(0), seconds.fill_null(0)
    side = pl.concat_str("before", "after", ignore_nulls=True).str.to_uppercase()
    ahead, behind = "NS" if column.name == "lat" else "EW"
    sign = side.replace_strict({"": 1, "+": 1, ahead: 1, "-": -1, behind: -1}, default=None)
    angle = pl.when(minutes < 60, seconds <= 60).then(degrees + minutes / 60 + seconds / 3600)
    parts = text.str.extract_groups(_ANGLE).struct.unnest()
    return plain.fill_null(parts.select(sign * angle).to_series())


def _with_marks(
    cells: RawColumn, text: pl.Series, column: Column, style: NumberStyle, warnings: list[Notice]
) -> pl.Series:
    percent = text.str.ends_with("%")
    text = text.str.strip_suffix("%").str.strip_chars_end()
    plain = text.cast(pl.Float64, strict=False)
    if column.highest is not None and column.highest < 1000:
        numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    elif style.separator is None:
        numbers = plain.fill_null(_text_in_typed_column(cells, text, plain, style, warnings))
    else:
        mark = style.decimal or _decimal_mark(cells, text, style, warnings)
        numbers = _parse(text, mark)
        other = _GROUP_MARK[mark]
        cells.refuse(
            numbers.is_null() & _fits(text, other),
            f"has a {_MARK_NAME[other]}, but the column is read with a {_MARK_NAME[mark]}; "
            "write all its numbers in one way",
        )
        numbers = numbers.fill_null(plain.zip_with(~plain.is_finite(), numbers))
    return (numbers / 100).zip_with(percent, numbers)


def _text_in_typed_column(
    cells: RawColumn, text: pl.Series, plain: pl.Series, style: NumberStyle, warnings: list[Notice]
) -> pl.Series:
    """Parse the numbers that a typed format stores as text. Only those show a decimal mark."""
    written = text.set(plain.is_not_null(), None)
    mark = style.decimal or _decimal_mark(cells, written, NumberStyle(), warnings)
    if mark == ",":
        cells.refuse(
            plain.is_not_null() & _fits_both(text),
            "may hold a decimal point or a thousands mark, as other cells have decimal commas; "
            "store the column as numbers, not as text",
        )
    return _parse(written, mark)


def _fits(text: pl.Series, mark: str) -> pl.Series:
    """Whether each cell is a valid number with this decimal mark."""
    group = rf"[{_GROUP_MARK[mark]} '\u2019]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?(,[0-9]{{2}})+,[0-9]{{3}}"
    return text.str.contains(rf"^[-+]?({whole})([{mark}][0-9]*)?([eE][-+]?[0-9]+)?$")


def _fits_both(text: pl.Series) -> pl.Series:
    return text.str.contains(r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")


def _parse(text: pl.Series, mark: str) -> pl.Series:
    digits = text.str.replace_all(rf"[{_GROUP_MARK[mark]} '\u2019]", "")
    if mark == ",":
        digits = digits.str.replace(",", ".", literal=True)
    return digits.cast(pl.Float64, strict=False).set(~_fits(text, mark).fill_null(True), None)


def _evident_mark(text: pl.Series) -> str | None:
    """The decimal mark of most cells that are unambiguous, if there are any."""
    unambiguous = text.filter(text.str.contains("[.,]") & ~_fits_both(text))
    points, commas = (int(_fits(unambiguous, mark).sum()) for mark in ".,")
    return None if not points and not commas else "." if points >= commas else ","


def _decimal_mark(
    cells: RawColumn, text: pl.Series, style: NumberStyle, warnings: list[Notice]
) -> str:
    """Infer the mark from the column, or else from the file. `1.234` and `1,234` are ambiguous."""
    if mark := _evident_mark(text):
        return mark
    row = first_true(_fits_both(text))
    if row is None:
        return "."
    if mark := _evident_mark(pl.Series(style.neighbours, dtype=pl.String)):
        return mark
    found = "." if "." in text[row] else ","
    if found == "." and style.separator in (",", " "):
        return "."
    if found == "." and style.separator == "\t" and not text.str.contains(r"^[0-9]{1,3}$").any():
        mark = "."  # Written to three decimals throughout.
    elif found == "," and style.separator in (",", ";"):
        mark = "." if style.separator == "," else ","
    else:
        raise cells.error(row, f"may have a decimal mark or a thousands mark; {_REMEDY}")
    value = _parse(text.slice(row, 1), mark)[0]
    message = f"{quote_raw(text[row])} was read as {value:g}; if that is wrong, {_REMEDY}"
    warnings.append(Notice(code="decimal_guessed", message=f"{cells.place_of(row)}: {message}"))
    return mark
