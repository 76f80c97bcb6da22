"""A block at one θ with few distinct covariates and outcomes, so that identical observations merge into masses."""

import numpy as np

from raysearch.errors import InputError
from raysearch.models.predictions import Discrete, Listed
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.counts import count_below
from raysearch.montecarlo.randomness import Purpose
from raysearch.solvers.geometry import Sets, cost_matrix
from raysearch.solvers.network import greedy_costs
from raysearch.solvers.simplex import merged_solver
from raysearch.solvers.supremum import Supremum
from raysearch.support.arrays import Flags, Floats, Ints, runs_of_equal_rows
from raysearch.support.compiled import kernel
from raysearch.transport.discrepancy import OutcomeDiscrepancy, Simulator, checked
from raysearch.transport.totals import Samples
from raysearch.transport.weighting import OutcomeSums, Weighting

# The most groups at which merging is quicker than matching: as a share of the observations, and as a count.
_MERGING_PAYS = ((0.99, 64), (3 / 4, 128), (1 / 3, 600))
_NEGLIGIBLE_MASS = 1e-7  # rarer sets get no row, since their weight would swamp the costs; they are still drawn
_MOST_OUTCOMES = 64  # a set is keyed by the bits of one integer


class MergedBlock:
    """A group is a cell of equal covariates with one predicted set. The worst selection never splits a group."""

    def __init__(self, cached: CachedBlock, weighting: Weighting, enumeration_limit: int) -> None:
        self._cached, self._weighting = cached, weighting
        self._log_limit = np.log(enumeration_limit + 0.5)
        self.rows: Sets
        self.row_masses: Floats

    def _groups(self, cells: Ints, support: Floats, allowed: Flags) -> Sets:
        sets = Discrete(support, allowed).listed()
        points = self._weighting.points(sets.outcomes, self._cached.cell_starts[cells[sets.owners()]])
        return checked(Sets.of(points, sets.starts))

    def sides(self, sets: Listed) -> tuple[Sets, Floats, Sets]:
        """The rows, their masses, and a column for each observation's set."""
        return self.rows, self.row_masses, Sets.of(self._weighting.points(sets.outcomes, sets.owners()), sets.starts)

    def observed(self, outcomes: Floats) -> Samples:
        """The data, as one sample."""
        return self._samples(*self._observed_columns(outcomes), np.zeros(1, dtype=np.int64))

    def _observed_columns(self, outcomes: Floats) -> tuple[Sets, Floats]:
        starts = runs_of_equal_rows(self._cached.cell_of[:, None], outcomes)
        columns = checked(Sets.of(self._weighting.points(outcomes[starts[:-1]], starts[:-1])))
        return columns, np.diff(starts)[None].astype(np.float64)

    def _samples(self, columns: Sets, masses: Floats, no_equilibrium: Ints) -> Samples:
        costs, options = cost_matrix(self.rows, columns), np.diff(columns.starts)
        upper = greedy_costs(costs, columns.starts, masses, self.row_masses)
        present = masses > 0
        relaxed = present @ np.log(options) > self._log_limit
        complete = (present | (options == 1)).all(axis=1)

        def open_sample(sample: int) -> Supremum:
            if complete[sample]:
                solver = merged_solver(costs, columns.starts, masses[sample], self.row_masses)
            else:
                kept = present[sample]
                starts = np.concatenate(([0], np.cumsum(options[kept])))
                solver = merged_solver(costs[np.repeat(kept, options)], starts, masses[sample, kept], self.row_masses)
            return Supremum(solver, bool(relaxed[sample]), float(upper[sample]), exact_solver=True)

        return Samples(upper, relaxed, no_equilibrium, open_sample, float(len(self.row_masses)))

    def draws(self, samples: range) -> Samples:
        """These simulated samples."""
        raise NotImplementedError


class SimulatedMasses(MergedBlock):
    """Rows are reference points, counted by group."""

    def __init__(self, simulator: Simulator, discrepancy: OutcomeDiscrepancy, enumeration_limit: int) -> None:
        super().__init__(simulator.cached, discrepancy.weighting, enumeration_limit)
        self._simulator = simulator
        assert isinstance(discrepancy.reference, Discrete)
        self.rows, counts = self._count(discrepancy.reference)
        self.row_masses = counts[0]

    @staticmethod
    def applies(cached: CachedBlock, discrepancy: OutcomeDiscrepancy) -> bool:
        """Whether so many reference points are alike that merging them pays."""
        sets = discrepancy.reference
        if not isinstance(sets, Discrete) or len(sets.support) > _MOST_OUTCOMES:
            return False
        groups = len(_count_groups(sets.allowed, cached.cell_of)[0])
        return any(groups <= min(share * cached.size, most) for share, most in _MERGING_PAYS)

    def _count(self, sets: Discrete) -> tuple[Sets, Floats]:
        examples, counts = _count_groups(sets.allowed, self._cached.cell_of)
        cells = self._cached.cell_of[examples % self._cached.size]
        return self._groups(cells, sets.support, sets.allowed[examples]), counts

    def draws(self, samples: range) -> Samples:
        """These simulated samples, with equal observations merged."""
        sets = self._simulator.predict(self._cached.shocks(Purpose.DRAW, samples))
        if not isinstance(sets, Discrete) or len(sets.support) > _MOST_OUTCOMES:
            raise InputError("`predict` changed its kind of prediction between calls. Return the same kind each time.")
        none = np.zeros(len(sets.allowed), dtype=bool) if sets.no_equilibrium is None else sets.no_equilibrium
        return self._samples(*self._count(sets), np.count_nonzero(none.reshape(len(samples), -1), axis=1))


