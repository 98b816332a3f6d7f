"""Read a site list: find its positions and ids, however the planning tool or GIS wrote them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import polars as pl

from cellcache.errors import InputError, count_of, quote_raw
from cellcache.readers.convert import convert_list
from cellcache.readers.kinds import POSITION, POSITIONS, SITE_ID, SITES
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.columns import data_columns, find_column, match_columns, seems_time
from cellcache.readers.layout.headings import heading_rank, is_generated, normalise_heading
from cellcache.readers.raw_table import RawTable
from cellcache.readers.sources import ReadLimits
from cellcache.readers.table import Table
from cellcache.readers.values.ids import as_text, numbered_ids
from cellcache.readers.values.raw_column import first_true
from cellcache.schemas.base import FileReference

_KIND = replace(SITES, columns=tuple(each for each in SITES.columns if each is not POSITION))

_OPENCELLID_RADIOS = {"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"}
_OPENCELLID_COLUMNS = {"id": 4, "lon": 6, "lat": 7}

_LAT, _LON = "lat(?:itude)?", "lo?ng(?:itude)?|lon"
_AXIS_WORDS = {("lat", "lon"): (_LAT, _LON), ("x_m", "y_m"): (r"\bx\b|easting", r"\by\b|northing")}
_OTHER_UNIT = re.compile(r"\b(km|ft|feet|mi|miles|cm|mm|rad|radians)\b")
_NUMBER = r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?"
_DEGREES = r"[NSEW]?\s*[-+]?[0-9][0-9.°º'\u2032\u2033\x22\s]*[NSEW]?"
# WKT and GeoJSON put x, or the longitude, first.
_X_FIRST_PATTERNS = (
    rf"(?i)^\s*(?:SRID=[0-9]+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({_NUMBER})\s+({_NUMBER})[^,]*$",
    rf'"coordinates"\s*:\s*\[\s*({_NUMBER})\s*,\s*({_NUMBER})',
)
_PAIR_PATTERNS = (
    r"^[\s(\[]*([-+]?[0-9]+,[0-9]+)(?:\s*[;/|]\s*|,?\s+)([-+]?[0-9]+,[0-9]+)[\s)\]]*$",
    rf"^(?:geo:)?[\s(\[]*({_DEGREES})\s*[,;/|]\s*({_DEGREES})[\s)\]]*$",
    rf"^[\s(\[]*({_NUMBER})\s+({_NUMBER})[\s)\]]*$",
    r"^\s*([0-9][^NSEW]*[NSEW])\s*([0-9][^NSEW]*[NSEW])\s*$",
)

_ID_ENDING = re.compile(r"(id|identifier|code|no|nr|num|number|ref|reference|key|name|kennung)$")
_EXPLICIT_ID_HEADINGS = ("id", "site", "siteid")
_TO_NUMBER = 'or set "columns": {"id": null} to number the sites'


def read_site_list(raw: RawTable, options: FileReference, limits: ReadLimits) -> Table:
    raw, found = _find_positions(raw, options)
    named = {name: column for name, column in options.columns.items() if name != POSITION.name}
    numbers = {name: column + 1 for name, column in found.items()}
    matching = options.model_copy(update={"columns": numbers | named})
    taken = match_columns(raw, _KIND, matching)
    if "id" not in taken and "id" not in named:
        taken |= _unfamiliar_id(raw, taken)
    table = convert_list(raw, _KIND, taken, matching, limits)
    return table if table.frame.is_empty() else _with_ids(raw, table, options)


def _find_positions(raw: RawTable, options: FileReference) -> tuple[RawTable, dict[str, int]]:
    """Find the positions that the usual headings would miss. Empty for an ordinary list."""
    if (wanted := options.columns.get(POSITION.name)) is not None:
        column = find_column(raw, POSITION.name, wanted)
        if (split := _split_pairs(raw, column)) is None:
            reason = "should hold two coordinates, as in `50.1, 8.6` or `POINT(8.6 50.1)`"
            raise InputError(f"{raw.name}, column {raw.heading(column)}", reason)
        return split
    if any(_has_columns(raw, options, group) for group in POSITIONS):
        return raw, {}
    if raw.headings is None and _is_opencellid(raw):
        message = "has no headings, and was read as OpenCelliD's export: column 5 is id, 7 is lon"
        raw.warn("no_header", f'{raw.name}: {message}, 8 is lat; if that is wrong, set "columns"')
        return raw, _OPENCELLID_COLUMNS
    if pair := _paired_headings(raw):
        return raw, pair
    columns = sorted(data_columns(raw), key=lambda i: not heading_rank(raw.heading(i), POSITION))
    splits = (_split_pairs(raw, i) for i in columns if POSITION.name not in options.columns)
    return next(filter(None, splits), (raw, {}))


def _has_columns(raw: RawTable, options: FileReference, names: Sequence[str]) -> bool:
    return all(
        options.columns.get(name) is not None
        or any(heading_rank(heading, SITES.column(name)) for heading in raw.headings or [])
        for name in names
    )


def _is_opencellid(raw: RawTable) -> bool:
    """OpenCelliD's downloads by country have no headings, and put the longitude first."""

    def fits(row: list[str]) -> bool:
        has_times = len(row) == 14 and all(cell and seems_time([cell]) for cell in row[11:13])
        has_codes = all(sniffing.is_number(cell) for cell in row[1:5])
        return has_codes and (has_times or row[0].upper() in _OPENCELLID_RADIOS)

    # One odd row must not make the others be read with their coordinates swapped.
    return raw.head.width >= 8 and 2 * sum(map(fits, raw.head.sample)) >= len(raw.head.sample)


