"""Rounding that never claims more than is known, and numbers that differ only by rounding."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
from numpy.typing import ArrayLike

from raysearch.support.arrays import Floats

_ANY_FLOAT = 700  # digits
_SINGLE = 1e-6  # of a number's size: what single precision, or seven printed digits, lose
_DOUBLE = 1e-14  # what some arithmetic in double precision loses
_OF_THE_SPREAD = 1e-4
_OF_THE_LARGEST = 1e-9  # what a number loses that is the difference of others


def rounding_error(size: ArrayLike, spread: ArrayLike) -> Floats:
    """How far apart two numbers of this `size` may be and still count as one, among numbers with this `spread`.

    Single precision is forgiven only as far as that is small beside the spread, so that a distant origin, as of times
    in seconds, does not merge values that differ.
    """
    size = np.maximum(np.abs(size), spread)
    return np.minimum(_SINGLE * size, np.multiply(_OF_THE_SPREAD, spread)) + _DOUBLE * size


def are_close(first: ArrayLike, second: ArrayLike, unit: float = 0.0) -> bool:
    """Whether two computations of the same numbers differ by no more than two machines' rounding can.

    Numbers that are tiny beside the others, or beside a `unit`, count as 0. NaN equals itself.
    """
    first = np.asarray(first, dtype=np.float64)
    second = np.asarray(second, dtype=np.float64)
    if first.shape != second.shape:
        return False
    largest = np.abs(first[np.isfinite(first)]).max(initial=unit)
    return np.allclose(first, second, rtol=_SINGLE, atol=_OF_THE_LARGEST * largest, equal_nan=True)


def rounded_up(value: float, digits: int) -> float:
    """The least number with this many significant digits that is not below `value`."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def rounded_outward(value: float, exponent: int, upward: bool) -> Decimal:
    """`value` as a multiple of 10 to the `exponent`."""
    context = Context(_ANY_FLOAT, ROUND_CEILING if upward else ROUND_FLOOR)
    return context.quantize(Decimal(repr(float(value))), Decimal(1).scaleb(exponent))
