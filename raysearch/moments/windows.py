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
_LOWS, _HIGHS = np.ascontiguousarray(_SPANS.T)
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

    def after(self, own: Columns, outcomes: Floats) -> Columns:
        """The model's `own` features, and then how far each row's bracket is within each window, from 0 to 1."""
        places, first = np.arange(_PARTS + 1.0), len(own.names)
        values = np.empty((len(outcomes), first + len(self._names)))
        values[:, :first] = own.values
        for number, ((below, above), edges) in enumerate(self._edges.items()):
            lower = np.interp(outcomes[:, below], edges[0], places)
            upper = np.interp(outcomes[:, above], edges[1], places)
            _fill_within(lower, upper, _LOWS, _HIGHS, values, first + number * len(_SPANS))
        return Columns([*own.names, *self._names], values)


@kernel()
def _fill_within(lower: Floats, upper: Floats, lows: Floats, highs: Floats, values: Floats, first: int) -> None:
    """Into the columns of `values` from the `first` on. The brackets' ends, and the windows', are counted in parts."""
    for row in range(len(lower)):
        own, begins, ends = values[row, first:], lower[row], upper[row]
        for window in range(len(lows)):
            overhang = larger(larger(lows[window] - begins, ends - highs[window]), 0.0)
            own[window] = 1 - smaller(overhang / _RAMP, 1.0)
