"""Which of a file's columns holds what."""

import re
from collections.abc import Sequence
from operator import itemgetter

from cellcache.errors import InputError
from cellcache.readers.kinds import DATE, FILE, LAT, SIZE, TIME, WEIGHT, Column, TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.headings import has_other_meaning, is_automatic, key_of, rank_of
from cellcache.readers.raw_table import Body
from cellcache.readers.values.raw_column import listed, shown
from cellcache.schemas.base import FileReference, Notice


def match_columns(body: Body, kind: TableKind, options: FileReference) -> dict[str, int]:
    """The file's column for each of the kind's. A log may also get a `date` beside its `time`."""
    chosen = _chosen(body, kind, options)
    headings = body.start.headings
    if headings is None or all(map(is_automatic, headings)):
        found = {} if _is_complete(chosen, kind) else match_by_position(body, kind)
        found = {name: i for name, i in found.items() if name not in options.columns}
        taken = {name: i for name, i in found.items() if i not in chosen.values()} | chosen
    else:
        taken = _by_heading(body, kind, options, chosen)
    taken = _with_one_group(body, kind, taken, chosen)
    if "time" in taken and "date" not in options.columns:
        taken |= _date_beside(body, taken["time"])
    _fill_missing(body, kind, options, taken)
    if "size" not in options.columns:
        _note_unread_numbers(body, kind, taken)
    return taken


def _is_complete(taken: dict[str, int], kind: TableKind) -> bool:
    has_group = not kind.one_of or any(set(group) <= set(taken) for group in kind.one_of)
    return has_group and all(c.name in taken or c is WEIGHT for c in kind.needed)


def _chosen(body: Body, kind: TableKind, options: FileReference) -> dict[str, int]:
    names = [c.name for c in kind.columns] + ["date"] * (TIME in kind.columns)
    chosen = {}
    for name, wanted in options.columns.items():
        if name not in names:
            reason = f'"columns" has the key {shown(name)}; its keys may be {", ".join(names)}'
            raise InputError(body.name, reason)
        if wanted is not None:
            chosen[name] = _find(body, name, wanted)
    return chosen


def _find(body: Body, name: str, wanted: str | int) -> int:
    headings = body.start.headings or []
    if isinstance(wanted, str):
        for same in (str.strip, key_of):
            found = [i for i, heading in enumerate(headings) if same(heading) == same(wanted)]
            if found:
                return _only(body, name, found)
    number = (
        int(wanted) if isinstance(wanted, int) or (wanted.isdecimal() and len(wanted) < 9) else 0
    )
    if not 1 <= number <= body.start.width:
        raise InputError(body.name, f"has no column {shown(wanted)} for {name}; {_offer(body)}")
    return number - 1


def _only(body: Body, name: str, columns: Sequence[int]) -> int:
    """Equal headings are harmless only above equal columns, as a join leaves them."""
    first = columns[0]
    for other in columns[1:]:
        if body.sample(other) != body.sample(first):
            heading = shown(body.heading(first))
            raise InputError(
                body.name,
                f"columns {first + 1} and {other + 1} are both called {heading}; "
                f'choose one by number, as in "columns": {{"{name}": {first + 1}}}',
            )
    return first


def _offer(body: Body) -> str:
    headings = body.start.headings
    if headings is None:
        return f"it has {body.start.width} column{'s' * (body.start.width != 1)} and no headings"
    return f"its columns are {listed(headings, 20)}" if headings else "it has no columns"


def _by_heading(
    body: Body, kind: TableKind, options: FileReference, chosen: dict[str, int]
) -> dict[str, int]:
    headings = body.start.headings or []
    taken = dict(chosen)
    for column in kind.columns:
        if column.name in options.columns:
            continue
        # A catalog's URLs may serve as its ids too.
        free = [
            i for i in range(len(headings)) if i not in taken.values() or column.content == "text"
        ]
        ranks = {i: rank for i in free if (rank := rank_of(headings[i], column))}
        if column is FILE and kind.name == "catalog":
            ranks |= {i: (False, 1) for i in free if key_of(headings[i]) == "id"}
            ranks = ranks or {i: (False, 1) for i in free if key_of(headings[i]) == "name"}
        ranks = {i: rank for i, rank in ranks.items() if body.sample(i)} or ranks
        if best := [i for i, rank in ranks.items() if rank == min(ranks.values())]:
            taken[column.name] = _only(body, column.name, best)
    return taken