def _paired_headings(raw: RawTable) -> dict[str, int]:
    """Two headings that differ only in the axis, such as `Sitelat` and `Sitelng`."""
    words = [_words(heading) for heading in raw.headings or []]
    for names, (first, second) in _AXIS_WORDS.items():
        pairs = [
            (i, j)
            for i, j in permutations(data_columns(raw)[: len(words)], 2)
            if _around(first, words[i]) & _around(second, words[j])
            and not _OTHER_UNIT.search(words[i])
        ]
        # Of two pairs, such as a planned and a built position, only the user knows which is meant.
        if len(pairs) == 1:
            i, j = pairs[0]
            is_degrees = names[0] == "x_m" and _seem_degrees(raw.sample(i), raw.sample(j))
            return dict(zip(("lon", "lat") if is_degrees else names, (i, j), strict=True))
    return {}


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", heading).lower()


def _around(pattern: str, text: str) -> set[tuple[str, str]]:
    return {(text[: found.start()], text[found.end() :]) for found in re.finditer(pattern, text)}


def _seem_degrees(first: Sequence[str], second: Sequence[str]) -> bool:
    return sniffing.seem_degrees(sniffing.plain_numbers(first), sniffing.plain_numbers(second))


def _split_pairs(raw: RawTable, column: int) -> tuple[RawTable, dict[str, int]] | None:
    """Append a column for each coordinate in `column`, if most of its cells hold a pair."""
    cells = pl.Series([row[column] for row in raw.head.sample], dtype=pl.String)
    patterns = (*_X_FIRST_PATTERNS, *_PAIR_PATTERNS)
    fitting = (p for p in patterns if 2 * cells.str.contains(p).sum() > len(raw.sample(column)))
    if (pattern := next(fitting, None)) is None:
        return None
    width = raw.head.width

    def halves(cells: pl.Series) -> list[pl.Series]:
        # A cell that is no pair stays whole, so that the error about it can quote it.
        return [
            cells.str.extract(pattern, half + 1).fill_null(cells).alias(str(width + half))
            for half in (0, 1)
        ]

    def fetch(columns: Sequence[int], min_fields: int) -> Iterator[pl.DataFrame]:
        own = sorted({column, *(each for each in columns if each < width)})
        for batch in raw.fetch(own, min(min_fields, column + 1)):
            batch = batch.with_columns(halves(as_text(batch[str(column)])))
            yield batch if column in columns else batch.drop(str(column))

    first, second = (half.str.strip_chars().to_list() for half in halves(cells))
    head = replace(
        raw.head,
        headings=raw.headings and [*raw.headings, *[raw.headings[column]] * 2],
        width=width + 2,
        sample=[[*row, *pair] for row, *pair in zip(raw.head.sample, first, second, strict=True)],
    )
    axes = _axes(raw, column, first, second, is_x_first=pattern in _X_FIRST_PATTERNS)
    return replace(raw, head=head, fetch=fetch), {axes[0]: width, axes[1]: width + 1}


def _axes(
    raw: RawTable, column: int, first: list[str], second: list[str], *, is_x_first: bool
) -> tuple[str, str]:
    """Name the two coordinates of a pair: by its syntax, its hemispheres or its heading."""
    heading = normalise_heading(raw.heading(column))
    lat, lon = re.search(_LAT, heading), re.search(_LON, heading)
    if any(re.search("[NS]", cell) for cell in first if re.match("[NS]? ?[0-9]", cell)):
        return "lat", "lon"
    if any(re.search("[NS]", cell) for cell in second if re.match("[NS]? ?[0-9]", cell)):
        return "lon", "lat"
    if lat and lon and not is_x_first:
        return ("lat", "lon") if lat.start() < lon.start() else ("lon", "lat")
    numbers = sniffing.plain_numbers([*first, *second])
    if numbers and (max(map(abs, numbers)) > 360 or all(n.is_integer() for n in numbers)):
        return "x_m", "y_m"
    if is_x_first or heading.endswith("xy"):
        return "lon", "lat"
    is_lon_first = max(map(abs, sniffing.plain_numbers(first)), default=0) > 90
    axes = ("lon", "lat") if is_lon_first else ("lat", "lon")
    message = f"column {raw.heading(column)} was read as {axes[0]}, then {axes[1]}"
    remedy = f"if that is wrong, head it {axes[1]}_{axes[0]}"
    raw.warn("columns_guessed", f"{raw.name}: {message}; {remedy}")
    return axes


