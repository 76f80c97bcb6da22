"""Features: the functions of an outcome whose sums the moment statistic compares with the model's."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raysearch.support.arrays import Floats
from raysearch.support.compiled import kernel
from raysearch.support.rounding import rounding_error


class Columns(NamedTuple):
    """Named columns in one (rows, names) array. A model may return this in place of a dict, which saves a copy."""

    names: Sequence[str]
    values: Floats

    @classmethod
    def side_by_side(cls, parts: Sequence["Columns"]) -> "Columns":
        """The columns of all `parts`, in order."""
        return cls([name for part in parts for name in part.names], np.hstack([part.values for part in parts]))


Named = Mapping[str, ArrayLike] | Columns

_STEPS = (-1.5, -0.5, 0.5, 1.5)
_STEEPNESS = 4.0
_SHAPES = ("residual", *(f"residual above {step:g}" for step in _STEPS), "square above", "square below")


def residual_features(names: Sequence[str], residuals: Floats) -> Columns:
    """Seven functions of each column of `residuals` (rows, names), which have a scale of about 1.

    Each is monotone, so over an interval of outcomes its extremes are at the ends. None grows faster than a squared
    logarithm, so one wild outcome cannot decide a test, and yet a far θ is told from a farther one.
    """
    values = _shapes(np.ascontiguousarray(residuals), np.exp(_STEEPNESS * np.array(_STEPS)))
    return Columns([f"{name}: {shape}" for name in names for shape in _SHAPES], values)


@kernel(inline=True)
def tamed(value: float) -> float:
    """About `value` up to 2, and logarithmic beyond."""
    size = abs(value)
    return value if size <= 2 else np.copysign(2 + 2 * np.log(size / 2), value)


@kernel(allocates=True)
def _shapes(residuals: Floats, step_odds: Floats) -> Floats:
    width = len(step_odds) + 3
    values = np.empty((len(residuals), width * residuals.shape[1]))
    for row in range(len(residuals)):
        for column in range(residuals.shape[1]):
            level, first = tamed(residuals[row, column]), column * width
            odds = np.exp(-_STEEPNESS * level)
            values[row, first] = level
            for step in range(len(step_odds)):
                values[row, first + 1 + step] = 1 / (1 + odds * step_odds[step])
            values[row, first + width - 2] = level * level if level > 0 else 0.0
            values[row, first + width - 1] = level * level if level < 0 else 0.0
    return values


def indicators(names: Sequence[str], points: Floats, outcomes: Floats) -> Columns:
    """For each of the `points`, whether each row of `outcomes` is that one, up to rounding."""
    labels = [", ".join(f"{name} = {value:.12g}" for name, value in zip(names, point, strict=True)) for point in points]
    is_at = np.abs(outcomes[:, None] - points) <= rounding_error(np.abs(points).max(axis=0), 0.0)
    return Columns(labels, np.asarray(is_at.all(axis=2), dtype=np.float64))
