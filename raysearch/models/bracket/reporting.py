"""How a value comes to be reported as a bracket.

Values are on the regression's scale, so after any logarithm. `limits` are the cut points, or the bottom and the top
code, with a row for each value or one for all.
"""

from typing import Protocol

import numpy as np

from raysearch.models.predictions import OPEN, Discrete, Interval, Listed, Prediction
from raysearch.support.arrays import Flags, Floats
from raysearch.support.rounding import rounding_error

NO_ANSWER = -1.0  # in place of a bracket's number
_LAST_DIGITS = np.array([1.0, 0.1, 0.01, 0.001])


class Reporting(Protocol):
    """A rule from values to what the data can show of them."""

    names: tuple[str, ...]  # of the outcomes

    def outcomes(self, lower: Floats, upper: Floats, limits: Floats) -> tuple[Floats, Flags]:
        """The outcomes that these brackets stand for, and which brackets the rule cannot give."""

    def predict(self, values: Floats, limits: Floats) -> Prediction:
        """The outcomes that each value allows."""

    def brackets(self, y: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value behind each outcome, with ±OPEN for an open end."""


class AnyBracket:
    """Any bracket that holds the value may be reported, for any reason."""

    names: tuple[str, ...] = ("lower end", "upper end")

    def outcomes(self, lower: Floats, upper: Floats, limits: Floats) -> tuple[Floats, Flags]:
        """The two ends, with a huge number for an open one. None is impossible."""
        return np.clip(np.column_stack([lower, upper]), -OPEN, OPEN), np.zeros(len(lower), dtype=bool)

    def predict(self, values: Floats, limits: Floats) -> Interval:
        """Every bracket that holds the value."""
        far = np.full(len(values), OPEN)
        return Interval(np.column_stack([-far, values]), np.column_stack([values, far]))

    def brackets(self, y: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """The outcomes are the ends."""
        return y[:, 0], y[:, 1]


class CutPoints:
    """Brackets that were fixed beforehand. The outcome is a bracket's number, from 0."""

    names: tuple[str, ...] = ("bracket number",)

    def __init__(self, cuts: int, may_decline: bool) -> None:
        """If people `may_decline`, any of them can have `NO_ANSWER` in place of their bracket."""
        self.may_decline = may_decline
        self._support = np.array([*range(cuts + 1), *[NO_ANSWER] * may_decline], dtype=np.float64)
        self._sets = (np.arange(cuts + 1)[:, None] == self._support) | (self._support == NO_ANSWER)

    def sets(self, numbers: np.ndarray | slice = slice(None)) -> Discrete:
        """What a value in each of these brackets allows."""
        return Discrete(self._support, self._sets[numbers])

    def outcomes(self, lower: Floats, upper: Floats, limits: Floats) -> tuple[Floats, Flags]:
        """The first and the last bracket take everything beyond, whatever outer end the data give them."""
        gaps = np.diff(limits)
        error = np.minimum(_stated_error(limits, lower, upper), gaps.min(initial=np.inf, where=gaps > 0) / 4)
        begins, ends = (np.abs(end[:, None] - limits) <= error for end in (lower, upper))
        fits = np.column_stack([lower < upper, begins]) & np.column_stack([ends, lower < upper])
        fits[:, 1:-1] &= gaps > 0
        declines = self.may_decline & (lower == -np.inf) & (upper == np.inf)
        return np.where(declines, NO_ANSWER, fits.argmax(axis=1))[:, None], ~declines & (fits.sum(axis=1) != 1)

    def predict(self, values: Floats, limits: Floats) -> Discrete:
        """The one bracket that holds the value, or no answer."""
        return self.sets((values[:, None] > limits).sum(axis=1))

    def brackets(self, y: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """The ends of each reported bracket."""
        edges = with_open_ends(limits)
        numbers = y[:, 0].astype(np.int64)
        rows = np.arange(len(y)) if len(edges) > 1 else 0
        return edges[rows, np.maximum(numbers, 0)], edges[rows, np.where(numbers < 0, -1, numbers + 1)]


class Censored:
    """Values between two codes are exact. One beyond a code is reported as that code."""

    names: tuple[str, ...] = ("censored value",)

    def outcomes(self, lower: Floats, upper: Floats, limits: Floats) -> tuple[Floats, Flags]:
        """The value or the code that it passed, and which brackets are neither."""
        bottom, top = limits.T
        is_low = _is_at(bottom, upper, lower)
        is_high = _is_at(top, lower, upper)
        is_exact = (lower == upper) & (bottom < lower) & (upper < top)
        return np.select([is_low, is_high], [bottom, top], lower)[:, None], ~(is_low | is_high | is_exact)

    def predict(self, values: Floats, limits: Floats) -> Listed:
        """The value, held between the codes."""
        return Listed(np.clip(values, *limits.T)[:, None], np.arange(len(values) + 1))

    def brackets(self, y: Floats, limits: Floats) -> tuple[Floats, Floats]:
        """A value at a code is an open bracket, and any other is exact."""
        values = y[:, 0]
        bottom, top = limits.T
        return np.where(values <= bottom, -OPEN, values), np.where(values >= top, OPEN, values)


def with_open_ends(cuts: Floats) -> Floats:
    """The edges of all brackets."""
    far = np.full((len(cuts), 1), OPEN)
    return np.hstack([-far, cuts, far])


def is_one_step(gap: Floats, width: Floats) -> Flags:
    """Whether a gap beside a bracket of this width is only a step in the last digit, as from 19999 to 20000.

    Half a step counts too, for a cut point such as 19999.5.
    """
    steps = np.stack([gap, 2 * gap], axis=-1)
    return (np.isclose(steps[..., None], _LAST_DIGITS, 1e-4, 0).any(axis=-1) & (2 * steps <= width[..., None])).any(-1)


def widened_to(cuts: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The ends, of which those that stop one step short of a cut point are moved to it. All are in the data's units."""
    widths = np.diff(with_open_ends(cuts))
    for cut, below, above in zip(cuts.T, widths.T, widths.T[1:], strict=False):
        lower = np.where(is_one_step(lower - cut, above), cut, lower)
        upper = np.where(is_one_step(cut - upper, below), cut, upper)
    return lower, upper


def _spread(lower: Floats, upper: Floats) -> float:
    """The standard deviation of the brackets' finite ends."""
    ends = np.sort(np.concatenate([lower, upper]))  # so that rounding does not depend on the order of rows
    return float(np.std(ends[np.isfinite(ends)])) if np.isfinite(ends).any() else 0.0


def _stated_error(cuts: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far the end of a bracket may be from the job's number for it. No other reading of such an end is possible."""
    return rounding_error(cuts, np.maximum(np.abs(cuts), _spread(lower, upper)))


def _is_at(code: Floats, inner: Floats, outer: Floats) -> Flags:
    """Which brackets have their `inner` end at the code. An exact value must be far nearer, since it may be true."""
    if np.isinf(code).all():
        return np.zeros(len(inner), dtype=bool)
    exact_error = rounding_error(code, _spread(inner, outer))
    return np.abs(inner - code) <= np.where(inner == outer, exact_error, _stated_error(code, inner, outer))
