"""Looking ids up in bulk, and naming them in messages."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cellcache.arrays import Ints

_SHOWN = 3
_LONGEST_SHOWN = 60


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(count)]


def look_up(ids: Sequence[str], among: Sequence[str]) -> Ints:
    """Each id's index in `among`, which has no repeats; -1 where it is absent."""
    known = pl.Enum(pl.Series(among, dtype=pl.String))
    found = pl.Series(ids, dtype=pl.String).cast(known, strict=False)
    return np.array(found.to_physical().cast(pl.Int32).fill_null(-1), dtype=np.int32)


def extended(known: Sequence[str], ids: Sequence[str]) -> tuple[list[str], Ints]:
    """`known` with the new ones of the distinct `ids` at its end, and each id's index there."""
    index = look_up(ids, known)
    new = np.flatnonzero(index < 0)
    index[new] = len(known) + np.arange(len(new))
    return [*known, *picked(ids, new)], index


def picked(ids: Sequence[str], numbers: np.ndarray) -> list[str]:
    return [ids[number] for number in numbers.tolist()]


def first_repeat(ids: Sequence[str]) -> int | None:
    repeats = (~pl.Series(ids, dtype=pl.String).is_first_distinct()).arg_true()
    return int(repeats[0]) if len(repeats) else None


def quoted(name: str) -> str:
    return f'"{name}"' if len(name) <= _LONGEST_SHOWN else f'"{name[:_LONGEST_SHOWN]}..."'


def some(ids: Sequence[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(ids) - _SHOWN:,} more" if len(ids) > _SHOWN else ""
    return ", ".join(quoted(name) for name in ids[:_SHOWN]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
