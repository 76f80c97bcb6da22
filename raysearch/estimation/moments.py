"""What an estimate needs from a model: the set of its moments at any θ, and each row's part in them."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from raysearch.errors import ModelError, NumericalError
from raysearch.estimation import kernels, shocks
from raysearch.estimation.features import Features
from raysearch.estimation.instruments import Instruments, build_instruments
from raysearch.estimation.sample import Sample
from raysearch.estimation.sets import Cells, FiniteSets, MomentSet, Options, Ranges, Selection, Spans
from raysearch.models.inequalities import observed_rows
from raysearch.models.predictions import Discrete, Interval
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.support.arrays import Floats, Ints

_MOST_TABULATED = 2**25  # numbers, of the features of every outcome in every cell
_CONSTANT = 1e-9  # a feature's spread, as a share of its size
_MOST_SLACK = 100.0  # standard deviations. An inequality that is slacker counts as this slack


class Spread(NamedTuple):
    """What the weights of the moments come from. Both are (moments, moments)."""

    covariance: Floats  # of the data's moments, apart from any clusters
    jumps: Floats  # what one more observation would add to it, if its features were as far off as any


class Moments(Protocol):
    """Moments that are fixed at an anchor. Each is the weighted sum over observations of an instrument times a feature.

    Their variances are about their means under a `selection` among the `sets`, or without one, about the data's own.
    """

    features: Sequence[str]
    instruments: Instruments
    is_simulated: bool

    def at(self, theta: Theta, copy: int = 0) -> MomentSet:
        """The set at θ. Any `copy` but the first is simulated with other shocks."""

    def spread(self, sets: MomentSet, selection: Selection | None) -> Spread:
        """For the weights."""

    def terms(self, sets: MomentSet, selection: Selection, directions: Floats) -> Floats:
        """Independent terms whose squares add up to the variance of one combination of the moments, or of several."""

    def as_shown(self, sets: MomentSet, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """The observed moments and their ranges, from what these are in the `sets`."""


class RowMoments:
    """The variances of sums over rows, from how the rows or their clusters differ."""

    instruments: Instruments
    _sample: Sample
    _jumps: Floats  # how far each feature is known to move with the outcome, or 0
    _sizes: Floats  # each feature's greatest absolute value in the data

    def _residuals(self, sets: MomentSet, selection: Selection | None) -> Floats:
        """Each row's features, less their means under the `selection` if there is one."""
        raise NotImplementedError

    def _by_row(self, features: Floats) -> Floats:
        return (self.instruments.values[:, :, None] * features[:, None, :]).reshape(len(features), -1)

    def spread(self, sets: MomentSet, selection: Selection | None) -> Spread:
        """For the weights."""
        residuals = self._residuals(sets, selection)
        jumps = np.maximum(np.abs(residuals).max(axis=0), self._jumps)
        jumps[jumps <= _CONSTANT * self._sizes] = 0.0
        instruments = self.instruments.values
        gram = (instruments.T * self._sample.squared_weights) @ instruments / self._sample.size
        return Spread(self._sample.unclustered_covariance(self._by_row(residuals)), np.kron(gram, np.diag(jumps**2)))

    def terms(self, sets: MomentSet, selection: Selection, directions: Floats) -> Floats:
        """One for each cluster, or else each row."""
        residuals = self._residuals(sets, selection)
        if directions.ndim > 1:
            return self._sample.independent_sums(self._by_row(residuals) @ directions)
        instruments = self.instruments.values
        of_rows = instruments @ directions.reshape(instruments.shape[1], -1)
        return self._sample.independent_sums(np.einsum("rf,rf->r", of_rows, residuals))


