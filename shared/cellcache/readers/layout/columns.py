"""Match a file's columns to those of a table kind: by option, by heading, or by position.

Throughout, `taken` maps the name of a kind's column to the index of the file's column.
"""

import re
from collections.abc import Sequence
from operator import itemgetter

from cellcache.errors import InputError, quote_raw, quote_some
from cellcache.readers.kinds import (
    BACKHAUL,
    DATE,
    FILE,
    LAT,
    LINK_RATE,
    LOG,
    SITES,
    SIZE,
    TIME,
    UNIT,
    WEIGHT,
    Column,
    TableKind,
)
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.headings import (
    has_other_meaning,
    heading_rank,
    is_generated,
    normalise_heading,
)
from cellcache.readers.raw_table import RawTable
from cellcache.schemas.base import FileReference
from cellcache.schemas.sizes import is_size

_TIME_DIGITS = re.compile(r"([89]\d{8}|1\d{9})(\d{3}){0,3}(\.\d+)?|20\d\d[01]\d[0-3]\d(\d\d){0,3}")


def match_columns(raw: RawTable, kind: TableKind, options: FileReference) -> dict[str, int]:
    """The file's column for each of the kind's. A log may also get a `date` beside its `time`."""
    chosen = _named_by_user(raw, kind, options)
    headings = raw.headings
    if headings is None or all(map(is_generated, headings)):
        found = {} if _is_complete(chosen, kind) else _by_position(raw, kind)
        found = {name: i for name, i in found.items() if name not in options.columns}
        taken = {name: i for name, i in found.items() if i not in chosen.values()} | chosen
    else:
        taken = _by_heading(raw, kind, options, chosen)
    taken = _keep_one_group(raw, kind, taken, chosen)
    if "time" in taken and "date" not in options.columns:
        taken |= _date_beside(raw, taken["time"])
    _fill_missing(raw, kind, options, taken)
    if "size" not in options.columns:
        _warn_of_unread_columns(raw, kind, taken)
    return taken


def _is_complete(taken: dict[str, int], kind: TableKind) -> bool:
    has_group = not kind.one_of or any(set(group) <= set(taken) for group in kind.one_of)
    return has_group and all(c.name in taken or c is WEIGHT for c in kind.needed)


def _named_by_user(raw: RawTable, kind: TableKind, options: FileReference) -> dict[str, int]:
    names = [c.name for c in kind.columns] + ["date"] * (TIME in kind.columns)
    chosen = {}
    for name, wanted in options.columns.items():
        if name not in names:
            reason = f'"columns" has the key {quote_raw(name)}; its keys may be {", ".join(names)}'
            raise InputError(raw.name, reason)
        if wanted is not None:
            chosen[name] = find_column(raw, name, wanted)
    return chosen


def find_column(raw: RawTable, name: str, wanted: str | int) -> int:
    """The index of the column that the user gave for `name`, by its heading or its number."""
    headings = raw.headings or []
    if isinstance(wanted, str):
        for same in (str.strip, normalise_heading):
            found = [i for i, heading in enumerate(headings) if same(heading) == same(wanted)]
            if found:
                return _single(raw, name, found)
    number = (
        int(wanted) if isinstance(wanted, int) or (wanted.isdecimal() and len(wanted) < 9) else 0
    )
    if not 1 <= number <= raw.head.width:
        raise InputError(
            raw.name, f"has no column {quote_raw(wanted)} for {name}; {_describe_columns(raw)}"
        )
    return number - 1


def _single(raw: RawTable, name: str, columns: Sequence[int]) -> int:
    """The first of several columns with one heading. They must be equal, as after a join."""
    first = columns[0]
    for other in columns[1:]:
        if raw.sample(other) != raw.sample(first):
            heading = quote_raw(raw.heading(first))
            raise InputError(
                raw.name,
                f"columns {first + 1} and {other + 1} are both called {heading}; "
                f'choose one by number, as in "columns": {{"{name}": {first + 1}}}',
            )
    return first


