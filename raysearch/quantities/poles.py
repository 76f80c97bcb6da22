"""Whether a quantity grows without bound between two θ, as it does where a denominator crosses 0."""

from collections.abc import Callable

import numpy as np

from raysearch.support.arrays import Floats

_POINTS = 9  # on a segment. Each step keeps two of its eight parts
_STEPS = 12
_SMOOTHED = 1 / 3  # in one step a smooth function's bend falls 16-fold, a kink's 4-fold, and a jump's not at all
_GROWTH = 100.0  # of the bend over all steps. That of 1/d grows about 10⁷-fold
_ROUNDING = 1e-9
_INSET = 1e-9 * np.pi  # so that no point lands on the pole of a symmetric segment


def infinite_sides(function: Callable[[Floats], float], first: Floats, second: Floats) -> set[str]:
    """Which of "lower" and "upper" the function has no bound on, along the segment. It may give NaN where it fails.

    The segment is narrowed again and again, around the point at which the function bends most.
    """
    low = _INSET
    high = 1.0
    for step in range(_STEPS):
        shares = np.linspace(low, high, _POINTS)
        values = np.array([function(first + share * (second - first)) for share in shares])
        if np.isinf(values).any():
            return {side for side, end in (("lower", -np.inf), ("upper", np.inf)) if (values == end).any()}
        bends = np.nan_to_num(np.abs(np.diff(values, 2)))
        if not bends.any():
            return set()
        if step == 0:
            first_bend = bends.max()
            usual = np.nanmedian(values)
        if bends.max() <= max(_SMOOTHED * first_bend, _ROUNDING * abs(usual)):
            return set()
        place = int(bends.argmax()) + 1
        low = shares[place - 1]
        high = shares[place + 1]

    reaches = {"lower": usual - np.nanmin(values), "upper": np.nanmax(values) - usual}
    return {side for side, reach in reaches.items() if min(reach, bends.max()) > _GROWTH * first_bend}
