"""Sizes in documents: a plain number, or text with a unit such as "2 GB"."""

import re
from typing import Annotated, Literal, NewType

from pydantic import AfterValidator, Tag

from cellcache.errors import quote_raw
from cellcache.schemas.base import Amount, by_form

SizeUnit = Literal["files", "bytes", "catalog"]
"""What sizes count. `catalog` is a catalog's own unit, which it does not name."""

BYTES_PER_UNIT: dict[str, float] = {
    **dict.fromkeys(("b", "byte", "bytes"), 1),
    **{f"{prefix}b": 1000**power for power, prefix in enumerate("kmgtp", start=1)},
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgtp", start=1)},
}
"""By each unit's name in lower case."""
UNITS_HINT = "the units are B, kB, MB, GB, TB, KiB, MiB, GiB and TiB"

_SIZE = re.compile(r"\s*([0-9]{1,20}(?:\.[0-9]*)?(?:e[-+]?[0-9]{1,2})?|\.[0-9]+)\s*([a-z]+)\s*")


def parse_size(text: str) -> float | None:
    """The bytes that text such as "2 GB" stands for, or None if it is no size with a unit."""
    match = _SIZE.fullmatch(text.lower())
    if match is None or match[2] not in BYTES_PER_UNIT:
        return None
    # Rounded, so that "4.1 MB" is not a fraction of a byte too small for a file of 4,100,000.
    return round(float(match[1]) * BYTES_PER_UNIT[match[2]], 3)


def is_size(text: str) -> bool:
    """Whether text that may also name a file, as `fill_budget` may, is a size."""
    return parse_size(text) is not None


def amount_of(size: float | str) -> float:
    """A checked `Size` as a number, which is in bytes if the size has a unit."""
    amount = parse_size(size) if isinstance(size, str) else size
    assert amount is not None
    return amount


def format_bytes(amount: float) -> str:
    """To three digits, as in "1.25 GB"."""
    power = sum(amount >= 999.5 * 1000**power for power in range(5))
    return f"{amount / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _checked(text: str) -> str:
    if not is_size(text):
        raise ValueError(
            f'should be a number, or a size such as "2.5 GB", not {quote_raw(text)}; {UNITS_HINT}'
        )
    return text


# A type of its own, because a form's field stays text where a key takes `str`.
SizeText = NewType("SizeText", str)
Size = Annotated[
    Annotated[Amount, Tag("<number>")]
    | Annotated[SizeText, AfterValidator(_checked), Tag("<text>")],
    by_form('a number, or a size such as "2.5 GB"'),
]