def _describe_columns(raw: RawTable) -> str:
    headings = raw.headings
    if headings is None:
        return f"it has {raw.head.width} column{'s' * (raw.head.width != 1)} and no headings"
    names = quote_some(headings, 20, quote_raw)
    return f"its columns are {names}" if headings else "it has no columns"


def _by_heading(
    raw: RawTable, kind: TableKind, options: FileReference, chosen: dict[str, int]
) -> dict[str, int]:
    headings = raw.headings or []
    taken = dict(chosen)
    for column in kind.columns:
        if column.name in options.columns:
            continue
        # A catalog's URLs may serve as its ids too.
        free = [
            i for i in range(len(headings)) if i not in taken.values() or column.content == "text"
        ]
        ranks = {i: rank for i in free if (rank := heading_rank(headings[i], column))}
        if column is FILE and kind.name == "catalog":
            ranks |= {i: (False, 1) for i in free if normalise_heading(headings[i]) == "id"}
            ranks = ranks or {
                i: (False, 1) for i in free if normalise_heading(headings[i]) == "name"
            }
        ranks = {i: rank for i, rank in ranks.items() if raw.sample(i)} or ranks
        if best := [i for i, rank in ranks.items() if rank == min(ranks.values())]:
            taken[column.name] = _single(raw, column.name, best)
    return taken


def _keep_one_group(
    raw: RawTable, kind: TableKind, taken: dict[str, int], chosen: dict[str, int]
) -> dict[str, int]:
    """Keep one group of `kind.one_of`: the one that the user named, or the least ambiguous."""
    whole = [group for group in kind.one_of if set(group) <= set(taken)]
    if not whole:
        return taken

    def penalty(group: tuple[str, ...]) -> tuple[bool, ...]:
        first = group[0]
        is_guess = first == "x_m" and normalise_heading(raw.heading(taken[first])) != "xm"
        is_vague = normalise_heading(raw.heading(taken[first])).startswith(
            ("loc", "region", "area", "zone")
        )
        return first not in chosen, not raw.sample(taken[first]), is_vague, is_guess

    dropped = {name for group in kind.one_of if group != min(whole, key=penalty) for name in group}
    return {name: i for name, i in taken.items() if name not in dropped}


def _date_beside(raw: RawTable, time: int) -> dict[str, int]:
    """The date column, if the `time` column holds only the time of day."""
    cells = raw.sample(time)
    is_clock = cells and (
        sniffing.is_clock(cells[0]) or all(c.isdigit() and len(c) <= 6 for c in cells)
    )
    for column, heading in enumerate(raw.headings or []):
        if is_clock and column != time and heading_rank(heading, DATE):
            return {"date": column}
    return {}


def _fill_missing(
    raw: RawTable, kind: TableKind, options: FileReference, taken: dict[str, int]
) -> None:
    """Guess a single missing column if exactly one unknown column fits it. Otherwise refuse."""
    missing = [c for c in kind.needed if c.name not in taken]
    if kind.one_of and not any(set(group) <= set(taken) for group in kind.one_of):
        begun = max(kind.one_of, key=lambda group: len(set(group) & set(taken)))
        missing += [kind.column(name) for name in begun if name not in taken]
    if not missing:
        return
    spare = _spare_columns(raw, taken, missing[0])
    is_free = missing[0].name not in options.columns
    if (
        len(missing) == len(spare) == 1
        and is_free
        and missing[0].name not in ("lat", "lon", "x_m", "y_m")
    ):
        taken[missing[0].name] = spare[0]
        message = f"column {raw.heading(spare[0])} was taken for {missing[0].name}, as no other"
        message = f'{raw.name}: {message} is left; if that is wrong, set "columns"'
        raw.warn("columns_guessed", message)
    elif not (missing == [WEIGHT] and kind.grid and not (spare and is_free)):
        raise _missing_columns_error(raw, kind, missing)


