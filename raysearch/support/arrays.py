"""Short names for array types, finding equal rows, and standardising a column."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_TRIMMED_SHARE = 0.01


def runs_of_equal_rows(*arrays: np.ndarray) -> Ints:
    """Where each run of rows that agree in all these 2-D arrays starts, and then the number of rows."""
    is_new = np.zeros(len(arrays[0]) + 1, dtype=bool)
    is_new[[0, -1]] = True
    for rows in arrays:
        is_new[1:-1] |= (rows[1:] != rows[:-1]).any(axis=1)
    return np.flatnonzero(is_new)


def standardized(column: Floats) -> Floats:
    """With mean 0 and variance 1, and trimmed so that no moment rests on a few rows. NaN becomes 0."""
    trimmed = np.clip(column, *np.nanquantile(column, [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], method="nearest"))
    if np.nanmax(trimmed) == np.nanmin(trimmed):  # a rare dummy stays whole
        trimmed = column
    return np.nan_to_num((trimmed - np.nanmean(trimmed)) / np.nanstd(trimmed))