class PredictedMoments(RowMoments):
    """Of a model that predicts sets of outcomes. They are exact if it gives their probabilities, and else simulated."""

    def __init__(
        self,
        law: Law,
        sample: Sample,
        anchor: Theta,
        has_fitted: bool,
        draws: int,
        correction: Sequence[float] = (),
    ) -> None:
        """Any `correction` is added to the predicted moments at every θ."""
        self._law = law
        self._sample = sample
        self._draws = draws
        self._features = features = Features(law, sample, anchor, has_fitted)
        self.features: Sequence[str] = features.names
        self.is_simulated = not law.has_probabilities
        self._batches = list(shocks.batches(law, sample, draws)) if self.is_simulated else []
        self._observed = np.vstack(
            [features.of(number, block.y, block.cell_of_row) for number, block in enumerate(sample.blocks)]
        )
        self._sizes = np.abs(self._observed).max(axis=0)

        suffixes, by_cell = build_instruments(law, sample, len(self.features))
        self.instruments = Instruments(suffixes, by_cell[sample.cell_of_row])
        observed_sums = ((self.instruments.values.T * sample.weights) @ self._observed).ravel()
        self._correction = np.array(correction or np.zeros(len(observed_sums)))
        self._cells = Cells(by_cell, sample.cell_weights, sample.squared_cell_weights, observed_sums - self._correction)

        self._jumps = np.zeros(len(self.features))
        self._tables = [self._tabulate(number) for number in range(len(sample.blocks))]

    def _tabulate(self, block_number: int) -> Floats | None:
        """The features of each outcome in each cell of a block, if it has a list of outcomes and they fit in memory.

        Features need not exist for an outcome that a cell never allows, such as the entry of a firm that is absent.
        """
        support = self._features.supports[block_number]
        if support is None or len(self._cells.weights) * len(support) * len(self.features) > _MOST_TABULATED:
            return None
        count = len(self._sample.blocks[block_number].x)
        outcomes = np.tile(support, (count, 1))
        cells = np.repeat(np.arange(count), len(support))
        try:
            with np.errstate(all="ignore"):
                table = self._features.of(block_number, outcomes, cells)
        except (NumericalError, ModelError):
            return None
        ranges = np.ptp(table.reshape(count, len(support), -1), axis=1)
        self._jumps = np.maximum(self._jumps, ranges.max(axis=0))
        return table

    def at(self, theta: Theta, copy: int = 0) -> MomentSet:
        """The set at θ. Any `copy` but the first is simulated with other shocks."""
        if not self.is_simulated:
            return FiniteSets(self._cells, [self._exact(theta, number) for number in range(len(self._tables))])
        batches = shocks.batches(self._law, self._sample, self._draws, copy) if copy else self._batches
        parts = [self._simulated(theta, batch) for batch in batches]
        finite = [part for part in parts if isinstance(part, Options)]
        if len(finite) == len(parts):
            return FiniteSets(self._cells, finite)
        return Ranges(self._cells, [_as_spans(part) if isinstance(part, Options) else part for part in parts])

    def _residuals(self, sets: MomentSet, selection: Selection | None) -> Floats:
        if selection is None:
            return self._sample.centred(self._observed)
        return self._observed - selection.means[self._sample.cell_of_row]

    def as_shown(self, sets: MomentSet, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """The observed moments and their ranges."""
        return self._cells.observed + self._correction, low, high

    def _exact(self, theta: Theta, block_number: int) -> Options:
        x = self._sample.blocks[block_number].x
        sets, chances = self._law.probabilities(theta, x)
        kinds = np.tile(np.arange(chances.shape[1]), len(x))
        cells = np.repeat(np.arange(len(x)), chances.shape[1])
        return self._subsets(block_number, sets, kinds, cells, chances.ravel())

    def _simulated(self, theta: Theta, batch: shocks.Batch) -> Options | Spans:
        block = self._sample.blocks[batch.block_number]
        sets = self._law.predict(theta, batch.x, batch.shocks, block.y.shape[1])
        if isinstance(sets, Discrete):
            return self._subsets(batch.block_number, sets, np.arange(len(batch.x)), batch.cells, batch.chances)
        if isinstance(sets, Interval):
            return self._spans(sets, batch)
        table = self._features.of(batch.block_number, sets.outcomes, np.repeat(batch.cells, np.diff(sets.starts)))
        starts = np.asarray(sets.starts, dtype=np.int64)
        is_silent = _silence(sets.no_equilibrium, len(batch.x))
        return Options(table, np.arange(len(table)), starts, block.first_cell + batch.cells, batch.chances, is_silent)

    def _subsets(self, block_number: int, sets: Discrete, kinds: Ints, cells: Ints, chances: Floats) -> Options:
        """Draw d, in `cells[d]`, predicts the set of number `kinds[d]`."""
        support = self._features.supports[block_number]
        table = self._tables[block_number]
        if support is None or not np.array_equal(support, sets.support):
            support = sets.support
            table = None
        allowed = np.ascontiguousarray(sets.allowed)
        is_silent = _silence(sets.no_equilibrium, len(allowed))
        places, starts, cells, chances, is_silent = kernels.merge_equal_sets(
            allowed, is_silent, kinds, cells, chances, _salts(len(support))
        )
        if table is None:
            owners, outcomes = np.divmod(places, len(support))
            table = self._features.of(block_number, support[outcomes], owners)
            places = np.arange(len(places))
        return Options(table, places, starts, self._sample.blocks[block_number].first_cell + cells, chances, is_silent)

    def _spans(self, box: Interval, batch: shocks.Batch) -> Spans:
        """Features are monotone, so their extremes are at the corners."""
        ends = [
            (lower,) if np.array_equal(lower, upper) else (lower, upper)
            for lower, upper in zip(box.lower.T, box.upper.T, strict=True)
        ]
        corners = (np.column_stack(corner) for corner in itertools.product(*ends))
        least = greatest = self._features.of(batch.block_number, next(corners), batch.cells)
        for corner in corners:
            values = self._features.of(batch.block_number, corner, batch.cells)
            least = np.minimum(least, values)
            greatest = np.maximum(greatest, values)
        cells = self._sample.blocks[batch.block_number].first_cell + batch.cells
        return Spans(least, greatest - least, cells, batch.chances)


@functools.cache
def _salts(outcomes: int) -> Ints:
    """Random whole numbers, one more than the `outcomes`, whose sum cannot overflow."""
    return np.random.default_rng(0).integers(2**62 // (outcomes + 1), size=outcomes + 1)


def _silence(no_equilibrium: np.ndarray | None, count: int) -> np.ndarray:
    return np.zeros(count, dtype=bool) if no_equilibrium is None else np.array(no_equilibrium, dtype=bool)


def _as_spans(part: Options) -> Spans:
    """For a model that predicts intervals in some blocks and finite sets in others."""
    values = part.table[part.places]
    least = np.minimum.reduceat(values, part.starts[:-1])
    return Spans(least, np.maximum.reduceat(values, part.starts[:-1]) - least, part.cells, part.chances)


class _Orthant(Ranges):
    """The means that stated moments may have: 0 for an equality, and anything above for an inequality."""

    def __init__(self, values: Floats, reach: Floats, sample: Sample) -> None:
        """`values` is (rows, moments). Each sum may lie between 0 and its `reach`."""
        self.values = values
        self._sample = sample
        sums = sample.weights @ values
        one = np.ones(1)
        cells = Cells(np.ones((1, 1)), one, one, np.where(reach > 0, np.minimum(sums, reach / 2), sums))
        super().__init__(cells, [Spans(np.zeros((1, len(reach))), reach[None], np.zeros(1, dtype=np.int64), one)])

    def covariance(self, selection: Selection) -> Floats:
        """Such a model says nothing of variances, so they are the data's."""
        return self._sample.unclustered_covariance(self.values)


class StatedMoments(RowMoments):
    """Of a model that is given only as inequalities and equalities."""

    is_simulated = False

    def __init__(self, law: Law, data: pd.DataFrame, block: Block, sample: Sample, anchor: Theta) -> None:
        """Each outcome of the `block` is the number of a row of `data`. Some rows may repeat, and some be missing."""
        self._law = law
        self._data = observed_rows(data, block)
        self._sample = sample
        self._places = np.searchsorted(np.sort(block.outcomes[:, 0]), sample.blocks[0].y[:, 0])
        self.features, values, is_inequality = law.stated_moments(anchor, self._data)
        self.instruments = Instruments([""], np.ones((len(self._places), 1)))

        # A moment that does not vary at the anchor has only its own size to go by.
        values = values[self._places]
        spreads = np.sqrt(np.diag(sample.unclustered_covariance(values)))
        self._sizes = sizes = np.abs(values).max(axis=0)
        self._jumps = np.where(spreads > 1e-9 * sizes, 0.0, np.where(sizes > 0, sizes, 1.0))
        self._reach = 2 * _MOST_SLACK * (spreads + self._jumps) * is_inequality

    def at(self, theta: Theta, copy: int = 0) -> MomentSet:
        """The set at θ."""
        values = self._law.stated_moments(theta, self._data, self.features).values
        return _Orthant(values[self._places], self._reach, self._sample)

    def _residuals(self, sets: MomentSet, selection: Selection | None) -> Floats:
        assert isinstance(sets, _Orthant)
        return self._sample.centred(sets.values)

    def as_shown(self, sets: MomentSet, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """An inequality's range has no upper end."""
        assert isinstance(sets, _Orthant)
        return self._sample.weights @ sets.values, np.zeros(len(low)), np.where(self._reach > 0, np.inf, 0.0)