def _spare_columns(raw: RawTable, taken: dict[str, int], wanted: Column) -> list[int]:
    headings = raw.headings or []
    spare = [
        i
        for i, heading in enumerate(headings)
        if i not in taken.values() and not has_other_meaning(heading) and raw.sample(i)
    ]
    named = [
        i for i in spare if not (is_generated(headings[i]) and sniffing.is_counter(raw.sample(i)))
    ]
    if wanted.content == "id":
        spare = named or spare
        return [i for i in spare if not any(map(sniffing.has_fraction, raw.sample(i)))]
    if wanted.content == "time":
        return [i for i in named if sniffing.holds_values(raw.sample(i))]
    return [i for i in named if all(map(sniffing.is_number, raw.sample(i)[:20]))]


def _warn_of_unread_columns(raw: RawTable, kind: TableKind, taken: dict[str, int]) -> None:
    """Extra columns are ignored silently, except a log's counts and possible sizes or rates."""
    headings = raw.headings or []
    if TIME in kind.columns:
        unread = [
            i
            for i, h in enumerate(headings)
            if normalise_heading(h) in ("count", "requests", "hits")
        ]
        consequence = "each row of a log is one request"
    elif SIZE in kind.columns and "size" not in taken:
        unread = _spare_columns(raw, taken, SIZE)
        consequence = 'files have no size; if it holds one, set "columns"'
    elif LINK_RATE in kind.columns and LINK_RATE.name not in taken:
        unread = _spare_columns(raw, taken, LINK_RATE)
        consequence = "the links' rates are unlimited; if it holds Mbit/s, head it mbps"
    elif BACKHAUL in kind.columns and BACKHAUL.name not in taken:
        unread = [
            i for i in _spare_columns(raw, taken, BACKHAUL) if "backhaul" in headings[i].lower()
        ]
        consequence = "the network's backhaul applies; if it holds Mbit/s, head it backhaul_mbps"
    else:
        return
    for i in unread[:1]:
        message = f"{raw.name}: column {raw.heading(i)} is not read, and {consequence}"
        raw.warn("column_skipped", message)


def _missing_columns_error(raw: RawTable, kind: TableKind, missing: Sequence[Column]) -> InputError:
    names = " or ".join(column.name for column in missing)
    if any(column.name in group for column in missing for group in kind.one_of):
        names += f" (a place is {', or '.join(' and '.join(group) for group in kind.one_of)})"
    heading = '"HEADING"' if raw.headings else "NUMBER"
    remedy = f'. Name it, as in "columns": {{"{missing[0].name}": {heading}}}'
    if kind.name == SITES.name and len(missing) > 1:
        remedy += '. For caches without positions, set "layout": "caches"'
    if kind.name == LOG.name and not raw.headings:
        remedy += '. For an access log, set "log_format"'
    is_file = bool(raw.head.first_row)
    return InputError(
        raw.name, f"has no column for {names}; {_describe_columns(raw)}{remedy * is_file}"
    )


def _by_position(raw: RawTable, kind: TableKind) -> dict[str, int]:
    """For a file without headings. Empty if the columns' types leave the order unclear."""
    columns = data_columns(raw)
    if not columns:
        return {}
    if TIME in kind.columns:
        taken = _log_columns(raw, columns)
    elif LAT in kind.columns:
        taken = _site_columns(raw, columns, kind)
    else:
        taken = _in_order(raw, columns, kind)
    if taken:
        order = ", ".join(
            f"{i + 1} is {name}" for name, i in sorted(taken.items(), key=itemgetter(1))
        )
        options = '"columns" or "grid"' if kind.grid else '"columns"'
        message = f"has no headings, so column {order}; if that is wrong, set {options}"
        raw.warn("no_header", f"{raw.name}: {message}")
    return taken


