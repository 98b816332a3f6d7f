"""Draw cache contents from caching probabilities by systematic sampling.

The method follows Błaszczyszyn and Giovanidis. Lay a site's probabilities end to end on a line,
and pick the files at offset, offset + 1, offset + 2..., with one offset that is uniform on [0, 1).
Each file is picked with exactly its probability and at most once, and the number of files is
within one of the probabilities' sum.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Flags, Floats, Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.schemas.problem import SolverSettings

_CERTAIN = 1 - 1e-9


def draw_contents(
    policy: Sparse,
    constraints: Constraints,
    site_ids: Sequence[str],
    file_ids: Sequence[str],
    settings: SolverSettings,
) -> Sparse:
    """(sites, files) Ones. Unless `redraw` is set, a site keeps contents that suit the policy."""
    drawn, start, current = policy.copy(), policy.indptr, constraints.current
    fractional = np.flatnonzero(policy.data < 1)
    # Sorting by size keeps a draw's total size near its mean. Ties go by id, not by index, so that
    # the order stays the same when the files are renumbered.
    line = np.unique(policy.indices[fractional]).tolist()
    line.sort(key=lambda file: (constraints.file_sizes[file], file_ids[file]))
    position = np.zeros(len(file_ids), dtype=np.int64)
    position[line] = np.arange(len(line))
    for site in np.unique(np.searchsorted(start, fractional, side="right") - 1):
        row = slice(start[site], start[site + 1])
        files, probabilities = policy.indices[row], policy.data[row]
        held = np.isin(files, current.indices[current.indptr[site] : current.indptr[site + 1]])
        if held.any() and not settings.redraw and _could_be_drawn(probabilities, held):
            drawn.data[row] = held
        else:
            order = np.argsort(position[files], kind="stable")
            offset = site_offset(settings.seed, site_ids[site])
            drawn.data[row][order] = systematic_draw(probabilities[order], offset)
    drawn.eliminate_zeros()
    return drawn


def site_offset(seed: int, site_id: str) -> float:
    """Uniform on [0, 1), independent between sites, and the same from night to night."""
    digest = hashlib.blake2b(f"{seed}:{site_id}".encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def systematic_draw(probabilities: Floats, offset: float) -> Flags:
    """Which files the draw at `offset` picks."""
    certain = probabilities >= _CERTAIN
    picks_so_far = np.ceil(np.cumsum(np.where(certain, 0, probabilities)) - offset)
    return np.asarray(certain | (np.diff(picks_so_far, prepend=0) > 0))


def _could_be_drawn(probabilities: Floats, held: Flags) -> bool:
    """Whether `held` has every certain file, and about as many files as a draw has."""
    has_certain = held[probabilities >= _CERTAIN].all()
    return bool(has_certain and abs(held.sum() - probabilities.sum()) < 1 - 1e-6)
