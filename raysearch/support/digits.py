"""Printing a number beside a decision, so that rounding cannot seem to contradict it."""

_ALL_DIGITS = 17


def told_apart(first: float, second: float, least_digits: int) -> tuple[str, str]:
    """Both with `least_digits` significant digits, or with as many more as it takes to show that they differ."""
    for digits in range(least_digits, _ALL_DIGITS + 1):
        if f"{first:.{digits}g}" != f"{second:.{digits}g}":
            return f"{first:.{digits}g}", f"{second:.{digits}g}"
    return f"{first:.{least_digits}g}", f"{second:.{least_digits}g}"
