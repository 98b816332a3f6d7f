"""The limits on what a document may ask for. Those on its bytes are in `uploads.unpacking`."""

from collections.abc import Iterator
from contextlib import suppress

from cellcache.errors import InputError
from cellcache.readers.sources import Counted, ReadLimits
from cellcache.settings import Settings
from cellcache_api.uploads.json_values import check_values

# What a key's array has one item for, or its number counts, in any kind of document.
_COUNTED: dict[str, Counted] = {
    "sites": "sites",
    "files": "files",
    "users": "users",
    "preferences": "users",
    "locations": "users",
    "activity": "users",
    "regions": "rows",
}
_COUNTED_ACROSS: dict[str, Counted] = {"preferences": "files", "locations": "sites"}


def read_limits(settings: Settings) -> ReadLimits:
    return ReadLimits(
        max_bytes=settings.max_body_bytes,
        max_rows=settings.max_rows,
        max_sites=settings.max_sites,
        max_files=settings.max_files,
        max_users=settings.max_users,
    )


def check_document(data: object, root: str, settings: Settings) -> None:
    """Before anything is built from it. Its tables are checked while they are read."""
    check_values(data, root, settings.max_json_depth)
    limits = read_limits(settings)
    for place, key, value in _members(data, root):
        if key == "time_limit_s":
            _check_time_limit(value, place, settings)
        if key in _COUNTED:
            limits.check_count(_COUNTED[key], _amount(value), place)
        if key in _COUNTED_ACROSS and isinstance(value, list):
            width = max((len(row) for row in value if isinstance(row, list)), default=0)
            limits.check_count(_COUNTED_ACROSS[key], width, place)


def _members(data: object, place: str) -> Iterator[tuple[str, str, object]]:
    if isinstance(data, dict):
        for key, value in data.items():
            inner = f"{place}.{key}" if place else key
            yield inner, key, value
            yield from _members(value, inner)


def _check_time_limit(value: object, place: str, settings: Settings) -> None:
    if _amount(value) > settings.max_time_limit_s:
        reason = f"is above the limit of {settings.max_time_limit_s:g} s"
        raise InputError(place, f"{reason} (CELLCACHE_MAX_TIME_LIMIT_S)")


def _amount(value: object) -> float:
    """An array's length, or a number; also one in quotes, which pydantic would take."""
    if isinstance(value, list):
        return len(value)
    if isinstance(value, int | float):
        return value
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else 0
    return 0
