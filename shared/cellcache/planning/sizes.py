"""Settle the unit of a problem's sizes, and give its files their sizes in that unit."""

from dataclasses import replace

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.catalog import keep_files
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import take_ids
from cellcache.errors import InputError, count_of, quote_some
from cellcache.network.build import unit_missing
from cellcache.network.network import Network
from cellcache.optimize.constraints import SIZE_TOLERANCE, Constraints
from cellcache.readers.values.sizes import bytes_per_heading_unit
from cellcache.schemas.base import Notice
from cellcache.schemas.sizes import SizeUnit

_MANY_FILES = 1e8
_TINY_BYTES = 10_000


def size_unit_of(cache_size: float | str | None, network: Network, demand: Demand) -> SizeUnit:
    """Refuses a plain cache size beside sizes that state their units. 0 needs no unit.

    A site list's heading such as `cache_gb` counts as stating a unit where the files' sizes are
    known to be in another: in bytes from a log, or under a heading such as `size_mb`.
    """
    heading_bytes = _bytes_per_cache_size(network)
    if demand.file_sizes is None:
        needs_heading = demand.logged.has_sizes
    else:
        needs_heading = demand.bytes_per_size not in (1, heading_bytes)
    is_stated = demand.sizes_state_unit or network.cache_sizes_state_unit
    is_stated |= heading_bytes is not None and needs_heading
    if not is_stated and not isinstance(cache_size, str):
        return "files" if demand.file_sizes is None else "catalog"
    is_used = np.isnan(network.cache_sizes).any()
    if cache_size and is_used and not isinstance(cache_size, str):
        raise unit_missing("cache_size", cache_size)
    if not (network.cache_sizes_state_unit or heading_bytes) and (network.cache_sizes > 0).any():
        raise unit_missing("network.sites", network.cache_sizes[network.cache_sizes > 0][0])
    return "bytes"


def _bytes_per_cache_size(network: Network) -> float | None:
    """The unit in the heading of a site list's plain cache sizes, if there is one."""
    heading = next(iter(network.columns.values()), {}).get("cache_size", "")
    has_unit = bytes_per_heading_unit(heading) > 1 or "bytes" in heading.lower()
    is_plain = not network.cache_sizes_state_unit
    return bytes_per_heading_unit(heading) if has_unit and is_plain else None


def with_cache_sizes(network: Network, unit: SizeUnit) -> Network:
    """`network` with its sites' own cache sizes in `unit`."""
    if unit != "bytes" or (scale := _bytes_per_cache_size(network)) is None:
        return network
    sizes = np.round(network.cache_sizes * scale, 3)
    return replace(network, cache_sizes=sizes, cache_sizes_state_unit=True)


def with_sizes(demand: Demand, unit: SizeUnit) -> Demand:
    """`demand` with `file_sizes` in `unit`. Files of unknown size are dropped, and so miss."""
    sizes = demand.file_sizes
    if unit == "bytes":
        given = np.nan if sizes is None else np.round(sizes * demand.bytes_per_size, 3)
        sizes = np.where(np.isnan(given), demand.logged.sizes_of(demand.file_ids), given)
    if sizes is None:
        return demand
    if np.isnan(sizes).all():
        raise InputError(
            "cache_size",
            "has a unit, but no file's size is known. Give a catalog with sizes or a log with "
            "the bytes sent, or make `cache_size` a plain number of files",
        )
    is_sized, warnings = ~np.isnan(sizes), demand.warnings
    if not is_sized.all():
        requested = np.unique(demand.profiles.indices)
        if unsized := take_ids(demand.file_ids, requested[~is_sized[requested]]):
            warnings = (*warnings, _unsized_warning(unsized, unit))
    return keep_files(replace(demand, file_sizes=sizes, warnings=warnings), is_sized)


def _unsized_warning(file_ids: list[str], unit: SizeUnit) -> Notice:
    remedy = "Give the size in a catalog"
    if unit == "catalog":
        remedy = "Add it to the catalog, or give `cache_size` a unit to use the log's sizes"
    message = (
        f"No size is known for {count_of(len(file_ids), 'requested file')} "
        f"({quote_some(file_ids)}). Such a file is not cached, and counts as a miss. {remedy}."
    )
    return Notice(code="files_without_size", message=message)


def unit_warnings(
    limits: Constraints, demand: Demand, unit: SizeUnit, cache_size: float | str | None
) -> list[Notice]:
    """Report sizes that suggest a mistake in their units. `demand` is as it was given."""
    sizes, largest_cache = limits.file_sizes, limits.capacity.max()
    is_assumed = demand.file_sizes is not None and not demand.sizes_state_unit
    if unit == "bytes" and is_assumed and sizes.max() < _TINY_BYTES and sizes.sum() < largest_cache:
        message = (
            f"The catalog's sizes were read as bytes, so the largest is {sizes.max():,.12g} "
            "bytes, and one cache holds them all. If they are in another unit, state it there."
        )
        return [Notice(code="sizes_seem_small", message=message)]
    is_huge = isinstance(cache_size, int | float) and cache_size >= _MANY_FILES
    if unit == "files" and is_huge and demand.logged.has_sizes:
        message = (
            f"A cache size without a unit counts files, so a cache holds {cache_size:,.12g} of "
            'them. If you meant bytes, state the unit, as in "50 GB".'
        )
        return [Notice(code="cache_size_counts_files", message=message)]
    return _nothing_fits_warnings(limits, unit)


def _nothing_fits_warnings(limits: Constraints, unit: SizeUnit) -> list[Notice]:
    """A limit below the smallest file is most likely in another unit than the files' sizes."""
    if unit == "files":
        return []
    smallest, suffix = limits.file_sizes.min(), " bytes" if unit == "bytes" else ""
    rooms: dict[str, Floats] = {"cache_size": limits.capacity, "fill_budget": limits.fill_budget}
    return [
        Notice(
            code="nothing_fits",
            message=f"No file fits: the largest {key} is {room.max():,.12g}{suffix}, and the "
            f"smallest file's size is {smallest:,.12g}{suffix}. Check their units; {key} may "
            f'state its own, as in "{room.max():.12g} MB".',
        )
        for key, room in rooms.items()
        if 0 < room.max() < smallest * (1 - SIZE_TOLERANCE)
    ]
