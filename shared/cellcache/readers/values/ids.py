"""Parse ids. They are text, held as codes into a dictionary (a polars Enum)."""

from decimal import Decimal

import numpy as np
import polars as pl

from cellcache.readers.values.raw_column import RawColumn
from cellcache.schemas.base import Notice

_BLANKS = r"^[\s\x00\x1a\u200b\ufeff]+|[\s\x00\x1a\u200b\ufeff]+$"
_FORMULA = r"^[=+\-@\t\r\n]"
_TEXT_FORMULA = r'^="([^"]*)"$'
_SPREADSHEET_ERROR = r"^#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|ERROR!)$"
_WHOLE_WITH_POINT = r"^-?[0-9]+\.0+$"
_WHOLE_IN_GROUPS = r"^[1-9][0-9]{0,2}([,\u00a0\u202f][0-9]{3})+$"
_EXPONENT = r"^-?[0-9]([.,][0-9]+)?[eE]\+[0-9]{2,3}$"
# Spreadsheets write numbers from here on with an exponent, and drop digits as they do.
_ROUNDED_FROM = 10**11
_FLOAT32_EXACT_BELOW = 2**24


def needs_escape(text: pl.Expr) -> pl.Expr:
    """Whether a spreadsheet would run this text as a formula, or the reader would alter it.

    Such text is written with a leading apostrophe, which the reader removes again.
    """
    bare = text.str.strip_chars_start("'")
    numbers = [_WHOLE_WITH_POINT, _WHOLE_IN_GROUPS, _EXPONENT]
    special = "|".join([_BLANKS, _FORMULA, _SPREADSHEET_ERROR, *numbers])
    return bare.str.contains(special) | (bare.str.normalize("NFC") != bare)


def as_text(values: pl.Series) -> pl.Series:
    """Typed values as ids: a number is its digits."""
    if values.dtype.is_float():
        return _float_digits(values)
    if values.dtype == pl.Binary:
        try:
            return values.cast(pl.String)
        except pl.exceptions.PolarsError:
            return values.bin.encode("hex")
    if values.dtype.is_decimal():
        return values.cast(pl.String).str.replace(r"\.0+$", "")
    return values.cast(pl.String)


def _float_digits(values: pl.Series) -> pl.Series:
    exact_below = _FLOAT32_EXACT_BELOW if values.dtype == pl.Float32 else 2**53
    values = values.fill_nan(None)
    whole = (values == values.floor()) & (values.abs() < exact_below)
    text = values.cast(pl.Int64, strict=False).cast(pl.String).zip_with(whole, values.cast(str))
    rounded = (values.abs() >= exact_below).arg_true()
    return text.scatter(rounded, [f"{value:.16E}" for value in values.gather(rounded)])


def encode_ids(cells: RawColumn, *, verbatim: bool, warnings: list[Notice]) -> pl.Series:
    """A Categorical column as an Enum in order of first appearance, with empty cells as nulls.

    Only the distinct values are cleaned, so each row costs one look-up.
    """
    codes = cells.values.to_physical()
    first_rows = codes.arg_unique()
    distinct = RawColumn(
        cells.values.gather(first_rows).cast(pl.String),
        lambda row: cells.place_of(first_rows[row]),
    )
    ids = distinct.values if verbatim else _clean_ids(distinct, warnings)
    ids = ids.replace("", None)
    ids = ids.cast(pl.Enum(ids.drop_nulls().unique(maintain_order=True)))

    old_codes = codes.gather(first_rows)
    old = old_codes.drop_nulls().to_numpy()
    positions = np.zeros(int(old.max(initial=0)) + 1, dtype=np.uint32)
    positions[old] = old_codes.is_not_null().arg_true().to_numpy()
    return ids.gather(pl.Series(positions).gather(codes))


def clean_text(text: pl.Series) -> pl.Series:
    """Undo what exporting adds to text: blanks, decomposed accents, `="007"` and escapes."""
    cell = pl.first()
    plain = cell.str.replace_all(_BLANKS, "").str.normalize("NFC").str.replace(_TEXT_FORMULA, "$1")
    tidy = (
        pl.when(cell.str.starts_with("'") & needs_escape(cell))
        .then(cell.str.slice(1))
        .when(~plain.str.contains(_SPREADSHEET_ERROR) & (plain != ""))
        .then(plain)
    )
    return text.to_frame().select(tidy).to_series()


def _clean_ids(distinct: RawColumn, warnings: list[Notice]) -> pl.Series:
    if not distinct.values.str.contains(rf"[^A-Za-z0-9_:/.?&%=-]|^=|{_WHOLE_WITH_POINT}").any():
        return distinct.values
    ids = clean_text(distinct.values)
    unescaped = ~distinct.values.str.starts_with("'")
    for row in (ids.str.contains(_EXPONENT) & unescaped).arg_true():
        ids = ids.scatter(row, _exponent_digits(ids[row], distinct, row))
    pointed = ids.str.contains(_WHOLE_WITH_POINT) & unescaped
    grouped = ids.str.contains(_WHOLE_IN_GROUPS) & unescaped
    is_grouped = grouped.any() and (grouped | ids.str.contains("^[0-9]{1,3}$")).all()
    if not (is_grouped or (pointed.any() and pointed.all())):
        return ids
    message = "the ids are whole numbers like 7.0 or 1,200, and were read as their digits"
    warnings.append(Notice(code="ids_as_digits", message=f"{distinct.place_of(0)}: {message}"))
    return ids.str.replace_all(r"\.0+$|[,\s]", "")


def _exponent_digits(text: str, distinct: RawColumn, row: int) -> str:
    number = Decimal(text.replace(",", "."))
    if abs(number) >= (_FLOAT32_EXACT_BELOW if "E" in text else _ROUNDED_FROM) or number % 1:
        raise distinct.error(
            row,
            "is an id that was saved as a rounded number, and has lost digits; "
            "export the column again as text",
        )
    return str(int(number))


def numbered_ids(count: int, first: int = 0) -> pl.Series:
    ids = pl.int_range(first, first + count, eager=True).cast(pl.String)
    return ids.cast(pl.Enum(ids))
