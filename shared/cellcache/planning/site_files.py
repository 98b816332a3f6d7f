"""Tables of `site` and `file`, as matrices over a network's masts and a demand's files."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Ints, Sparse
from cellcache.demand.binding import site_indices
from cellcache.demand.indexing import indices_of, sum_to_csr
from cellcache.errors import InputError, quote, quote_some
from cellcache.network.network import Network
from cellcache.readers.table import Table

EVERY_SITE = "*"
EVERYWHERE = -2
"""What `masts_of_rows` makes of `EVERY_SITE`."""


def masts_of_rows(table: Table, network: Network) -> Ints:
    """Each row's mast. An unknown site is refused."""
    site_ids = table.ids("site")
    if table.grid is not None and not table.grid.has_row_labels:
        masts = _masts_by_position(table, network)
    else:
        masts = site_indices(site_ids, network)
    if EVERY_SITE in site_ids:
        masts[site_ids.index(EVERY_SITE)] = EVERYWHERE
    rows = masts[table.codes("site")]
    if (unknown := np.flatnonzero(rows == -1)).size:
        row = int(unknown[0])
        raise InputError(
            table.place_of(row, "site"), no_such_site(table.frame["site"][row], network)
        )
    return rows


def masts_of_policy(table: Table, network: Network) -> Ints:
    """As `masts_of_rows`, for a table of probabilities, in which "*" has no meaning."""
    masts = masts_of_rows(table, network)
    if (everywhere := np.flatnonzero(masts == EVERYWHERE)).size:
        place = table.place_of(int(everywhere[0]), "site")
        raise InputError(place, 'should name one site; "*" has no meaning in a policy')
    return masts


def no_such_site(site_id: str, network: Network) -> str:
    return f"the network has no site {quote(site_id)}. Its sites are {quote_some(network.site_ids)}"


def files_of_rows(table: Table, file_ids: Sequence[str]) -> Ints:
    """Each row's index into `file_ids`; -1 where it is not among them."""
    return indices_of(table.ids("file"), file_ids)[table.codes("file")]


def marks(masts: Ints, files: Ints, shape: tuple[int, int], everywhere: Flags | None) -> Sparse:
    """Ones at the rows' pairs. `everywhere` says which sites a row for every site covers."""
    named = (masts >= 0) & (files >= 0)
    matrix = sum_to_csr(masts[named], files[named], np.ones(int(named.sum())), shape)
    common = np.unique(files[(masts == EVERYWHERE) & (files >= 0)])
    if everywhere is not None and common.size:
        start = np.concatenate([[0], np.cumsum(everywhere * len(common))])
        columns = np.tile(common, int(everywhere.sum()))
        matrix = matrix + csr_array((np.ones(len(columns)), columns, start), shape=shape)
    matrix.data[:] = 1
    return matrix


def _masts_by_position(table: Table, network: Network) -> Ints:
    rows, masts = len(table.ids("site")), len(network.site_ids)
    if rows != masts:
        raise InputError(
            table.name, f"has {rows:,} rows and no site ids, but the network has {masts:,} sites"
        )
    return np.arange(masts, dtype=np.int32)
