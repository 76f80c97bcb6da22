"""Many equal values at the edge of the data: the mark of a top or bottom code that the job does not state exactly."""

from collections.abc import Sequence

import numpy as np

from raysearch.job.table import Table
from raysearch.support.arrays import Flags, Floats

_LEAST_HEAP = 5  # rows
_NEIGHBOURS, _TIMES_AS_MANY = 5, 3  # a heap has so many times the rows of each of the values next to it


def check_heaps(data: Table, column: str, exact: Floats, codes: Sequence[float | None], is_reached: Flags) -> None:
    """A normal value never heaps, so a heap that is taken as exact rejects the truth.

    Args:
        data: The table, which gets the warning or raises the error.
        column: The column to cite.
        exact: Each row's value if it is taken as exact, and otherwise NaN.
        codes: The job's bottom and top code.
        is_reached: For the bottom and the top, whether any row is open there.
    """
    values, counts = np.unique(exact[~np.isnan(exact)], return_counts=True)
    sides = (("bottom_code", "least", 1), ("top_code", "greatest", -1))
    for (key, extreme, inwards), code, reached in zip(sides, codes, is_reached, strict=True):
        own = counts[::inwards][: 1 + _NEIGHBOURS]
        if len(own) <= _NEIGHBOURS or own[0] < max(_LEAST_HEAP, _TIMES_AS_MANY * own[1:].max()):
            continue
        value = float(values[::inwards][0])
        problem = f"{own[0]:,} rows share the {extreme} exact value"
        if code is not None and not reached:
            fix = f"Set model.{key} = {value!r}, with all its digits."
            data.refuse(exact == value, f"no row reaches model.{key} = {code!r}, and {problem}", fix, column)
        fix = (
            f"If it stands for any value beyond it, leave that end of these brackets empty, or set model.{key} = "
            f"{value!r}. Taken as exact, it is likely to reject the model."
        )
        data.warn(exact == value, problem, fix, column)
