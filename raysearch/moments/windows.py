"""Features for a model in which two outcomes are the ends of a bracket around one unseen value.

The share of brackets that lie inside a window cannot exceed the probability that the value does. Features of one end
cannot see that. Without these, a θ of enormous dispersion would fit: beside it all the data lie at a single point.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from raysearch.models.features import Columns
from raysearch.models.predictions import Interval
from raysearch.support.arrays import Floats
from raysearch.support.compiled import kernel, larger, smaller

_WINDOWS = 20  # equally likely. They reject such a θ if more than about a tenth of the brackets are closed
_RAMP = 0.5  # the distance over which a window fades out, in windows. Smooth features give the search slopes
_SAME_VALUE = 0.9  # two ends that are this correlated are taken to bound one value
_MOST_BRACKETS = 2


def bracket_ends(box: Interval) -> list[tuple[int, int]]:
    """The pairs of outcomes of which the first can be at most some value, and the second at least that value."""

    def bound_one_value(below: int, above: int) -> bool:
        ends = np.array([box.upper[:, below], box.lower[:, above]])
        sizes = np.ptp(ends, axis=1, keepdims=True)
        return bool(sizes.all() and np.corrcoef((ends - ends[:, :1]) / sizes)[0, 1] > _SAME_VALUE)

    pairs = itertools.permutations(range(box.lower.shape[1]), 2)
    return [pair for pair in pairs if bound_one_value(*pair)][:_MOST_BRACKETS]


class Windows:
    """Windows of the value's law over all observations of a block, so that they do not move with the covariates.

    Each feature rises with the lower end and falls with the upper, so its extremes over a box are at the corners.
    """

    def __init__(self, sample: Interval, pairs: Sequence[tuple[int, int]], outcome_names: Sequence[str]) -> None:
        """`sample` has the sets that the model predicts for covariates and shocks that are spread over their laws."""
        self._shares = np.linspace(0, 1, _WINDOWS + 1)
        self._edges = {
            (below, above): np.quantile([sample.upper[:, below], sample.lower[:, above]], self._shares, axis=1).T
            for below, above in pairs
        }
        self._names = [
            f"{outcome_names[below]} and {outcome_names[above]} within percentiles {low:.0f} to {high:.0f}"
            for below, above in pairs
            for low, high in itertools.pairwise(100 * self._shares)
        ]

    def __call__(self, outcomes: Floats) -> Columns:
        """How far each row's bracket is within each window, from 0 to 1."""
        places, parts = np.arange(_WINDOWS + 1.0), []
        for (below, above), edges in self._edges.items():
            lower = np.interp(outcomes[:, below], edges[0], places)
            upper = np.interp(outcomes[:, above], edges[1], places)
            parts.append(_within(lower, upper, _WINDOWS, _RAMP))
        return Columns(self._names, np.hstack(parts))


@kernel(allocates=True)
def _within(lower: Floats, upper: Floats, windows: int, ramp: float) -> Floats:
    """As (rows, windows). The ends are counted in windows: window k runs from k to k + 1."""
    values = np.zeros((len(lower), windows))
    for row in range(len(lower)):
        for window in range(max(int(upper[row] - ramp) - 1, 0), min(int(lower[row] + ramp) + 1, windows)):
            overhang = larger(larger(window - lower[row], upper[row] - window - 1), 0.0)
            values[row, window] = 1 - smaller(overhang / ramp, 1.0)
    return values
