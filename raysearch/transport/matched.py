"""A block at one θ whose observations are matched one to one."""

import functools

import numpy as np

from raysearch.models.predictions import Interval, Listed, as_listed
from raysearch.montecarlo.randomness import Purpose
from raysearch.solvers.assignment import Assignment
from raysearch.solvers.geometry import Sets, cost_matrix, paired_costs
from raysearch.solvers.scan import tile_rows
from raysearch.solvers.simplex import Simplex
from raysearch.solvers.supremum import Supremum, log_selections
from raysearch.support.arrays import Floats, Ints, runs_of_equal_rows
from raysearch.transport.discrepancy import LatentDiscrepancy, OutcomeDiscrepancy, Simulator
from raysearch.transport.totals import Samples

_PILOTS = 4
_PILOT_ACCURACY = 0.02
# Merging equal columns is quicker from this many observations, and this many for each distinct column.
_SIZE_WORTH_MERGING = 400
_TIES_WORTH_MERGING = 5
_MOST_MERGED_COSTS = 2_500_000  # which the worker's memory allows
_QUADRATIC_FROM = 2000  # the size from which a solve's time grows more like its square than like itself


class MatchedBlock:
    """A block whose observations are matched one to one with reference points."""

    def __init__(
        self,
        simulator: Simulator,
        discrepancy: OutcomeDiscrepancy | LatentDiscrepancy,
        enumeration_limit: int,
        parameter_free: bool = False,
    ) -> None:
        self._simulator = simulator
        self.discrepancy = discrepancy
        self._cached = simulator.cached
        self._log_limit = np.log(enumeration_limit + 0.5)
        self._parameter_free = parameter_free
        self.tiled = tile_rows(discrepancy.rows())
        self._work = self._cached.size * (1 + self._cached.size / _QUADRATIC_FROM)

    def _simulate(self, purpose: Purpose, samples: range) -> tuple[Sets, bool, Ints]:
        """The samples' columns, whether their options are ends of a continuum, and their counts of no equilibrium."""
        shocks = self._cached.shocks(purpose, samples)
        none = np.zeros(len(samples), dtype=np.int64)
        if self._parameter_free:
            assert isinstance(self.discrepancy, LatentDiscrepancy)
            return self.discrepancy.shock_columns(shocks), False, none
        prediction = self._simulator.predict(shocks)
        sets = as_listed(prediction)
        if sets.no_equilibrium is not None:
            none = np.count_nonzero(sets.no_equilibrium.reshape(len(samples), -1), axis=1)
        return self.discrepancy.columns(sets), isinstance(prediction, Interval), none

    @functools.cached_property
    def _warm_start(self) -> tuple[Floats, float]:
        """Row prices averaged over pilot draws, and their typical cost.

        Every draw starts from these and not from the draw before it, so none depends on who computed which others.
        """
        size = self._cached.size
        columns, _, _ = self._simulate(Purpose.PILOT, range(_PILOTS))
        prices = np.zeros(size)
        typical = float(np.median(paired_costs(self.tiled.rows, columns))) / size
        for pilot in range(_PILOTS):
            solver = Assignment(self.tiled, columns.part(pilot * size, (pilot + 1) * size), prices, typical)
            solver.solve(np.ones(solver.starts[-1]), True, _PILOT_ACCURACY)
            prices = prices + (solver.bidding.prices - solver.bidding.prices.mean() - prices) / (pilot + 1)
            typical += (solver.bidding.paid.mean() - typical) / (pilot + 1)
        return prices, float(typical)

    def sides(self, sets: Listed) -> tuple[Sets, Floats, Sets]:
        """The rows, their masses, and columns for these sets: the transport problem itself, for an outside solver."""
        return self.tiled.rows, np.ones(self._cached.size), self.discrepancy.columns(sets)

    def observed(self, outcomes: Floats) -> Samples:
        """The data, as one sample."""
        columns = self.discrepancy.columns(Listed(outcomes, np.arange(len(outcomes) + 1)))
        return self._samples(columns, False, np.zeros(1, dtype=np.int64))

    def draws(self, samples: range) -> Samples:
        """These simulated samples."""
        return self._samples(*self._simulate(Purpose.DRAW, samples))

    def _samples(self, columns: Sets, continuum: bool, no_equilibrium: Ints) -> Samples:
        size = self._cached.size
        upper = paired_costs(self.tiled.rows, columns)
        # Over a continuum the best corner is only a lower bound, so enumeration would not do.
        relaxed = log_selections(columns.starts, len(upper)) > (0.0 if continuum else self._log_limit)

        def open_sample(sample: int) -> Supremum:
            own = columns.part(sample * size, (sample + 1) * size)
            if not relaxed[sample] and (merged := self._merged(own)) is not None:
                return Supremum(merged, False, float(upper[sample]), exact_solver=True)
            return Supremum(Assignment(self.tiled, own, *self._warm_start), bool(relaxed[sample]), float(upper[sample]))

        return Samples(upper, relaxed, no_equilibrium, open_sample, self._work)

    def _merged(self, columns: Sets) -> Simplex | None:
        """The same problem with equal columns as one, if they are few. In an auction they outbid each other slowly."""
        most = min(columns.size // _TIES_WORTH_MERGING, _MOST_MERGED_COSTS // columns.size)
        has_selections = len(columns.points) > columns.size
        if has_selections or columns.size < _SIZE_WORTH_MERGING or len(self._cached.cell_starts) > most:
            return None
        boxes = np.hstack([columns.points, columns.ends])
        order = np.lexsort(boxes.T[::-1])
        starts = runs_of_equal_rows(boxes[order])
        first = order[starts[:-1]]
        counts = np.diff(starts)
        if len(first) > most:
            return None
        distinct = Sets.of(columns.points[first], ends=columns.ends[first])
        costs = cost_matrix(self.tiled.rows, distinct)
        return Simplex(costs, distinct.starts, counts.astype(np.float64), np.ones(columns.size))