class ExactMasses(MergedBlock):
    """Rows are the predicted sets with their exact probabilities, and the weight matrix is exact too."""

    def __init__(self, simulator: Simulator, enumeration_limit: int) -> None:
        cached = simulator.cached
        firsts, sizes = cached.cell_starts[:-1], np.diff(cached.cell_starts)
        sets, probabilities = simulator.law.probabilities(simulator.theta, cached.x[firsts])
        kept = np.where(probabilities > _NEGLIGIBLE_MASS, probabilities, 0.0)
        masses = kept * (sizes / kept.sum(axis=1))[:, None]
        cells, kinds = np.nonzero(masses)
        rows = Discrete(sets.support, sets.allowed[kinds]).listed()
        moments, owners = OutcomeSums(cached.white_x, sets.support.shape[1]), rows.owners()
        moments.add(rows.outcomes, firsts[cells[owners]], (masses[cells, kinds] / np.diff(rows.starts))[owners])
        super().__init__(cached, Weighting(moments), enumeration_limit)
        self.rows, self.row_masses = self._groups(cells, sets.support, sets.allowed[kinds]), masses[cells, kinds]
        self._sets, self._masses = sets, masses
        self._cells, kinds = np.nonzero(probabilities)
        self._columns = self._groups(self._cells, sets.support, sets.allowed[kinds])
        self._cumulative = np.cumsum(probabilities, axis=1)[self._cells, kinds]
        self._silent = np.zeros(len(kinds), dtype=bool) if sets.no_equilibrium is None else sets.no_equilibrium[kinds]

    def dual(self, outcomes: Floats) -> tuple[Floats, Floats]:
        """The masses of all sets in all cells, and their dual prices. Their product is the data's total cost.

        The last entry stands for the observations. Prices are in units of the mean cost, in which they change little
        with θ, so that they nearly bound the cost from below at other masses.
        """
        columns, (counts,) = self._observed_columns(outcomes)
        solver = merged_solver(cost_matrix(self.rows, columns), columns.starts, counts, self.row_masses)
        solver.exact(np.ones(len(counts)))
        of_columns = solver.option_floors() / counts
        cells, kinds = np.indices(self._masses.shape).reshape(2, -1)
        costs = cost_matrix(self._groups(cells, self._sets.support, self._sets.allowed[kinds]), columns)
        prices = np.append((costs - of_columns[:, None]).min(axis=0), of_columns @ counts / counts.sum())
        unit = costs.mean() or 1.0
        return unit * np.append(self._masses, counts.sum()), prices / unit

    def draws(self, samples: range) -> Samples:
        """These simulated samples, as counts of each set."""
        uniforms = self._cached.sorted_uniforms(samples)
        counts = count_below(uniforms, self._cached.cell_starts, self._cells, self._cumulative)
        return self._samples(self._columns, counts, (counts @ self._silent).astype(np.int64))


@kernel(allocates=True)
def _count_groups(allowed: Flags, cell_of: Ints) -> tuple[Ints, Floats]:
    """For samples laid end to end: a row that shows each group, and the groups' counts as (samples, groups)."""
    size = len(cell_of)
    masks = np.zeros(len(allowed), dtype=np.int64)
    for row in range(len(allowed)):
        for outcome in range(allowed.shape[1]):
            masks[row] |= np.int64(allowed[row, outcome]) << outcome
    examples, group_of = np.empty(len(allowed), dtype=np.int64), np.empty(len(allowed), dtype=np.int64)
    groups = first = 0
    for observation in range(size):
        if observation and cell_of[observation] != cell_of[observation - 1]:
            first = groups
        for row in range(observation, len(allowed), size):
            group = first
            while group < groups and masks[examples[group]] != masks[row]:
                group += 1
            if group == groups:
                examples[group] = row
                groups += 1
            group_of[row] = group
    counts = np.zeros((len(allowed) // size, groups))
    for row in range(len(allowed)):
        counts[row // size, group_of[row]] += 1
    return examples[:groups], counts
