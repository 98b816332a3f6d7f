"""The objective as posynomials in z = 1 - c: what requests lose when caches miss."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.optimize.algorithm1.variables import Choices
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.spot_demand import spot_demand


@dataclass(frozen=True, eq=False)
class Losses:
    """A wish is a file that is asked for from a spot. Its loss is `by_wish @ exp(terms @ log z)`.

    A term is the chance that every site of one set lacks one file. Its weight is the drop from one
    source's utility to the next one's, where the paper misprints the drop to the backhaul's.
    """

    terms: Sparse
    """(terms, free pairs) 1 where a pair's z is a factor of a term."""
    by_wish: Sparse
    """(wishes, terms) In units of the largest loss."""
    network_shares: Floats
    """(wishes,) Of all requests, times 1 - `fairness_weight`."""
    user_shares: Sparse | None
    """(users, wishes) Of one user's requests. None where fairness has no weight."""
    user_offsets: Floats
    """(users,) How far each user's utility with no loss lies below the best such user's."""
    fairness_weight: float
    tail_count: int

    @classmethod
    def of(cls, model: Model, choices: Choices) -> Self:
        by_user = model.requests_by_user() if model.fairness_weight > 0 else None
        asked = spot_demand(model, model.activity).tocoo()
        asked_keys = asked.row.astype(np.int64) * model.file_count + asked.col
        # A user with no activity has wishes that count for fairness alone.
        keys = asked_keys if by_user is None else np.union1d(asked_keys, by_user.indices)
        shares = np.zeros(len(keys))
        shares[np.searchsorted(keys, asked_keys)] = asked.data

        terms, by_wish = _expand(model, choices, *np.divmod(keys, model.file_count))
        kept = np.flatnonzero(np.diff(by_wish.indptr))
        unit = by_wish.sum(axis=1).max(initial=0) or 1
        lossless = choices.as_policy(np.ones(terms.shape[1]))
        ceilings = evaluate_policy(model, lossless).user_utility
        return cls(
            terms=terms,
            by_wish=by_wish[kept] / unit,
            network_shares=(1 - model.fairness_weight) * shares[kept],
            user_shares=None if by_user is None else _columns(by_user, keys[kept]),
            user_offsets=(ceilings.max() - ceilings) / unit,
            fairness_weight=model.fairness_weight,
            tail_count=model.tail_count,
        )


def _expand(
    model: Model, choices: Choices, wish_spot: Offsets, wish_file: Offsets
) -> tuple[Sparse, Sparse]:
    """`terms` and `by_wish`, without the terms that are settled."""
    weights, members = model.coverage.weights[wish_spot].tocoo(), model.coverage.members
    file = np.searchsorted(choices.files, wish_file[weights.row])
    keys, term_of_weight = np.unique(
        weights.col.astype(np.int64) * len(choices.files) + file, return_inverse=True
    )
    term_set, term_file = np.divmod(keys, len(choices.files))
    factors = members[term_set].tocoo()
    term, pair = factors.row, (factors.col, term_file[factors.row])
    is_free = choices.is_free[pair]
    is_open = np.bincount(term, is_free, len(keys)) > 0
    is_open &= np.bincount(term, choices.held[pair], len(keys)) == 0
    terms = csr_array(
        (np.ones(is_free.sum()), (term[is_free], choices.pair_numbers[pair][is_free])),
        shape=(len(keys), choices.loads.shape[1]),
    )
    by_wish = csr_array(
        (weights.data, (weights.row, term_of_weight)), shape=(len(wish_spot), len(keys))
    )
    return terms[is_open], by_wish[:, is_open]


def _columns(matrix: Sparse, columns: Offsets) -> Sparse:
    """`matrix[:, columns]` for sorted columns, without an array as long as the matrix is wide."""
    entries = matrix.tocoo()
    is_kept = np.isin(entries.col, columns, kind="sort")
    place = entries.row[is_kept], np.searchsorted(columns, entries.col[is_kept])
    return csr_array((entries.data[is_kept], place), shape=(matrix.shape[0], len(columns)))