def _with_one_group(
    body: Body, kind: TableKind, taken: dict[str, int], chosen: dict[str, int]
) -> dict[str, int]:
    """Keeps one way of giving the place: that which the user chose, or the plainest."""
    whole = [group for group in kind.one_of if set(group) <= set(taken)]
    if not whole:
        return taken

    def doubt(group: tuple[str, ...]) -> tuple[bool, ...]:
        first = group[0]
        is_guess = first == "x_m" and key_of(body.heading(taken[first])) != "xm"
        is_vague = key_of(body.heading(taken[first])).startswith(("loc", "region", "area", "zone"))
        return first not in chosen, not body.sample(taken[first]), is_vague, is_guess

    dropped = {name for group in kind.one_of if group != min(whole, key=doubt) for name in group}
    return {name: i for name, i in taken.items() if name not in dropped}


def _date_beside(body: Body, time: int) -> dict[str, int]:
    cells = body.sample(time)
    is_clock = cells and (
        sniffing.is_clock(cells[0]) or all(c.isdigit() and len(c) <= 6 for c in cells)
    )
    for column, heading in enumerate(body.start.headings or []):
        if is_clock and column != time and rank_of(heading, DATE):
            return {"date": column}
    return {}


def _fill_missing(
    body: Body, kind: TableKind, options: FileReference, taken: dict[str, int]
) -> None:
    """One unknown column may be the one thing missing. Anything more is for the user to say."""
    missing = [c for c in kind.needed if c.name not in taken]
    if kind.one_of and not any(set(group) <= set(taken) for group in kind.one_of):
        begun = max(kind.one_of, key=lambda group: len(set(group) & set(taken)))
        missing += [kind.column(name) for name in begun if name not in taken]
    if not missing:
        return
    spare = _spare_columns(body, taken, missing[0])
    is_free = missing[0].name not in options.columns
    if (
        len(missing) == len(spare) == 1
        and is_free
        and missing[0].name not in ("lat", "lon", "x_m", "y_m")
    ):
        taken[missing[0].name] = spare[0]
        message = f"column {body.heading(spare[0])} was taken for {missing[0].name}, as no other"
        message = f'{body.name}: {message} is left; if that is wrong, set "columns"'
        body.start.warnings.append(Notice(code="columns_guessed", message=message))
    elif not (missing == [WEIGHT] and kind.grid and not (spare and is_free)):
        raise _lack(body, kind, missing)


def _spare_columns(body: Body, taken: dict[str, int], wanted: Column) -> list[int]:
    headings = body.start.headings or []
    spare = [
        i
        for i, heading in enumerate(headings)
        if i not in taken.values() and not has_other_meaning(heading) and body.sample(i)
    ]
    named = [
        i for i in spare if not (is_automatic(headings[i]) and sniffing.counts_up(body.sample(i)))
    ]
    if wanted.content == "id":
        spare = named or spare
        return [i for i in spare if not any(map(sniffing.has_fraction, body.sample(i)))]
    if wanted.content == "time":
        return [i for i in named if sniffing.holds_values(body.sample(i))]
    return [i for i in named if all(map(sniffing.is_number, body.sample(i)[:20]))]


def _note_unread_numbers(body: Body, kind: TableKind, taken: dict[str, int]) -> None:
    """Extra columns are passed over in silence, but for two that would change the answer."""
    headings = body.start.headings or []
    if TIME in kind.columns:
        unread = [i for i, h in enumerate(headings) if key_of(h) in ("count", "requests", "hits")]
        consequence = "each row of a log is one request"
    elif SIZE in kind.columns and "size" not in taken:
        unread = _spare_columns(body, taken, SIZE)
        consequence = 'files have no size; if it holds one, set "columns"'
    else:
        return
    for i in unread[:1]:
        message = f"{body.name}: column {body.heading(i)} is not read, and {consequence}"
        body.start.warnings.append(Notice(code="column_skipped", message=message))


def _lack(body: Body, kind: TableKind, missing: Sequence[Column]) -> InputError:
    names = " or ".join(column.name for column in missing)
    if any(column.name in group for column in missing for group in kind.one_of):
        names += f" (a place is {', or '.join(' and '.join(group) for group in kind.one_of)})"
    heading = '"HEADING"' if body.start.headings else "NUMBER"
    remedy = f'. Name it, as in "columns": {{"{missing[0].name}": {heading}}}'
    is_file = bool(body.start.first_row)
    return InputError(body.name, f"has no column for {names}; {_offer(body)}{remedy * is_file}")


_TIME_DIGITS = re.compile(r"([89]\d{8}|1\d{9})(\d{3}){0,3}(\.\d+)?|20\d\d[01]\d[0-3]\d(\d\d){0,3}")


