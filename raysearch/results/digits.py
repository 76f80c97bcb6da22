"""The numbers of one row of a table, as text. A printed interval holds the computed one, and shows each end's sign."""

import math
from collections.abc import Mapping
from typing import Any

from raysearch.results.listing import NUMBERS, OUTWARD
from raysearch.support.rounding import rounded_outward

Row = Mapping[str, Any]
_DIGITS_OF_THE_WIDTH = 3
_MOST_FURTHER_DIGITS = 3  # that a whole row gets for the sake of one small number
_WRITTEN_OUT = range(-8, 8)  # the last digits for which no power of ten is shown


def last_digit(row: Row) -> int:
    """The power of ten of the last digit that this row of intervals needs.

    Three digits of its width show. So does the first digit of a small end, and two of an estimate that lies beside it.
    """
    finite = [row[column] for column in NUMBERS if math.isfinite(row[column])] or [0.0]
    width = max(finite) - min(finite) or abs(finite[0]) or 1.0
    of_the_width = _first_digit(width) - _DIGITS_OF_THE_WIDTH + 1

    needed = [of_the_width]
    small_ends = [row[side] for side in OUTWARD if 0 < abs(row[side]) < width / 100]
    needed += [_first_digit(end) for end in small_ends if _first_digit(end) >= of_the_width - _MOST_FURTHER_DIGITS]
    if 0 < abs(row["estimate"]) < width / 100 and min(abs(row[side]) for side in OUTWARD) < width / 100:
        needed.append(max(_first_digit(row["estimate"]) - 1, of_the_width - _MOST_FURTHER_DIGITS))
    return min(needed)


def end_text(value: float, digit: int, side: str) -> str:
    """An end, rounded outward at the row's last `digit`. If that is too coarse for it, it shows its own first."""
    if value and math.isfinite(value) and _first_digit(value) < min(digit, 0):
        return f"{rounded_outward(value, _first_digit(value), side == 'upper'):e}"
    if value and math.isfinite(value):
        digit = min(digit, _first_digit(value))
    return _rounded(value, digit, side == "upper")


def estimate_texts(row: Row, digit: int) -> list[str]:
    """The estimate, rounded to the nearest. A range of best fits has two numbers, and a row without one has none."""
    halfway = 10.0 ** (min(digit, 0) if digit in _WRITTEN_OUT else digit) / 2
    texts = (_rounded(row[f"estimate_{side}"] + halfway, digit, upward=False) for side in OUTWARD)
    return [text for text in dict.fromkeys(texts) if text]


def _first_digit(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _rounded(value: float, digit: int, upward: bool) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else f"{value:g}"
    if digit in _WRITTEN_OUT:
        rounded = rounded_outward(value, min(digit, 0), upward)
        return f"{rounded or abs(rounded):f}"  # no negative zero
    return f"{rounded_outward(value, digit, upward):e}" if value else "0"
