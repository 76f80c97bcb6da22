"""How a value comes to be reported as a bracket. Values are on the regression's scale, so after any logarithm."""

from typing import Protocol

import numpy as np

from raysearch.models.predictions import OPEN, Discrete, Interval, Listed, Prediction
from raysearch.support.arrays import Flags, Floats

_ROUNDING = 1e-6  # a bound in the data may differ from the job's by this share, as single precision makes it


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
        begins, ends = (_is_at(end[:, None], cuts) for end in (lower, upper))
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
        is_low, is_high = _is_at(upper, self._bottom), _is_at(lower, self._top)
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


def _is_at(values: Floats, cut: Floats | float) -> Flags:
    return np.isfinite(values) & np.isclose(values, cut, rtol=_ROUNDING, atol=0.0)
