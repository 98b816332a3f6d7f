"""Drawing cache contents from caching probabilities.

Systematic sampling, after Błaszczyszyn and Giovanidis: lay a site's probabilities end to end, and
pick the files under one random offset plus each whole number. Marginals are exact, no file comes
twice, and the number of files is within one of the probabilities' sum.
"""

import hashlib

import numpy as np

from cellcache.arrays import Flags, Floats

_CERTAIN = 1 - 1e-9


def site_offset(seed: int, site_id: str) -> float:
    """Uniform on [0, 1), independent between sites, and the same from night to night."""
    digest = hashlib.blake2b(f"{seed}:{site_id}".encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def systematic_draw(chances: Floats, offset: float) -> Flags:
    """Which files the draw at `offset` picks."""
    certain = chances >= _CERTAIN
    marks_passed = np.ceil(np.cumsum(np.where(certain, 0, chances)) - offset)
    return np.asarray(certain | (np.diff(marks_passed, prepend=0) > 0))


def could_be_drawn(chances: Floats, held: Flags) -> bool:
    """Whether `held` has every certain file, and about as many files as a draw has."""
    return bool(held[chances >= _CERTAIN].all() and abs(held.sum() - chances.sum()) < 1 - 1e-6)
