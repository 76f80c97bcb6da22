"""The linear relaxation of the supremum: the minimum over couplings of the sum of each column's worst option.

Columns play mixtures of options, by projected gradient ascent, against the best coupling. Any blend of the couplings
met is a coupling and so proves an upper bound; the value of any mixture proves a lower one.
"""

import numpy as np

from raysearch.solvers.solver import Solver
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel

_ACCURACY = 0.03
_STAGES = (2, 4, 8, 16, 32)  # couplings played by the end of each stage
_FIRST_STEP = 0.5
_EQUAL_COSTS = 1e-24  # a squared spread below this share of the squared mean is only rounding
_BLEND_SHARES = (0.03, 0.1, 0.25, 0.5, 0.75, 1.0)  # of a new coupling, tried in turn while the bound falls


@kernel()
def _ascend(costs: Floats, starts: Ints, squares: Floats, weights: Floats) -> None:
    """One AdaGrad step for each column's mixture, projected back on the simplex."""
    for column in range(len(starts) - 1):
        own_costs, own = costs[starts[column] : starts[column + 1]], weights[starts[column] : starts[column + 1]]
        mean = spread = 0.0
        for cost in own_costs:
            mean += cost / len(own)
        for cost in own_costs:
            spread += (cost - mean) ** 2
        if spread <= _EQUAL_COSTS * mean**2:
            continue
        squares[column] += spread
        for option in range(len(own)):
            own[option] += _FIRST_STEP * (own_costs[option] - mean) / np.sqrt(squares[column])
        shift, kept = -np.inf, 0
        while True:
            total, count = 0.0, 0
            for weight in own:
                if weight > shift:
                    total, count = total + weight, count + 1
            if count == kept:
                break
            shift, kept = max(shift, (total - 1) / count), count
        for option in range(len(own)):
            own[option] = max(own[option] - shift, 0.0)


@kernel(inline=True)
def _blend_value(best: Floats, other: Floats, starts: Ints, share: float) -> float:
    total = 0.0
    for column in range(len(starts) - 1):
        largest = 0.0
        for option in range(starts[column], starts[column + 1]):
            largest = max(largest, (1 - share) * best[option] + share * other[option])
        total += largest
    return total


@kernel()
def _blend(best: Floats, other: Floats, starts: Ints) -> float:
    """Move the coupling behind `best` towards the one behind `other` as far as helps, and return its bound."""
    chosen, least = 0.0, _blend_value(best, other, starts, 0.0)
    for share in _BLEND_SHARES:
        value = _blend_value(best, other, starts, share)
        if value >= least:
            break
        chosen, least = share, value
    for option in range(len(best)):
        best[option] = (1 - chosen) * best[option] + chosen * other[option]
    return least


class Relaxation:
    """Bounds the supremum over selections from above, by mixing each column's options and coupling again."""

    def __init__(self, solver: Solver, costs: Floats) -> None:
        """`costs` are the options' costs under a first coupling."""
        self.solver, self.stages = solver, list(_STAGES)
        options = np.diff(solver.starts)
        self._weights = np.repeat(1.0 / options, options)
        self._best = costs.copy()
        self._mean_costs, self._mean_weights = np.zeros((2, len(costs)))
        self._squares = np.zeros(len(options))
        self.played = 0
        _ascend(costs, solver.starts, self._squares, self._weights)

    def run_stage(self) -> tuple[float, float]:
        """Play the next stage. Returns a lower and an upper bound on the relaxation."""
        starts = self.solver.starts
        for played in range(self.played + 1, self.stages.pop(0) + 1):
            costs = self.solver.solve(self._weights, False, _ACCURACY)
            share = 3 / (played + 2)  # later rounds count for more
            self._mean_costs += share * (costs - self._mean_costs)
            self._mean_weights += share * (self._weights - self._mean_weights)
            _blend(self._best, costs, starts)
            upper = _blend(self._best, self._mean_costs, starts)
            _ascend(costs, starts, self._squares, self._weights)
            self.played = played
        self.solver.solve(self._mean_weights, False, _ACCURACY / 3)
        return self.solver.dual_bound(), upper
