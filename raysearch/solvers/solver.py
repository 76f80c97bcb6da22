"""What the supremum needs from a transport solver."""

from typing import Protocol

import numpy as np

from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel


class Solver(Protocol):
    """One transport problem whose columns each have several options."""

    starts: Ints  # column j has options starts[j] to starts[j + 1]

    def solve(self, weights: Floats, worst: bool, accuracy: float) -> Floats:
        """Couple rows with columns that cost their worst, or their mixed, option. Returns each option's cost."""

    def dual_bound(self) -> float:
        """A lower bound on the problem last solved."""

    def option_floors(self) -> Floats:
        """Numbers whose sum over any selection bounds its value from below."""

    def exact(self, selection: Floats) -> float:
        """The optimal value for one selection, given as weights of 0 and 1."""


@kernel()
def sum_of_largest(values: Floats, starts: Ints, weights: Floats) -> float:
    """The sum over columns of the largest value among options of positive weight."""
    total = 0.0
    for column in range(len(starts) - 1):
        largest = -np.inf
        for option in range(starts[column], starts[column + 1]):
            if weights[option] > 0:
                largest = max(largest, values[option])
        total += largest
    return total
