"""The forms in which a model states its predicted sets, one set for each row of covariates and shocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from raysearch.arrays import Flags, Floats, Ints
from raysearch.errors import InputError

OPEN = 1e100  # stands for the open end of a bracket, since outcomes must be finite


def _starts(counts: Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(counts)))


def _columns(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    return array[:, None] if array.ndim == 1 else array


@dataclass
class Listed:
    """Finite sets laid end to end: row i predicts `outcomes[starts[i] : starts[i + 1]]`, each of d outcomes."""

    outcomes: Floats
    starts: Ints
    no_equilibrium: Flags | None = None  # rows that predict everything for want of an equilibrium

    def owners(self) -> Ints:
        """The row of each outcome."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


class Finite:
    """Up to K candidate outcomes a row: `outcomes` is (m, K) or (m, K, d); `allowed` (m, K) marks the predicted."""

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
        return Listed(self.outcomes[self.allowed], _starts(self.allowed.sum(axis=1)))


class Discrete:
    """Subsets of one list: `support` is (K,), or (K, d), the same in every call, and `allowed` (m, K) marks them."""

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
        outcomes = self.support[np.nonzero(self.allowed)[1]]
        return Listed(outcomes, _starts(self.allowed.sum(axis=1)), self.no_equilibrium)


class Interval:
    """Every value from `lower` to `upper`, both (m,), or (m, d) for a box."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = _columns(lower), _columns(upper)
        if self.lower.ndim != 2 or self.lower.shape != self.upper.shape:
            raise InputError(
                f"Interval got bounds of shapes {self.lower.shape} and {self.upper.shape}. "
                "Give both as (rows,), or (rows, outcomes)."
            )

    def listed(self) -> Listed:
        """The distinct corners."""
        width = self.lower.shape[1]
        at_upper = (np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(bool)
        corners = np.where(at_upper, self.upper[:, None], self.lower[:, None])
        repeated = (at_upper & (self.upper == self.lower)[:, None]).any(axis=2)
        return Finite(corners, ~repeated).listed()


Prediction = Listed | Finite | Discrete | Interval


def as_listed(prediction: Prediction) -> Listed:
    return prediction if isinstance(prediction, Listed) else prediction.listed()