def data_columns(raw: RawTable) -> list[int]:
    """The non-empty columns, without an index column that alone has no heading."""
    columns = [i for i in range(raw.head.width) if raw.sample(i)]
    headings = raw.headings
    has_index = headings and not headings[0] and sniffing.is_counter(raw.sample(0))
    return columns[1:] if has_index and len(columns) > 2 else columns


def seems_time(cells: list[str]) -> bool:
    """Whether cells are dates, or recent times as digits. Length alone would also match an IMSI."""
    return sniffing.is_date(cells[0]) or all(map(_TIME_DIGITS.fullmatch, cells[:20]))


def _in_order(raw: RawTable, columns: list[int], kind: TableKind) -> dict[str, int]:
    wanted = [column for column in kind.columns if column is not UNIT]
    if len(columns) == len(wanted) + 1:
        if seems_time(raw.sample(columns[-1])):
            columns = columns[:-1]
        elif sniffing.is_counter(raw.sample(columns[0])):
            columns = columns[1:]
    if len(columns) > len(wanted) or any(map(sniffing.has_fraction, raw.sample(columns[0]))):
        return {}
    taken = {}
    for column in columns:
        is_numeric = sniffing.holds_values(raw.sample(column)) or is_size(raw.sample(column)[0])
        while wanted and wanted[0].content == "number" and not (wanted[0].required or is_numeric):
            wanted.pop(0)
        if wanted:
            taken[wanted.pop(0).name] = column
    return taken


def _log_columns(raw: RawTable, columns: list[int]) -> dict[str, int]:
    if len(columns) > 4 and sniffing.is_counter(raw.sample(columns[0])):
        columns = columns[1:]
    times = [i for i in columns if sniffing.is_date(raw.sample(i)[0])]
    times = times or [i for i in columns if seems_time(raw.sample(i))] or columns
    time = times[0]
    rest = [i for i in columns if i != time]
    taken = {"time": time}
    if time + 1 in rest and sniffing.is_clock(raw.sample(time + 1)[0]):
        taken = {"date": time, "time": time + 1}
        rest.remove(time + 1)
    if len(rest) == 3:
        return taken | dict(zip(("user", "site", "file"), rest, strict=True))
    if len(rest) == 4:
        for at in (1, 2):
            position = _position_columns(raw, rest[at : at + 2])
            if "lat" in position:
                return taken | position | {"user": rest[0], "file": rest[3 if at == 1 else 1]}
    return {}


def _position_columns(raw: RawTable, pair: list[int]) -> dict[str, int]:
    if len(pair) < 2 or not all(sniffing.holds_values(raw.sample(i)) for i in pair):
        return {}
    first, second = (sniffing.plain_numbers(raw.sample(i)) for i in pair)
    if not sniffing.seem_degrees(first, second):
        return dict(zip(("x_m", "y_m"), pair, strict=True))
    names = ("lon", "lat") if max(map(abs, first)) > 90 else ("lat", "lon")
    return dict(zip(names, pair, strict=True))


def _site_columns(raw: RawTable, columns: list[int], kind: TableKind) -> dict[str, int]:
    if len(columns) <= 2:
        return _position_columns(raw, columns)
    pairs = [
        _position_columns(raw, columns[at : at + 2]) for at in range(min(20, len(columns) - 1))
    ]
    in_degrees = [p for p in pairs if "lat" in p]
    position = in_degrees[0] if in_degrees else pairs[1] if len(columns) <= 5 else {}
    if not position or kind.name != "sites":
        return position
    before = [i for i in columns if i < min(position.values())]
    after = [i for i in columns if i > max(position.values())]
    # A column with one value throughout, such as the technology or the operator, is not the id.
    varied = [i for i in before if len(set(raw.sample(i))) > 1] or before
    taken = position | ({"id": varied[0]} if before else {})
    are_counts = all(sniffing.is_whole(cell) for i in after for cell in raw.sample(i))
    if len(before) == 1 and len(after) <= 2 and are_counts:
        taken |= dict(zip(("channel", "cache_size"), after, strict=False))
    return taken
