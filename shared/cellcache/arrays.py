"""Names for the array types that the numerical packages pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int32]
Indices: TypeAlias = NDArray[np.uint32]
Offsets: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array` with sorted indices and no repeats. scipy ships no types."""