def _unfamiliar_id(raw: RawTable, taken: dict[str, int]) -> dict[str, int]:
    """A column that is headed like an id, such as `planned_bs_id`, and tells the sites apart."""
    axes = [taken[name] for group in POSITIONS for name in group if name in taken]
    ranks = {}
    for column in set(data_columns(raw)) - set(taken.values()):
        words = _words(raw.heading(column)).split()
        names_a_site = any(heading_rank(word, SITE_ID) for word in words[:-1] or words)
        ending = _ID_ENDING.search("".join(words))
        is_headed_as_id = ending and not is_generated(raw.heading(column))
        rows = {(row[column], *(row[i] for i in axes)) for row in raw.head.sample if row[column]}
        is_distinct = len(rows) == len({row[0] for row in rows})
        is_position = any(cell in row[0] for row in rows for cell in row[1:] if "." in cell)
        is_id = (
            is_distinct and not is_position and not any(sniffing.has_fraction(r[0]) for r in rows)
        )
        if is_id and (raw.headings is None or is_headed_as_id):
            # Names are often not unique, and GIS tools add a row number of their own.
            is_name = bool(ending and ending[0] == "name")
            ranks[column] = (not names_a_site, is_name, sniffing.is_counter(raw.sample(column)))
    if not ranks:
        return {}
    column = min(sorted(ranks), key=ranks.__getitem__)
    if ranks[column][0]:
        message = f"{raw.name}: column {raw.heading(column)} was taken for the sites' ids"
        raw.warn("columns_guessed", f"{message}; if that is wrong, name another, {_TO_NUMBER}")
    return {"id": column}


def _with_ids(raw: RawTable, table: Table, options: FileReference) -> Table:
    """Check the ids. If their column was only a guess and fails, number the sites."""
    if "id" not in table.frame:
        return _numbered(raw, table, f"{table.name}: has no column of ids")
    if (error := _id_error(table)) is None:
        return _with_missing_ids(raw, table)
    if "id" in options.columns or normalise_heading(table.columns["id"]) in _EXPLICIT_ID_HEADINGS:
        raise InputError(error.place, f"{error.reason}; give each site its own id, {_TO_NUMBER}")
    return _numbered(raw, table, str(error))


def _id_error(table: Table) -> InputError | None:
    frame = table.frame
    if 2 * frame["id"].null_count() >= frame.height:
        return InputError(table.place_of(frame["id"].is_null().arg_true()[0], "id"), "has no id")
    moved = pl.any_horizontal(pl.col(a) != pl.col(a).first().over("id") for a in _axes_of(table))
    if (row := first_true(frame.select(moved & pl.col("id").is_not_null()).to_series())) is None:
        return None
    site = frame["id"][row]
    earlier = table.place_of((frame["id"] == site).arg_true()[0], "").removeprefix(table.name)
    reason = f"id {quote_raw(site)} is also in {earlier.lstrip(', ')}, at another position"
    return InputError(table.place_of(row, "id"), reason)


def _with_missing_ids(raw: RawTable, table: Table) -> Table:
    """Give a row without an id that of another row at its position, or else a made-up one."""
    own = pl.col("id").cast(pl.String)
    ids = table.frame.select(own.fill_null(own.drop_nulls().first().over(_axes_of(table))))["id"]
    if missing := ids.is_null().arg_true().to_list():
        prefix = "unnamed-"
        while ids.str.starts_with(prefix).any():
            prefix += "-"
        ids = ids.scatter(missing, [f"{prefix}{n}" for n in range(1, len(missing) + 1)])
        message = (
            f"{table.place_of(missing[0], 'id')}: has no id. Ids were made up for "
            f"{count_of(len(missing), 'row')}, starting with {quote_raw(ids[missing[0]])}"
        )
        raw.warn("site_ids_made_up", message)
    ids = ids.cast(pl.Enum(ids.unique(maintain_order=True)))
    return replace(table, frame=table.frame.with_columns(ids))


def _axes_of(table: Table) -> list[str]:
    return ["lat", "lon"] if "lat" in table.frame else ["x_m", "y_m"]


def _numbered(raw: RawTable, table: Table, cause: str) -> Table:
    raw.warn(
        "sites_numbered", f"{cause}, so the sites are numbered from 1 in the order of their rows"
    )
    return replace(
        table,
        frame=table.frame.with_columns(id=numbered_ids(table.frame.height, first=1)),
        columns={name: heading for name, heading in table.columns.items() if name != "id"},
    )
