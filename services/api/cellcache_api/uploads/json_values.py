"""Reading JSON from a request, and refusing by place what no document may hold."""

import json
import math
import re
import sys
from typing import Any

from cellcache.documents import load_json
from cellcache.errors import InputError

_UNFIT_CHARACTER = re.compile("[\0\ud800-\udfff]")


def parse_json(text: bytes, place: str, max_depth: int) -> Any:
    try:
        return load_json(text, place)
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError(place, "is empty; send a JSON document or multipart files") from None
        place = f"{place}, line {error.lineno}, column {error.colno}"
        raise InputError(place, f"is not valid JSON: {error.msg}") from None
    except UnicodeDecodeError:
        raise InputError(place, "should be a JSON document in UTF-8") from None
    except ValueError:
        raise InputError(place, "holds a number with too many digits") from None
    except RecursionError:
        raise _too_deep(place, max_depth) from None


def check_values(value: object, place: str, max_depth: int, depth: int = 0) -> None:
    """Refuse NaN, infinity, numbers beyond a float, NUL and broken Unicode, wherever they are."""
    if depth > max_depth:
        raise _too_deep(place.partition("[")[0], max_depth)
    if isinstance(value, dict):
        for key, inner in value.items():
            _check_text(key, place or "document", "has a key with")
            check_values(inner, f"{place}.{key}" if place else key, max_depth, depth + 1)
    elif isinstance(value, list) and not _is_plainly_fit(value):
        for number, inner in enumerate(value):
            check_values(inner, f"{place}[{number}]", max_depth, depth + 1)
    elif isinstance(value, str):
        _check_text(value, place, "holds")
    elif isinstance(value, int | float) and not abs(value) <= sys.float_info.max:
        raise InputError(place, "should be a finite number, no larger than 1e308")


def _is_plainly_fit(values: list[Any]) -> bool:
    """Clears a table's column at the speed of C."""
    try:
        if values and isinstance(values[0], str):
            return _UNFIT_CHARACTER.search("".join(values)) is None
        return math.isfinite(math.fsum(values))
    except (TypeError, ValueError, OverflowError):
        return False


def _check_text(text: str, place: str, verb: str) -> None:
    if found := _UNFIT_CHARACTER.search(text):
        what = "a NUL character" if found[0] == "\0" else "half of a Unicode surrogate pair"
        raise InputError(place, f"{verb} {what}; leave that out")


def _too_deep(place: str, max_depth: int) -> InputError:
    reason = f"is nested deeper than the limit of {max_depth} levels (CELLCACHE_MAX_JSON_DEPTH)"
    return InputError(place or "document", reason)
