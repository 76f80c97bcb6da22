"""The largest transport value over selections, as a bracket that tightens on demand.

With few selections the value is their exact maximum. With many, or where options stand for a continuum, it is the least
upper bound that a fixed sequence of couplings proves for the linear relaxation. The sequence never depends on what the
bracket is compared with, so stopping early cannot change which side of a threshold the value is on.
"""

import numpy as np

from raysearch.solvers.relaxation import Relaxation
from raysearch.solvers.solver import Solver, sum_of_largest
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel

MOST_SELECTIONS = 10_000
_ACCURACIES = (0.09, 0.03, 0.008, 0.002)
_BRANCH_ACCURACY = 2e-4
_RELAXATION_GAP = 0.01
_SUM_ROUNDING = 1e-13  # the share by which an upper bound is raised, so that it holds despite rounding


@kernel(allocates=True)
def log_selections(starts: Ints, samples: int) -> Floats:
    """The log of the number of selections, for each of several samples of columns laid end to end."""
    size = (len(starts) - 1) // samples
    totals = np.zeros(samples)
    for column in range(len(starts) - 1):
        if starts[column + 1] - starts[column] > 1:
            totals[column // size] += np.log(starts[column + 1] - starts[column])
    return totals


@kernel()
def _loosest_column(costs: Floats, floors: Floats, starts: Ints, weights: Floats) -> int:
    """The open column whose bounds lie furthest apart, or -1 when every column is fixed."""
    loosest, widest = -1, -np.inf
    for column in range(len(starts) - 1):
        open_options, cost, floor = 0, -np.inf, np.inf
        for option in range(starts[column], starts[column + 1]):
            if weights[option] > 0:
                open_options, cost, floor = open_options + 1, max(cost, costs[option]), min(floor, floors[option])
        if open_options > 1 and cost - floor > widest:
            loosest, widest = column, cost - floor
    return loosest


class Supremum:
    """`lower` ≤ value ≤ `upper`, always. Once `final`, `upper` is the value."""

    def __init__(self, solver: Solver, relaxed: bool, upper: float = np.inf, exact_solver: bool = False) -> None:
        self.solver, self.relaxed = solver, relaxed
        self.lower, self.upper, self.final = 0.0, upper, False
        self._everything = np.ones(solver.starts[-1])
        self._single = len(self._everything) == len(solver.starts) - 1
        self._accuracies = [0.0] if exact_solver else [np.inf, *_ACCURACIES[: 2 if relaxed else None]]
        self._relaxation: Relaxation | None = None
        self._costs = self._everything

    @property
    def cheap(self) -> bool:
        """Whether the next step costs no more than a few approximate solves."""
        return bool(self._accuracies) or self.relaxed

    @property
    def couplings(self) -> int:
        """How many the relaxation has played."""
        return 0 if self._relaxation is None else self._relaxation.played

    def tighten(self, below: float = -np.inf, above: float = np.inf) -> None:
        """Take one step. It may end as soon as `upper < below` or `lower >= above`."""
        if self._accuracies:
            self._approximate(self._accuracies.pop(0))
        elif self.relaxed:
            self._relax()
        else:
            self._enumerate(below, above)
        self.final |= self.upper <= self.lower
        if self.final and not self.relaxed:
            self.lower = self.upper

    def _approximate(self, accuracy: float) -> None:
        starts = self.solver.starts
        if accuracy < np.inf:
            self._costs = self.solver.solve(self._everything, True, accuracy)
            self.upper = min(self.upper, sum_of_largest(self._costs, starts, self._everything))
        self.lower = max(self.lower, sum_of_largest(self.solver.option_floors(), starts, self._everything))

    def _relax(self) -> None:
        self._relaxation = self._relaxation or Relaxation(self.solver, self._costs)
        lower, upper = self._relaxation.run_stage()
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)
        self.final = not self._relaxation.stages or self.upper - self.lower <= _RELAXATION_GAP * self.upper

    def _enumerate(self, below: float, above: float) -> None:
        """Branch and bound over selections. A branch is skipped only when it provably cannot matter."""
        if self._single:
            self.upper, self.final = self.solver.exact(self._everything), True
            return
        starts, best, unexplored = self.solver.starts, 0.0, 0.0
        branches = [(self._everything, self.upper)]
        while branches and self.lower < above:
            weights, bound = branches.pop()
            if bound > best and bound >= max(below, self.lower):
                costs = self.solver.solve(weights, True, _BRANCH_ACCURACY)
                bound = min(bound, sum_of_largest(costs, starts, weights))
            if bound <= best or bound < max(below, self.lower):
                unexplored = max(unexplored, bound)
                continue
            floors = self.solver.option_floors()
            self.lower = max(self.lower, sum_of_largest(floors, starts, self._everything))
            column = _loosest_column(costs, floors, starts, weights)
            if column < 0:
                best = max(best, self.solver.exact(weights))
                self.lower = max(self.lower, best)
                continue
            first, stop = starts[column], starts[column + 1]
            # The same coupling bounds each branch, and the most promising branch goes on top.
            rest = sum_of_largest(costs, starts, weights) - costs[first:stop].max()
            for option in first + np.argsort(floors[first:stop]):
                fixed = weights.copy()
                fixed[first:stop], fixed[option] = 0.0, 1.0
                branches.append((fixed, min(bound, (rest + costs[option]) * (1 + _SUM_ROUNDING))))
        if not branches:
            self.upper = min(self.upper, max(best, unexplored, self.lower))
            self.final = unexplored <= max(best, self.lower)
