"""Features: the functions of an outcome that the moments average. They are fixed at one θ, the anchor."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from raysearch.errors import InputError
from raysearch.estimation.sample import MergedBlock, Sample
from raysearch.models.features import Columns, indicators, residual_features
from raysearch.models.predictions import Discrete, extremes_of
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.models.view.sobol import common_shocks
from raysearch.support.arrays import Floats, Ints

_MOST_INDICATORS = 16
_MOST_OUTCOMES_IN_PAIRS = 6
_QUANTILES = (0.16, 0.5, 0.84)  # the median, and one standard deviation to each side of it if the law is normal
_LEAST_SCALE = 0.05  # of a cell's residuals, as a share of the block's mean scale
_GREATEST_SCALE = 3.0  # in spreads of the data. A far cap must not set the scale
_CELLS_AT_ONCE = 1024

OfOutcomes = Callable[[Floats, Ints], Columns]  # from outcomes, and the cell of each within its block


class Features:
    """The model's own, or automatic ones. Those of all blocks are pooled by name, and are 0 in the other blocks.

    Attributes:
        names: Of the features.
        supports: For each block, its list of outcomes if the model predicts subsets of one, and otherwise None.
    """

    def __init__(self, law: Law, sample: Sample, anchor: Theta, has_fitted: bool) -> None:
        """Unless the `anchor` `has_fitted` the data, automatic features are placed by the data alone."""
        self._model_name = law.name
        self.supports = [_support(law, anchor, block) for block in sample.blocks]
        self._functions = [
            _function(law, block, support, anchor, has_fitted)
            for block, support in zip(sample.blocks, self.supports, strict=True)
        ]
        self._names_by_block = [
            list(function(block.y[:1], block.cell_of_row[:1]).names)
            for function, block in zip(self._functions, sample.blocks, strict=True)
        ]
        self.names = list(dict.fromkeys(itertools.chain(*self._names_by_block)))

    def of(self, block_number: int, outcomes: Floats, cells: Ints) -> Floats:
        """The features of each row of `outcomes`, had it been seen in that cell of the block."""
        names, values = self._functions[block_number](outcomes, cells)
        if list(names) != self._names_by_block[block_number]:
            raise InputError(
                f"{self._model_name} gave different features in two calls. "
                "Return the same names in the same order, whatever the outcomes are."
            )
        if list(names) == self.names:
            return np.ascontiguousarray(values, dtype=np.float64)
        pooled = np.zeros((len(values), len(self.names)))
        pooled[:, [self.names.index(name) for name in names]] = values
        return pooled


def _support(law: Law, theta: Theta, block: MergedBlock) -> Floats | None:
    shocks = common_shocks(law.shock_distribution, block.shocks)[:1]
    example = law.predict(theta, block.x[:1], shocks, block.y.shape[1])
    return example.support if isinstance(example, Discrete) else None


def _function(law: Law, block: MergedBlock, support: Floats | None, anchor: Theta, has_fitted: bool) -> OfOutcomes:
    if law.has_features:
        return lambda outcomes, cells: law.features(anchor, block.x.take(cells, axis=0), outcomes)
    if support is not None and len(support) <= _MOST_INDICATORS:
        return lambda outcomes, _: _indicators(block.outcome_names, support, outcomes)
    if support is not None and support.shape[1] > 1:
        return lambda outcomes, _: _polynomials(block.outcome_names, support, outcomes)
    return _Residuals(law, block, anchor if has_fitted else None)


def _indicators(names: Sequence[str], support: Floats, outcomes: Floats) -> Columns:
    """Of each outcome in a short list. Two outcomes need only their level."""
    points = np.unique(support, axis=0)
    if len(points) <= 2:
        return Columns(names, outcomes)
    return indicators(names, points, outcomes)


def _polynomials(names: Sequence[str], support: Floats, outcomes: Floats) -> Columns:
    """Of several outcomes from a long list: their levels, squares and products."""
    widths = np.ptp(support, axis=0)
    scaled = (outcomes - support.min(axis=0)) / np.where(widths > 0, widths, 1.0)
    columns = dict(zip(names, outcomes.T, strict=True))
    for place, name in enumerate(names):
        if len(np.unique(support[:, place])) > 2:
            columns[f"{name} squared"] = scaled[:, place] ** 2
    for first, second in _pairs(len(names)):
        columns[f"{names[first]} times {names[second]}"] = scaled[:, first] * scaled[:, second]
    return Columns(list(columns), np.column_stack(list(columns.values())))


def _pairs(outcomes: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(outcomes), 2)) if outcomes <= _MOST_OUTCOMES_IN_PAIRS else []


class _Residuals:
    """Functions of each outcome's distance from the medians of its least and its greatest prediction.

    Each is monotone in each outcome, so over an interval its extremes are at the corners.
    """

    def __init__(self, law: Law, block: MergedBlock, anchor: Theta | None) -> None:
        """Without an `anchor`, the data's own median and spread take the place of the predictions'."""
        self._names = block.outcome_names
        medians, spreads = np.array([_median_and_spread(column) for column in block.y.T]).T
        shape = (len(block.x), len(medians))
        self._ends = {"prediction": np.broadcast_to(medians, shape)}
        self._scale = np.broadcast_to(spreads, shape)
        if anchor is None:
            return

        chunks = (block.x[first : first + _CELLS_AT_ONCE] for first in range(0, len(block.x), _CELLS_AT_ONCE))
        located = [_predicted_ends(law, anchor, x, block) for x in chunks]
        least, greatest, scale = np.concatenate(located, axis=1)
        least, greatest = np.clip([least, greatest], block.y.min(axis=0) - spreads, block.y.max(axis=0) + spreads)
        self._ends = {"least prediction": least}
        if not np.array_equal(least, greatest):
            self._ends["greatest prediction"] = greatest
        scale = np.minimum(scale, _GREATEST_SCALE * spreads)
        scale = np.maximum(scale, _LEAST_SCALE * scale.mean(axis=0))
        self._scale = np.where(scale > 0, scale, spreads)

    def __call__(self, outcomes: Floats, cells: Ints) -> Columns:
        scale = self._scale.take(cells, axis=0)
        residuals = [(outcomes - end.take(cells, axis=0)) / scale for end in self._ends.values()]
        names = [f"{name} less its {end}" for end in self._ends for name in self._names]
        singles = residual_features(names, np.hstack(residuals))
        if not (pairs := _pairs(len(self._names))):
            return singles

        # Products see how outcomes move together, and whether two that bracket a value both lie near its centre.
        bounded = np.tanh(residuals[0] / 2)
        is_not_low = 1 + np.tanh(2 * (residuals[-1] + 1))
        is_not_high = 1 - np.tanh(2 * (residuals[0] - 1))
        products = {}
        for pair in pairs:
            products["{} times {}".format(*(self._names[place] for place in pair))] = bounded[:, pair].prod(axis=1)
            for first, second in (pair, pair[::-1]):
                name = f"{self._names[first]} is not low and {self._names[second]} is not high"
                products[name] = is_not_low[:, first] * is_not_high[:, second] / 4
        return Columns.side_by_side([singles, Columns(list(products), np.column_stack(list(products.values())))])


def _median_and_spread(values: Floats) -> tuple[float, float]:
    """Of the distinct values, so that a heap at 0 or at a cap does not decide them."""
    distinct = np.unique(values)
    median = float(np.median(distinct))
    return median, 1.5 * float(np.median(np.abs(distinct - median))) or abs(median) or 1.0


def _predicted_ends(law: Law, theta: Theta, x: Floats, block: MergedBlock) -> Floats:
    """The medians of each outcome's least and greatest prediction, and its spread, as (3, rows of x, outcomes)."""
    shocks = common_shocks(law.shock_distribution, block.shocks)
    width = block.y.shape[1]
    sets = law.predict(theta, np.repeat(x, len(shocks), axis=0), np.tile(shocks, (len(x), 1)), width)
    ends = np.reshape(extremes_of(sets), (2, len(x), len(shocks), width))
    low, median, high = np.quantile(ends, _QUANTILES, axis=2)
    spread = (high - low).max(axis=0) / 2
    # An outcome that mostly takes one value has no spread between its quantiles.
    return np.array([*median, np.where(spread > 0, spread, np.ptp(ends, axis=2).max(axis=0) / 2)])
