"""Read caching probabilities that a user supplies, and check them against a problem."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cellcache.arrays import Flags, Floats, Ints, Sparse
from cellcache.demand.indexing import sum_to_csr, take_ids
from cellcache.documents import read_json
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.planning.constraints import EVERY_SITE, files_of_rows, sites_of_rows
from cellcache.planning.problem import Problem
from cellcache.readers.kinds import PROBABILITIES
from cellcache.readers.read import TableInput, TableReader
from cellcache.readers.sources import local_files
from cellcache.readers.table import Table
from cellcache.schemas.base import Notice

# Probabilities saved with three or four decimals should still pass.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class GivenPolicy:
    probabilities: Sparse
    """(sites, files) In the order of the problem's sites and files."""
    warnings: tuple[Notice, ...]
    columns: Mapping[str, Mapping[str, str]]


def read_probabilities(
    problem: Problem, source: str | os.PathLike[str] | dict[str, list[Any]] | pl.DataFrame
) -> GivenPolicy:
    """From a table of `site`, `file` and `probability`, or from a policy document's file.

    A policy that no cache could hold is refused. One that breaks another limit gets a warning.
    """
    return read_given(problem, _table_in(source), TableReader("policy", local_files(Path())))


def read_given(problem: Problem, source: TableInput, reader: TableReader) -> GivenPolicy:
    """As `read_probabilities`, opening only the files that `reader` allows."""
    table = reader.table("probabilities", source, PROBABILITIES)
    sites, values = sites_of_rows(table, problem.network), table.numbers("probability")
    if (wildcards := np.flatnonzero(sites == EVERY_SITE)).size:
        place = table.place_of(int(wildcards[0]), "site")
        raise InputError(place, 'should name one site; "*" has no meaning in a policy')
    files = _files(table, problem, reader)
    once = _first_mentions(table, sites)
    # An unknown file still takes room, unless its size is unknown too.
    unknown_size = 1 if problem.demand.file_sizes is None else 0
    sizes = np.append(problem.constraints.file_sizes, unknown_size)[files]
    load = np.bincount(sites[once], (values * sizes)[once]).astype(np.float64)
    _refuse_overfilled(load, problem, table.name)
    used = once & (files >= 0)
    shape = problem.constraints.pinned.shape
    matrix = sum_to_csr(sites[used], files[used], np.minimum(values[used], 1), shape)
    _warn_of_broken_limits(matrix, problem, reader)
    return GivenPolicy(matrix, tuple(reader.warnings), reader.columns)


def _table_in(source: str | os.PathLike[str] | dict[str, list[Any]] | pl.DataFrame) -> TableInput:
    if not isinstance(source, str | os.PathLike):
        return source
    if Path(source).suffix.lower() == ".json":
        document = read_json(Path(source))
        table = document.get("probabilities", document) if isinstance(document, dict) else None
        if isinstance(table, dict) and all(isinstance(column, list) for column in table.values()):
            return table
    return os.fspath(source)


def _files(table: Table, problem: Problem, reader: TableReader) -> Ints:
    file_ids, given_ids = problem.demand.file_ids, table.ids("file")
    if table.grid is not None and not table.grid.has_column_labels:
        if len(given_ids) != len(file_ids):
            raise InputError(
                table.name,
                f"has {len(given_ids):,} columns and no file ids, "
                f"but the problem has {count_of(len(file_ids), 'file')}",
            )
        return table.codes("file")
    files = files_of_rows(table, problem.demand)
    if (unknown := np.unique(table.codes("file")[files < 0])).size:
        reader.warn(
            "unknown_files",
            f"{table.name} caches {count_of(len(unknown), 'file')} that the problem doesn't have, "
            f"and that so earn nothing: {quote_some(take_ids(given_ids, unknown))}.",
        )
    return files


def _first_mentions(table: Table, sites: Ints) -> Flags:
    """A site's file may be listed for each of its sectors, but only with one probability."""
    frame = table.frame.select("file", "probability", index=sites)
    first = frame.select(pl.struct("index", "file").is_first_distinct()).to_series()
    differing = frame.select(pl.struct(pl.all()).is_first_distinct()).to_series() & ~first
    if differing.any():
        row = int(differing.arg_true()[0])
        site, file = (quote(table.frame[column][row]) for column in ("site", "file"))
        raise InputError(
            table.place_of(row, "probability"),
            f"is a second, different probability for file {file} at site {site}; give one",
        )
    return first.to_numpy()


def _refuse_overfilled(load: Floats, problem: Problem, place: str) -> None:
    capacity = problem.constraints.capacity
    if (over := np.flatnonzero(load > capacity[: len(load)] * (1 + _TOLERANCE) + 1e-6)).size:
        site, site_ids = int(over[0]), problem.network.site_ids
        others = take_ids(site_ids, over[1:])
        also = f" Also overfilled: {quote_some(others)}." if others else ""
        raise InputError(
            place,
            f"the files at site {quote(site_ids[site])} take {load[site]:.9g} on average, but its "
            f"cache holds {capacity[site]:.9g}; lower their probabilities.{also}",
        )


def _warn_of_broken_limits(matrix: Sparse, problem: Problem, reader: TableReader) -> None:
    limits = problem.constraints
    excess = {
        "pinned": limits.pins_broken(matrix),
        "banned": limits.bans_broken(matrix),
        "fill_budget": limits.fetch_size(matrix) - limits.fill_budget * (1 + _TOLERANCE),
    }
    for key, amounts in excess.items():
        if (sites := np.flatnonzero(amounts > _TOLERANCE)).size:
            reader.warn(
                f"breaks_{key}",
                f"The policy breaks constraints.{key} at {count_of(len(sites), 'site')}: "
                f"{quote_some(take_ids(problem.network.site_ids, sites))}.",
            )
