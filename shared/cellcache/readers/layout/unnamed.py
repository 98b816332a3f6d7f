"""Columns without headings, taken by their order and their looks."""

import re
from operator import itemgetter

from cellcache.readers.containers.body import Body
from cellcache.readers.kinds import LAT, TIME, TableKind
from cellcache.readers.layout import looks
from cellcache.schemas.base import Notice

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
    has_index = headings and not headings[0] and looks.counts_up(body.sample(0))
    return columns[1:] if has_index and len(columns) > 2 else columns


def seems_time(cells: list[str]) -> bool:
    """A date, or recent epoch or compact digits. Subscribers' numbers are long too."""
    return looks.is_date(cells[0]) or all(map(_TIME_DIGITS.fullmatch, cells[:20]))


def _in_order(body: Body, columns: list[int], kind: TableKind) -> dict[str, int]:
    wanted = list(kind.columns)
    if len(columns) == len(wanted) + 1:
        if seems_time(body.sample(columns[-1])):
            columns = columns[:-1]
        elif looks.counts_up(body.sample(columns[0])):
            columns = columns[1:]
    if len(columns) > len(wanted) or any(map(looks.has_fraction, body.sample(columns[0]))):
        return {}
    taken = {}
    for column in columns:
        is_numeric = looks.holds_values(body.sample(column))
        while wanted and wanted[0].content == "number" and not (wanted[0].required or is_numeric):
            wanted.pop(0)
        if wanted:
            taken[wanted.pop(0).name] = column
    return taken


def _log(body: Body, columns: list[int]) -> dict[str, int]:
    if len(columns) > 4 and looks.counts_up(body.sample(columns[0])):
        columns = columns[1:]
    times = [i for i in columns if looks.is_date(body.sample(i)[0])]
    times = times or [i for i in columns if seems_time(body.sample(i))] or columns
    time = times[0]
    rest = [i for i in columns if i != time]
    taken = {"time": time}
    if time + 1 in rest and looks.is_clock(body.sample(time + 1)[0]):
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
    if len(pair) < 2 or not all(looks.holds_values(body.sample(i)) for i in pair):
        return {}
    first, second = (looks.rough_numbers(body.sample(i)) for i in pair)
    if not looks.seem_degrees(first, second):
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
    are_counts = all(looks.is_whole(cell) for i in after for cell in body.sample(i))
    if len(before) == 1 and len(after) <= 2 and are_counts:
        taken |= dict(zip(("channel", "cache_size"), after, strict=False))
    return taken
