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

_PARTS = 20  # equally likely. One rejects such a θ if more than about a tenth of the brackets are closed
_WIDTHS_AND_STRIDES = ((1, 1), (4, 2), (10, 5))  # in parts. A bracket counts only in a window that is wider than it
_SPANS = np.array(
    [(low, low + width) for width, stride in _WIDTHS_AND_STRIDES for low in range(0, _PARTS - width + 1, stride)], float
)
_RAMP = 0.5  # the distance over which a window fades out, in parts. Smooth features give the search slopes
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
        self._shares = np.linspace(0, 1, _PARTS + 1)
        self._edges = {
            (below, above): np.quantile([sample.upper[:, below], sample.lower[:, above]], self._shares, axis=1).T
            for below, above in pairs
        }
        self._names = [
            f"{outcome_names[below]} and {outcome_names[above]} within percentiles {low:.0f} to {high:.0f}"
            for below, above in pairs
            for low, high in 100 * _SPANS / _PARTS
        ]

    def __call__(self, outcomes: Floats) -> Columns:
        """How far each row's bracket is within each window, from 0 to 1."""
        places, parts = np.arange(_PARTS + 1.0), []
        for (below, above), edges in self._edges.items():
            lower = np.interp(outcomes[:, below], edges[0], places)
            upper = np.interp(outcomes[:, above], edges[1], places)
            parts.append(_within(lower, upper, _SPANS, _RAMP))
        return Columns(self._names, np.hstack(parts))


@kernel(allocates=True)
def _within(lower: Floats, upper: Floats, spans: Floats, ramp: float) -> Floats:
    """As (rows, windows). The ends, and each window's in `spans`, are counted in parts."""
    values = np.empty((len(lower), len(spans)))
    for row in range(len(lower)):
        for window in range(len(spans)):
            overhang = larger(larger(spans[window, 0] - lower[row], upper[row] - spans[window, 1]), 0.0)
            values[row, window] = 1 - smaller(overhang / ramp, 1.0)
    return values
