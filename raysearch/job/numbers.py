"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable

SHEET_ERROR = re.compile(r"#(N/A|NV|[¡¿]?[A-Z][A-Z/0_]+[!?])")  # such as #DIV/0!, in several languages
_MISSING = re.compile(r"|na|n/a|nan|null|none|<na>|#n/a|\.[a-z]?", re.IGNORECASE)
_INFINITE = re.compile(r"([+-]?)(inf|infinity|∞)", re.IGNORECASE)
_TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
_SPELLINGS = ({"true", "t", "false", "f"}, {"yes", "y", "no", "n"})
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_WRITTEN = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip().strip("$€£ ")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for cell in map(_tidy, cells):
        fits = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            marks.add(fits[0])
    return marks


def is_ambiguous(text: str) -> bool:
    """Whether this could be a number of thousands or one with three decimals, like 1,234."""
    return _AMBIGUOUS.fullmatch(_tidy(text)) is not None


def stray_truth_words(cells: Iterable[str], numbers: Iterable[float | None]) -> list[str]:
    """Cells such as N or T that were read as 0 or 1, in a column that is not one of yes and no.

    `cells` has the column's texts, and `numbers` all its values.
    """
    words = {text: _tidy(text).lower() for text in cells if _tidy(text).lower() in _TRUTH}
    is_binary = all(value in (0, 1) or value != value for value in numbers)  # NaN differs from itself
    return [] if is_binary and any(set(words.values()) <= spelling for spelling in _SPELLINGS) else list(words)


def parse_number(text: str, decimal: str) -> float | None:
    """The value, NaN for a missing one, or None where the text is no number."""
    text = _tidy(text)
    if _WRITTEN[decimal].fullmatch(text):
        return float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))
    if infinite := _INFINITE.fullmatch(text):
        return float(f"{infinite[1]}inf")
    return float("nan") if _MISSING.fullmatch(text) else _TRUTH.get(text.lower())
