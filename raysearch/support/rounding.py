"""Rounding that never claims more than is known."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

_ANY_FLOAT = 700  # digits


def rounded_up(value: float, digits: int) -> float:
    """The least number with this many significant digits that is not below `value`."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def rounded_outward(value: float, exponent: int, upward: bool) -> Decimal:
    """`value` as a multiple of 10 to the `exponent`."""
    context = Context(_ANY_FLOAT, ROUND_CEILING if upward else ROUND_FLOOR)
    return context.quantize(Decimal(repr(float(value))), Decimal(1).scaleb(exponent))
