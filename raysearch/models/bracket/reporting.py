"""How a value comes to be reported as a bracket. Values are on the regression's scale, so after any logarithm."""

from typing import Protocol

import numpy as np

from raysearch.models.predictions import OPEN, Discrete, Interval, Listed, Prediction
from raysearch.support.arrays import Flags, Floats
from raysearch.support.rounding import rounding_error


class Reporting(Protocol):
    """A rule from values to what the data can show of them."""

    names: tuple[str, ...]  # of the outcomes

    def outcomes(self, lower: Floats, upper: Floats) -> tuple[Floats, Flags]:
        """The outcomes that these brackets stand for, and which brackets the rule cannot give."""

    def predict(self, values: Floats) -> Prediction:
        """The outcomes that each value allows."""

    def brackets(self, y: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value behind each outcome, with ±OPEN for an open end."""


class AnyBracket:
    """Any bracket that holds the value may be reported, for any reason."""

    names: tuple[str, ...] = ("lower end", "upper end")

    def outcomes(self, lower: Floats, upper: Floats) -> tuple[Floats, Flags]:
        """The two ends, with a huge number for an open one. None is impossible."""
        return np.clip(np.column_stack([lower, upper]), -OPEN, OPEN), np.zeros(len(lower), dtype=bool)

    def predict(self, values: Floats) -> Interval:
        """Every bracket that holds the value."""
        far = np.full(len(values), OPEN)
        return Interval(np.column_stack([-far, values]), np.column_stack([values, far]))

    def brackets(self, y: Floats) -> tuple[Floats, Floats]:
        """The outcomes are the ends."""
        return y[:, 0], y[:, 1]


class CutPoints:
    """The same brackets for everyone. The outcome is a bracket's number, from 0."""

    names: tuple[str, ...] = ("bracket number",)

    def __init__(self, cuts: Floats) -> None:
        self.edges = np.concatenate(([-OPEN], cuts, [OPEN]))
        self.support = np.arange(len(cuts) + 1.0)

    def outcomes(self, lower: Floats, upper: Floats) -> tuple[Floats, Flags]:
        """The first and the last bracket take everything beyond, whatever outer end the data give them."""
        cuts = self.edges[1:-1]
        error = np.minimum(_stated_error(cuts, lower, upper), np.diff(cuts).min(initial=np.inf) / 4)
        begins, ends = (np.abs(end[:, None] - cuts) <= error for end in (lower, upper))
        fits = np.column_stack([lower < upper, begins]) & np.column_stack([ends, lower < upper])
        return fits.argmax(axis=1)[:, None].astype(np.float64), fits.sum(axis=1) != 1

    def predict(self, values: Floats) -> Discrete:
        """The one bracket that holds the value."""
        return Discrete(self.support, np.searchsorted(self.edges[1:-1], values)[:, None] == self.support)

    def brackets(self, y: Floats) -> tuple[Floats, Floats]:
        """The ends of each reported bracket."""
        numbers = y[:, 0].astype(np.int64)
        return self.edges[numbers], self.edges[numbers + 1]


class Censored:
    """Values between two codes are exact. One beyond a code is reported as that code."""

    names: tuple[str, ...] = ("censored value",)

    def __init__(self, bottom: float, top: float) -> None:
        self._bottom, self._top = bottom, top

    def outcomes(self, lower: Floats, upper: Floats) -> tuple[Floats, Flags]:
        """The value or the code that it passed, and which brackets are neither."""
        is_low, is_high = _is_at(self._bottom, upper, lower), _is_at(self._top, lower, upper)
        is_exact = (lower == upper) & (self._bottom < lower) & (upper < self._top)
        values = np.select([is_low, is_high], [self._bottom, self._top], lower)
        return values[:, None], ~(is_low | is_high | is_exact)

    def predict(self, values: Floats) -> Listed:
        """The value, held between the codes."""
        return Listed(np.clip(values, self._bottom, self._top)[:, None], np.arange(len(values) + 1))

    def brackets(self, y: Floats) -> tuple[Floats, Floats]:
        """A value at a code is an open bracket, and any other is exact."""
        values = y[:, 0]
        return np.where(values <= self._bottom, -OPEN, values), np.where(values >= self._top, OPEN, values)


def _spread(lower: Floats, upper: Floats) -> float:
    """The standard deviation of the brackets' finite ends."""
    ends = np.sort(np.concatenate([lower, upper]))  # so that rounding does not depend on the order of rows
    return float(np.std(ends[np.isfinite(ends)])) if np.isfinite(ends).any() else 0.0


def _stated_error(cuts: Floats | float, lower: Floats, upper: Floats) -> Floats:
    """How far the end of a bracket may be from the job's number for it. No other reading of such an end is possible."""
    return rounding_error(cuts, np.maximum(np.abs(cuts), _spread(lower, upper)))


def _is_at(code: float, inner: Floats, outer: Floats) -> Flags:
    """Which brackets have their `inner` end at the code. An exact value must be far nearer, since it may be true."""
    if np.isinf(code):
        return np.zeros(len(inner), dtype=bool)
    exact_error = rounding_error(code, _spread(inner, outer))
    return np.abs(inner - code) <= np.where(inner == outer, exact_error, _stated_error(code, inner, outer))
