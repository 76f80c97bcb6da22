"""Ranges as questionnaires word them, such as "$10,000 to 14,999" or "Under 5000"."""

import math
import re
import unicodedata
from collections.abc import Iterable

from raysearch.job.doubts import NO_ANSWER
from raysearch.job.numbers import decimal_marks, is_ambiguous, parse_number

_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6}
_DIGITS = r"-?(?:\d+(?:[.,]\d+|[ '’]\d{3}(?!\d))*|\.\d+)"
_AMOUNT = rf"({_DIGITS}) ?({'|'.join(_MULTIPLES)})?"
_UNITS = re.compile(
    r"(us|[ac])?[$€£¥%]|\b(usd|eur|gbp|dollars?|euros?|pounds?|years?( old)?|months?|weeks?|days?|hours?)\b"
    r"|\b(per|an?) (year|annum|month|week|day|hour)\b"
)
_BELOW = r"(?:under|below|less than|fewer than|lt|up to|at most|not? more than|<=?|≤)"
_ABOVE = r"(?:over|above|more than|greater than|gt|at least|>=?|≥)"
_BETWEEN = re.compile(
    rf"(?:from|between|{_ABOVE})? ?{_AMOUNT} ?(?:(?:,|, but|but|and|to|-)? ?{_BELOW}|to|-|through|and) ?{_AMOUNT}"
)
_AT_MOST = re.compile(rf"{_BELOW} ?{_AMOUNT}|{_AMOUNT} ?(?:or|and|&) (?:less|fewer|under|below|lower|younger)")
_AT_LEAST = re.compile(
    rf"{_ABOVE} ?{_AMOUNT}|{_AMOUNT} ?(?:\+|plus|(?:or|and|&) (?:more|over|above|higher|greater|older|up))"
)
_EXACTLY = re.compile(rf"exactly {_AMOUNT}")
_AS_IN_MATHEMATICS = re.compile(r"[\[(\]]([^,]+),([^,]+)[)\]\[]")  # as pandas and R cut a column
_DECLINED = re.compile(r"|\.[a-z]|nan|declin.*|(prefer|rather) not .*")


class UnclearError(ValueError):
    """A label has no reading, or several. The message is a clause that says why."""


def _tidy(label: str) -> str:
    text = re.sub("[‐‑‒–—−]", "-", unicodedata.normalize("NFKC", label).casefold())
    return " ".join(_UNITS.sub("", text).split())


def decimal_mark(labels: Iterable[str]) -> str | None:
    """The one that these labels prove to be in use, if any."""
    texts = [text for text in map(_tidy, labels) if not _AS_IN_MATHEMATICS.fullmatch(text)]
    marks = decimal_marks(number for text in texts for number in re.findall(_DIGITS, text))
    return marks.pop() if len(marks) == 1 else None


def parse_range(label: str, decimal: str | None) -> tuple[float, float]:
    """The least and the greatest value that a label allows. A refusal to answer allows all.

    Raises:
        UnclearError: The label is ambiguous, or is no range.
    """
    lower, upper = _ends(_tidy(label), decimal)
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        raise UnclearError("begins above its end")
    return lower, upper


def _ends(text: str, decimal: str | None) -> tuple[float, float]:
    if match := _AS_IN_MATHEMATICS.fullmatch(text):
        return _number(match[1], None, "."), _number(match[2], None, ".")
    if match := _BETWEEN.fullmatch(text):
        lower = _number(match[1], match[2], decimal)
        upper = _number(match[3], match[4], decimal)
        if match[4] and not match[2] and 0 < abs(lower) * _MULTIPLES[match[4]] <= abs(upper):
            raise UnclearError(f"could begin at {lower:g} or at {lower * _MULTIPLES[match[4]]:g}")
        return lower, upper
    if match := _AT_MOST.fullmatch(text):
        return -math.inf, _number(match[1] or match[3], match[2] or match[4], decimal)
    if match := _AT_LEAST.fullmatch(text):
        return _number(match[1] or match[3], match[2] or match[4], decimal), math.inf
    if match := _EXACTLY.fullmatch(text):
        return (value := _number(match[1], match[2], decimal)), value
    if re.fullmatch(_AMOUNT, text):
        raise UnclearError("could be a code, an exact value or one end of a range")
    if _DECLINED.fullmatch(text) or (NO_ANSWER.search(text) and not re.search(r"\d", text)):
        return -math.inf, math.inf
    raise UnclearError("is not worded as a range")


def _number(digits: str, multiple: str | None, decimal: str | None) -> float:
    """Unless the decimal mark is known, 10,000 is ten thousand, as questionnaires in English write it."""
    if decimal is None and "." in digits and is_ambiguous(digits):
        raise UnclearError('could hold thousands or three decimals (data.decimal = "." or "," would settle that)')
    value = parse_number(digits, decimal or ".")
    if value is None or math.isnan(value):
        raise UnclearError(f"has '{digits.strip()}', which is not a number")
    return round(value * _MULTIPLES[multiple], 6) if multiple else value