def match_by_position(body: Body, kind: TableKind) -> dict[str, int]:
    """Empty where the columns' number or looks leave the order in doubt."""
    columns = data_columns(body)
    if not columns:
        return {}
    if TIME in kind.columns:
        taken = _log(body, columns)
    elif LAT in kind.columns:
        taken = _sites(body, columns, kind)
    else:
        taken = _in_order(body, columns, kind)
    if taken:
        order = ", ".join(
            f"{i + 1} is {name}" for name, i in sorted(taken.items(), key=itemgetter(1))
        )
        options = '"columns" or "grid"' if kind.grid else '"columns"'
        message = f"has no headings, so column {order}; if that is wrong, set {options}"
        body.start.warnings.append(Notice(code="no_header", message=f"{body.name}: {message}"))
    return taken


def data_columns(body: Body) -> list[int]:
    """Without those that are empty, and without an index that has no heading while others do."""
    columns = [i for i in range(body.start.width) if body.sample(i)]
    headings = body.start.headings
    has_index = headings and not headings[0] and sniffing.counts_up(body.sample(0))
    return columns[1:] if has_index and len(columns) > 2 else columns


def seems_time(cells: list[str]) -> bool:
    """A date, or recent epoch or compact digits. Subscribers' numbers are long too."""
    return sniffing.is_date(cells[0]) or all(map(_TIME_DIGITS.fullmatch, cells[:20]))


def _in_order(body: Body, columns: list[int], kind: TableKind) -> dict[str, int]:
    wanted = list(kind.columns)
    if len(columns) == len(wanted) + 1:
        if seems_time(body.sample(columns[-1])):
            columns = columns[:-1]
        elif sniffing.counts_up(body.sample(columns[0])):
            columns = columns[1:]
    if len(columns) > len(wanted) or any(map(sniffing.has_fraction, body.sample(columns[0]))):
        return {}
    taken = {}
    for column in columns:
        is_numeric = sniffing.holds_values(body.sample(column))
        while wanted and wanted[0].content == "number" and not (wanted[0].required or is_numeric):
            wanted.pop(0)
        if wanted:
            taken[wanted.pop(0).name] = column
    return taken


def _log(body: Body, columns: list[int]) -> dict[str, int]:
    if len(columns) > 4 and sniffing.counts_up(body.sample(columns[0])):
        columns = columns[1:]
    times = [i for i in columns if sniffing.is_date(body.sample(i)[0])]
    times = times or [i for i in columns if seems_time(body.sample(i))] or columns
    time = times[0]
    rest = [i for i in columns if i != time]
    taken = {"time": time}
    if time + 1 in rest and sniffing.is_clock(body.sample(time + 1)[0]):
        taken = {"date": time, "time": time + 1}
        rest.remove(time + 1)
    if len(rest) == 3:
        return taken | dict(zip(("user", "site", "file"), rest, strict=True))
    if len(rest) == 4:
        for at in (1, 2):
            position = _position(body, rest[at : at + 2])
            if "lat" in position:
                return taken | position | {"user": rest[0], "file": rest[3 if at == 1 else 1]}
    return {}


def _position(body: Body, pair: list[int]) -> dict[str, int]:
    if len(pair) < 2 or not all(sniffing.holds_values(body.sample(i)) for i in pair):
        return {}
    first, second = (sniffing.rough_numbers(body.sample(i)) for i in pair)
    if not sniffing.seem_degrees(first, second):
        return dict(zip(("x_m", "y_m"), pair, strict=True))
    names = ("lon", "lat") if max(map(abs, first)) > 90 else ("lat", "lon")
    return dict(zip(names, pair, strict=True))


def _sites(body: Body, columns: list[int], kind: TableKind) -> dict[str, int]:
    if len(columns) <= 2:
        return _position(body, columns)
    pairs = [_position(body, columns[at : at + 2]) for at in range(min(20, len(columns) - 1))]
    in_degrees = [p for p in pairs if "lat" in p]
    position = in_degrees[0] if in_degrees else pairs[1] if len(columns) <= 5 else {}
    if not position or kind.name != "sites":
        return position
    before = [i for i in columns if i < min(position.values())]
    after = [i for i in columns if i > max(position.values())]
    taken = position | ({"id": before[0]} if before else {})
    are_counts = all(sniffing.is_whole(cell) for i in after for cell in body.sample(i))
    if len(before) == 1 and len(after) <= 2 and are_counts:
        taken |= dict(zip(("channel", "cache_size"), after, strict=False))
    return taken
