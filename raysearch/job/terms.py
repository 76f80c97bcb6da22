"""Terms: covariates such as `log(size)`, `I(age**2)` and `size:hub`, which are computed from columns.

Only the job's own text is parsed. Columns enter a formula as numbered variables, so no header or cell is evaluated.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.support.arrays import Floats

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda values: values * 1.0,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "arcsinh")},
}
HOW_TO_WRITE = (
    "A term is a product such as a:b, or a function such as log(a) or I(a**2). Put all other arithmetic inside I(), "
    f"and a name with spaces between backticks. The functions are {', '.join(_FUNCTIONS)}."
)
PLACEHOLDER = r"\{(?:player|alternative)\}"
_NAME = rf"(?:[^\W\d]|{PLACEHOLDER})(?:[\w.]|{PLACEHOLDER})*"
_VARIABLE = re.compile(rf"`([^`]+)`|(?<![\w.])({_NAME})(?![\w.{{]|\s*\()")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CALL = rf"(?:{'|'.join(_FUNCTIONS)})\("
_TOKENS = re.compile(rf"(?:(?>v\d+|{_CALL}|{_NUMBER}|[-+*/<>=!&|():]))+")


class Term(NamedTuple):
    """`name` is as the job wrote it. In the `formula`, v0 stands for the first of the `columns`, and so on."""

    name: str
    formula: str
    columns: tuple[str, ...]

    def evaluate(self, values: Sequence[Floats]) -> Floats:
        """From the values of its columns. It is NaN where one of those is."""
        from formulaic import model_matrix  # most jobs have no term
        from formulaic.errors import FormulaicError

        variables = pd.DataFrame({f"v{place}": column for place, column in enumerate(values)})
        try:
            with np.errstate(all="ignore"):
                matrix = model_matrix(f"0 + {self.formula}", variables, context=_FUNCTIONS, na_action="ignore")
        except (FormulaicError, SyntaxError):
            raise InputError(f"Cannot compute the term '{self.name}'. {HOW_TO_WRITE}") from None
        return np.where(variables.isna().any(axis=1), np.nan, matrix.to_numpy(np.float64)[:, 0])

    def with_dummies(self, dummies: Mapping[str, Sequence[str]]) -> list["Term"]:
        """A term for each dummy of any categorical columns in it."""
        choices = [dummies.get(column, [column]) for column in self.columns]
        return [
            Term(renamed(self.name, dict(zip(self.columns, columns, strict=True)).__getitem__), self.formula, columns)
            for columns in itertools.product(*choices)
        ]


def parse_term(text: str) -> Term | None:
    """None if the text is a plain name, or anything else that is no term."""
    numbers = itertools.count()
    formula = _VARIABLE.sub(lambda _: f"v{next(numbers)}", text)
    formula = re.sub(r"\s+|\bnp\.", "", formula).replace("^", "**")  # the last is R's power
    columns = tuple(quoted or plain for quoted, plain in _VARIABLE.findall(text))
    if not columns or formula == "v0" or not _TOKENS.fullmatch(formula):
        return None

    # Outside a function, * and ** would mean several terms, and not a product or a power.
    outline = formula
    while (shorter := re.sub(r"\([^()]*\)", "", outline)) != outline:
        outline = shorter
    factor = rf"(?:v\d+|{'|'.join(_FUNCTIONS)})"
    return Term(text, formula, columns) if re.fullmatch(rf"{factor}(?::{factor})*", outline) else None


def renamed(text: str, new_name: Callable[[str], str]) -> str:
    """The text of a term, with other names for its columns."""
    return _VARIABLE.sub(lambda match: f"`{new_name(match[1])}`" if match[1] else new_name(match[2]), text)


def columns_in(text: str) -> Sequence[str]:
    """Those of a term, or else the text itself."""
    term = parse_term(text)
    return term.columns if term else [text]


class Terms:
    """The terms that a job has written. A table computes these, and no others."""

    def __init__(self, options: Any = (), dummies: Mapping[str, Sequence[str]] | None = None) -> None:
        """`options` are any of the job's values, in lists and tables."""
        parsed = filter(None, map(parse_term, _texts_in(options)))
        self._terms = [expanded for term in parsed for expanded in term.with_dummies(dummies or {})]

    def find(self, name: str) -> Term | None:
        """The term of this name, in which a player's or an alternative's may stand for a placeholder."""
        for term in self._terms:
            first, *others = map(re.escape, re.split(PLACEHOLDER, term.name))
            pattern = first + ("(?P<member>.+)" + "(?P=member)".join(others) if others else "")
            if match := re.fullmatch(pattern, name):
                member = match["member"] if others else ""
                return Term(name, term.formula, tuple(member.join(re.split(PLACEHOLDER, c)) for c in term.columns))
        return None


def _texts_in(options: Any) -> Iterator[str]:
    if isinstance(options, str):
        yield options
    elif isinstance(options, Mapping | list | tuple):
        parts: Iterable[Any] = options.values() if isinstance(options, Mapping) else options
        for part in parts:
            yield from _texts_in(part)
