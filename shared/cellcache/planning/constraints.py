"""From a document's cache sizes and `constraints` to limits that don't contradict each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Ints, Sparse
from cellcache.demand.binding import site_indices
from cellcache.demand.catalog import with_files
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import indices_of, sum_to_csr, take_ids
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.network.network import Network
from cellcache.optimize.constraints import Constraints
from cellcache.planning.site_files import (
    EVERY_SITE,
    EVERYWHERE,
    files_of_rows,
    marks,
    masts_of_rows,
    no_such_site,
)
from cellcache.readers.kinds import BUDGETS, PROBABILITIES, SITE_FILES, TableKind
from cellcache.readers.read import TableInput, TableReader
from cellcache.readers.table import Table
from cellcache.schemas.problem import ProblemSettings

# Sizes such as 0.1 and 0.2 must fit a cache of 0.3.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Pairs:
    table: Table
    masts: Ints


def build_constraints(
    network: Network,
    demand: Demand,
    settings: ProblemSettings,
    reader: TableReader,
    *,
    current: pl.DataFrame | None = None,
    previous: pl.DataFrame | None = None,
) -> tuple[Demand, Constraints]:
    """The limits, and the demand with the files that only they name.

    `current` and `previous` replace the document's.
    """
    given = settings.constraints

    def read(key: str, source: TableInput | None, kind: TableKind = SITE_FILES) -> _Pairs | None:
        if source is None or _is_blank(source):
            return None
        table = reader.table(key, source, kind)
        return _Pairs(table, masts_of_rows(table, network))

    pins, bans = read("pinned", given.pinned), read("banned", given.banned)
    for rules in filter(None, (pins, bans)):
        _refuse_file_wildcard(rules.table, demand)
    held = read("current", given.current if current is None else current)
    last = read("previous", given.previous if previous is None else previous, PROBABILITIES)
    demand = _with_named_files(demand, pins, held, reader)
    in_service = _in_service(given.out_of_service, network)
    shape = (len(network.site_ids), len(demand.file_ids))

    def marked(pairs: _Pairs | None, everywhere: Flags | None) -> Sparse:
        if pairs is None:
            return csr_array(shape)
        return marks(pairs.masts, files_of_rows(pairs.table, demand.file_ids), shape, everywhere)

    constraints = Constraints(
        capacity=_capacity(network, settings.cache_size, in_service),
        file_sizes=np.ones(shape[1]) if demand.file_sizes is None else demand.file_sizes,
        fill_budget=_fill_budget(given.fill_budget, network, reader),
        pinned=marked(pins, in_service),
        banned=marked(bans, None),
        banned_everywhere=_banned_everywhere(bans, demand.file_ids),
        current=marked(held, np.ones_like(in_service)),
        previous=None if last is None else _probabilities(last, demand.file_ids, shape),
    )
    _refuse_banned_pins(constraints, network, demand)
    _refuse_excess_pins(constraints, in_service, network, demand)
    return demand, _within_capacity(constraints)


def _is_blank(source: TableInput) -> bool:
    return isinstance(source, dict) and not source


def _refuse_file_wildcard(table: Table, demand: Demand) -> None:
    """Or else a ban on "*" would silently ban nothing, and a pin would hold a file of that name."""
    if EVERY_SITE in table.ids("file") and EVERY_SITE not in demand.file_ids:
        row = table.frame["file"].to_list().index(EVERY_SITE)
        raise InputError(
            table.place_of(row, "file"),
            '"*" stands for every site, but not for every file. Name the files, or empty a site '
            "with `out_of_service`",
        )


def _with_named_files(
    demand: Demand, pins: _Pairs | None, held: _Pairs | None, reader: TableReader
) -> Demand:
    if pins is not None:
        if demand.file_sizes is None:
            pinned_ids = pins.table.ids("file")
            if (unknown := np.flatnonzero(indices_of(pinned_ids, demand.file_ids) < 0)).size:
                reader.warn(
                    "pinned_not_in_demand",
                    f"The demand does not know {count_of(len(unknown), 'pinned file')}, which will "
                    f"take room all the same: {quote_some(take_ids(pinned_ids, unknown))}.",
                )
            demand = with_files(demand, pinned_ids)
        elif (unsized := np.flatnonzero(files_of_rows(pins.table, demand.file_ids) < 0)).size:
            row = int(unsized[0])
            file = quote(pins.table.frame["file"][row])
            reason = f"the catalog has no size for {file}; add it there, or don't pin it"
            raise InputError(pins.table.place_of(row, "file"), reason)
    if held is None:
        return demand
    held_ids = held.table.ids("file")
    if demand.file_sizes is None and demand.listed_files is None:
        return with_files(demand, held_ids)
    if (gone := np.flatnonzero(indices_of(held_ids, demand.file_ids) < 0)).size:
        reader.warn(
            "current_not_in_catalog",
            f"The catalog no longer has {count_of(len(gone), 'cached file')}, which will not be "
            f"kept: {quote_some(take_ids(held_ids, gone))}.",
        )
    return demand


def _in_service(out_of_service: Sequence[str], network: Network) -> Flags:
    masts = site_indices(out_of_service, network)
    if (unknown := np.flatnonzero(masts < 0)).size:
        place = f"constraints.out_of_service[{unknown[0]}]"
        raise InputError(place, no_such_site(out_of_service[unknown[0]], network))
    return np.isin(np.arange(len(network.site_ids)), masts, invert=True)


def _capacity(network: Network, cache_size: float | None, in_service: Flags) -> Floats:
    capacity = np.where(in_service, network.cache_sizes, 0.0)
    lacking = np.flatnonzero(np.isnan(capacity))
    if cache_size is None and lacking.size:
        raise InputError(
            "cache_size",
            f"is missing, and {count_of(len(lacking), 'site')} "
            f"({quote_some(take_ids(network.site_ids, lacking))}) gave no cache_size either",
        )
    capacity[lacking] = cache_size
    return capacity


def _fill_budget(
    source: float | TableInput | None, network: Network, reader: TableReader
) -> Floats:
    sites = len(network.site_ids)
    if isinstance(source, int | float):
        return np.full(sites, float(source))
    if source is None or _is_blank(source):
        return np.full(sites, np.inf)
    table = reader.table("fill_budget", source, BUDGETS)
    masts, given = masts_of_rows(table, network), table.numbers("budget")
    # The last place holds the budget for every site that has no row of its own.
    slots = np.where(masts == EVERYWHERE, sites, masts)
    budgets = np.full(sites + 1, np.inf)
    budgets[slots[::-1]] = given[::-1]
    if (other := np.flatnonzero(budgets[slots] != given)).size:
        row = int(other[0])
        raise InputError(
            table.place_of(row, "budget"),
            f"is a second, different budget for the mast of site "
            f"{quote(table.frame['site'][row])}; give one for each mast",
        )
    return np.where(np.isinf(budgets[:-1]), budgets[-1], budgets[:-1])


def _banned_everywhere(bans: _Pairs | None, file_ids: Sequence[str]) -> Flags:
    banned = np.zeros(len(file_ids), dtype=np.bool_)
    if bans is not None:
        files = files_of_rows(bans.table, file_ids)
        banned[files[(bans.masts == EVERYWHERE) & (files >= 0)]] = True
    return banned


def _probabilities(last: _Pairs, file_ids: Sequence[str], shape: tuple[int, int]) -> Sparse:
    """Only a hint, so whatever no longer applies is passed over."""
    files = files_of_rows(last.table, file_ids)
    known = (last.masts >= 0) & (files >= 0)
    matrix = sum_to_csr(
        last.masts[known], files[known], last.table.numbers("probability")[known], shape
    )
    np.minimum(matrix.data, 1, out=matrix.data)
    return matrix


def _refuse_banned_pins(limits: Constraints, network: Network, demand: Demand) -> None:
    clashes = limits.pinned.multiply(limits.banned)
    clashes = (clashes + limits.pinned.multiply(limits.banned_everywhere[np.newaxis])).tocoo()
    if clashes.nnz:
        site, file = network.site_ids[clashes.row[0]], demand.file_ids[clashes.col[0]]
        raise InputError(
            "constraints",
            f"file {quote(file)} is both pinned and banned at site {quote(site)}; "
            "drop one of the two",
        )


def _refuse_excess_pins(
    limits: Constraints, in_service: Flags, network: Network, demand: Demand
) -> None:
    to_fetch = limits.pinned - limits.pinned.multiply(limits.current)
    for pins, room, taking, limit in (
        (limits.pinned, limits.capacity, "take", "cache_size"),
        (to_fetch, limits.fill_budget, "are not there yet and take", "fill_budget"),
    ):
        needed = pins @ limits.file_sizes
        if not (over := np.flatnonzero(needed * (1 - _ROUNDING) > room)).size:
            continue
        site = int(over[0])
        cause = f"its {limit} is {room[site]:.12g}. Pin less, or raise it"
        raise InputError(
            "constraints.pinned",
            f"the files pinned at site {quote(network.site_ids[site])} "
            f"({quote_some(take_ids(demand.file_ids, pins[[site]].indices))}) {taking} "
            f"{needed[site]:.12g}, but {cause if in_service[site] else 'it is out of service'}",
        )


def _within_capacity(limits: Constraints) -> Constraints:
    """No cache needs more room than twice all files take; a vast one would upset the solvers."""
    return replace(limits, capacity=np.minimum(limits.capacity, 2 * limits.file_sizes.sum()))
