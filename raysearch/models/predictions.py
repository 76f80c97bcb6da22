"""The forms in which a model states its predicted sets, one set for each row of covariates and shocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError
from raysearch.support.arrays import Flags, Floats, Ints

OPEN = 1e100  # stands for the open end of a bracket, since outcomes must be finite


def _starts(counts: Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(counts)))


def _columns(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    return array[:, None] if array.ndim == 1 else array


@dataclass
class Listed:
    """Finite sets of very different sizes, laid end to end.

    Attributes:
        outcomes: All members of all sets, as (members, outcomes).
        starts: Row i predicts `outcomes[starts[i] : starts[i + 1]]`, so it has one more entry than there are rows.
        no_equilibrium: Optionally, which rows predict everything for want of an equilibrium. Results count them.

    Examples:
        The first row predicts 1, and the second 2 or 3:

        >>> raysearch.Listed(np.array([[1.0], [2.0], [3.0]]), np.array([0, 1, 3])).owners()
        array([0, 1, 1])
    """

    outcomes: Floats
    starts: Ints
    no_equilibrium: Flags | None = None  # rows that predict everything for want of an equilibrium

    def owners(self) -> Ints:
        """The row of each outcome."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


class Finite:
    """Sets of up to K candidate outcomes, which differ from row to row.

    Args:
        outcomes: The candidates, as (rows, K), or (rows, K, outcomes) if an observation has several outcomes.
        allowed: Which of them are predicted, as (rows, K). By default, all.

    Raises:
        InputError: The shapes do not fit.

    Examples:
        The first row predicts 1, and the second 3 or 4:

        >>> raysearch.Finite([[1, 2], [3, 4]], [[True, False], [True, True]]).listed().outcomes.ravel()
        array([1., 3., 4.])
    """

    def __init__(self, outcomes: ArrayLike, allowed: ArrayLike | None = None) -> None:
        values = np.asarray(outcomes, dtype=np.float64)
        if values.ndim not in (2, 3):
            raise InputError(
                f"Finite got shape {values.shape}. Give (rows, candidates), or (rows, candidates, outcomes)."
            )
        self.outcomes = values[:, :, None] if values.ndim == 2 else values
        self.allowed = np.ones(values.shape[:2], dtype=bool) if allowed is None else np.asarray(allowed, dtype=bool)
        if self.allowed.shape != values.shape[:2]:
            raise InputError(f"Finite got `allowed` of shape {self.allowed.shape}. Give {values.shape[:2]}.")

    def listed(self) -> Listed:
        """The same sets, laid end to end."""
        return Listed(self.outcomes[self.allowed], _starts(self.allowed.sum(axis=1)))


class Discrete:
    """Subsets of one list of K outcomes. Where it applies, it is much faster than `Finite`.

    Args:
        support: The list, as (K,) or (K, outcomes). It must be the same in every call.
        allowed: Which of them each row predicts, as (rows, K).
        no_equilibrium: Optionally, which rows predict everything for want of an equilibrium. Results count them.

    Raises:
        InputError: The shapes do not fit.

    Examples:
        One market, in which either of two firms may be the only entrant:

        >>> raysearch.Discrete([[0, 0], [1, 0], [0, 1], [1, 1]], [[False, True, True, False]]).listed().outcomes
        array([[1., 0.],
               [0., 1.]])
    """

    def __init__(self, support: ArrayLike, allowed: ArrayLike, no_equilibrium: Flags | None = None) -> None:
        self.support = _columns(support)
        self.allowed = np.asarray(allowed, dtype=bool)
        self.no_equilibrium = no_equilibrium
        if self.support.ndim != 2 or self.allowed.ndim != 2 or self.allowed.shape[1] != len(self.support):
            raise InputError(
                f"Discrete got a support of shape {self.support.shape} and `allowed` of shape {self.allowed.shape}. "
                "Give (K, outcomes) and (rows, K)."
            )

    def listed(self) -> Listed:
        """The same sets, laid end to end."""
        outcomes = self.support[np.nonzero(self.allowed)[1]]
        return Listed(outcomes, _starts(self.allowed.sum(axis=1)), self.no_equilibrium)


class Interval:
    """Sets that hold every value between two finite bounds. Equal bounds predict one value.

    Args:
        lower: As (rows,), or as (rows, outcomes) for a box.
        upper: In the same shape.

    Raises:
        InputError: The shapes do not fit.

    Examples:
        >>> value = np.array([10.0, 20.0])
        >>> raysearch.Interval(0.9 * value, value).lower.ravel()
        array([ 9., 18.])
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = _columns(lower)
        self.upper = _columns(upper)
        if self.lower.ndim != 2 or self.lower.shape != self.upper.shape:
            raise InputError(
                f"Interval got bounds of shapes {self.lower.shape} and {self.upper.shape}. "
                "Give both as (rows,), or (rows, outcomes)."
            )

    def listed(self) -> Listed:
        """The distinct corners."""
        width = self.lower.shape[1]
        at_upper = (np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(bool)
        corners = np.hstack([self.lower, self.upper]).take(np.arange(width) + width * at_upper, axis=1)
        if not (is_flat := self.upper == self.lower).any():
            return Listed(corners.reshape(-1, width), np.arange(len(corners) + 1) * 2**width)
        repeated = (at_upper & is_flat[:, None]).any(axis=2)
        return Finite(corners, ~repeated).listed()


Prediction = Listed | Finite | Discrete | Interval


def as_listed(prediction: Prediction) -> Listed:
    """Any prediction as finite sets. An interval gives its corners."""
    return prediction if isinstance(prediction, Listed) else prediction.listed()


def are_same(first: Prediction, second: Prediction, tolerance: float = 0.0) -> bool:
    """Whether each row has the same set in both, up to a relative `tolerance`."""
    one, other = as_listed(first), as_listed(second)
    if not np.array_equal(one.starts, other.starts):
        return False
    return np.allclose(one.outcomes, other.outcomes, tolerance, tolerance / 100)


def uniform_selection(prediction: Listed | Discrete | Interval, rng: np.random.Generator) -> Floats:
    """One outcome from each predicted set, each of its members being equally likely."""
    if isinstance(prediction, Interval):
        return prediction.lower + rng.random(prediction.lower.shape) * (prediction.upper - prediction.lower)
    sets = as_listed(prediction)
    return sets.outcomes[rng.integers(sets.starts[:-1], sets.starts[1:])]


def extremes_of(sets: Listed | Discrete | Interval) -> list[Floats]:
    """Each outcome's least and greatest value in each set, as two arrays of (sets, outcomes)."""
    if isinstance(sets, Interval):
        return [sets.lower, sets.upper]
    listed = as_listed(sets)
    return [pick.reduceat(listed.outcomes, listed.starts[:-1]) for pick in (np.minimum, np.maximum)]
