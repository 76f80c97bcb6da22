"""Short names for array types, and finding equal rows."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def runs_of_equal_rows(*arrays: np.ndarray) -> Ints:
    """Where each run of rows that agree in all these 2-D arrays starts, and then the number of rows."""
    is_new = np.zeros(len(arrays[0]) + 1, dtype=bool)
    is_new[[0, -1]] = True
    for rows in arrays:
        is_new[1:-1] |= (rows[1:] != rows[:-1]).any(axis=1)
    return np.flatnonzero(is_new)
