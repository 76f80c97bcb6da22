"""The moment statistic of independent rows. The extremes of a sum are then the sum of each row's own."""

import functools
from collections.abc import Iterable

import numpy as np

from raysearch.errors import InputError
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Theta
from raysearch.moments.counted import CountedBlock, Sums
from raysearch.moments.design import MomentDesign
from raysearch.moments.extremes import HIGH, LOW, SURE, sum_extremes, sum_extremes_by_sample
from raysearch.moments.ranges import Expectations, products
from raysearch.moments.statistic import TAIL, MomentStatistic
from raysearch.montecarlo.randomness import Purpose
from raysearch.support.arrays import Floats, Ints

_ROWS_AT_ONCE = 8192  # few enough that their features stay in the processor's cache
_ROWS_BEHIND_A_MEAN = 2**13  # about the fewest simulated observations


class RowStatistic(MomentStatistic):
    """Its means and variances are added up over the rows too."""

    def __init__(self, design: MomentDesign, theta: Theta) -> None:
        self.blocks = design.featured(theta)
        catalogue = design.catalogue_for(self.blocks)
        for block in self.blocks:
            block.place_among(catalogue.features)
        self.instruments = design.instruments_by_block(catalogue)
        pilots = None if design.law.has_probabilities else design.pilots
        expectations = Expectations(catalogue, pilots)
        exact = []
        for block, instruments in zip(self.blocks, self.instruments, strict=True):
            if pilots is None:
                exact.append(block.exact_laws())
            for laws in exact[-1:] if pilots is None else block.simulated_laws(pilots):
                expectations.add(laws, instruments[laws.cells])
        self._exact = exact if design.counts_sets else []
        self._by_binomials = design.by_binomials
        super().__init__(design, catalogue, expectations, TAIL)

    def on_shared_samples(self) -> "RowStatistic":
        """The same statistic, drawn on the samples that transport draws, so that the two have their true joint law."""
        other = self._variant()
        other._exact = self._exact if self.settings.reference == "exact" else []
        other._by_binomials = False
        return other

    def _sums(self, values: Floats, starts: Ints, instruments: Floats, samples: int) -> Sums:
        raw = sum_extremes(values, starts, instruments, samples).reshape(3, samples, -1)
        return Sums(raw[SURE], raw[[LOW, HIGH]], self._whitened_extremes(values, starts, instruments, samples))

    def _whitened_extremes(self, values: Floats, starts: Ints, instruments: Floats, samples: int) -> Floats:
        """The least and greatest sums of the whitened moments, over the sets that have several options."""
        if len(values) < len(starts) or not len(self.catalogue.joint):
            return np.zeros((2, samples, self.whitened.matrix.shape[1]))
        counts = np.diff(starts)
        rows = np.flatnonzero(counts > 1)
        counts = counts[rows]
        bounds = np.concatenate(([0], np.cumsum(counts)))
        options = np.repeat(starts[rows] - bounds[:-1], counts) + np.arange(bounds[-1])
        joint = instruments[np.repeat(rows % len(instruments), counts), : self.catalogue.joint_instruments]
        whitened = products(values[options], joint) @ self.whitened.matrix
        return sum_extremes_by_sample(whitened, bounds, rows // ((len(starts) - 1) // samples), samples)

    def sums_of(self, outcomes: Iterable[Floats]) -> list[Sums]:
        """The sums of one sample, given as each block's outcomes."""
        return [self._sums_of_runs(place, own, np.arange(len(own) + 1)) for place, own in enumerate(outcomes)]

    def _sums_of_runs(self, place: int, outcomes: Floats, starts: Ints) -> Sums:
        """Of a block's outcomes, where each run between two `starts` is of equal observations."""
        block = self.blocks[place]
        firsts = starts[:-1]
        values = block.values(outcomes[firsts], firsts) * np.diff(starts)[:, None]
        by_cell = np.add.reduceat(values, np.searchsorted(firsts, block.cached.cell_starts[:-1]))
        sure = (self.instruments[place].T @ by_cell).reshape(1, -1)
        return Sums(sure, np.zeros((2, *sure.shape)), np.zeros((2, 1, self.whitened.matrix.shape[1])))

    @functools.cached_property
    def observed_sums(self) -> list[Sums]:
        """The data's sums, block by block."""
        blocks = enumerate(self.design.blocks)
        return [self._sums_of_runs(place, own.block.outcomes, own.distinct_starts) for place, own in blocks]

    def _drawn_sums(self, place: int, samples: range) -> tuple[Sums, Ints]:
        return self._counted_blocks[place].draw(samples) if self._exact else self._simulated(place, samples)

    @functools.cached_property
    def _counted_blocks(self) -> list[CountedBlock]:
        return [
            CountedBlock(block.cached, laws, instruments, self.whitened.matrix, self._by_binomials)
            for block, laws, instruments in zip(self.blocks, self._exact, self.instruments, strict=True)
        ]

    def _simulated(self, place: int, samples: range) -> tuple[Sums, Ints]:
        at_once = max(_ROWS_AT_ONCE // self.blocks[place].cached.size, 1)
        parts = [self._predicted(place, samples[k : k + at_once]) for k in range(0, len(samples), at_once)]
        sums, none = zip(*parts, strict=True)
        return Sums(*(np.concatenate(terms, axis=-2) for terms in zip(*sums, strict=True))), np.concatenate(none)

    @functools.cached_property
    def _of_observations(self) -> list[Floats]:
        """Each block's instruments, with a row for each observation."""
        pairs = zip(self.instruments, self.design.blocks, strict=True)
        return [own if cached.cells == cached.size else own[cached.cell_of] for own, cached in pairs]

    def _predicted(self, place: int, samples: range) -> tuple[Sums, Ints]:
        block = self.blocks[place]
        observations = np.tile(np.arange(block.cached.size), len(samples))
        prediction = block.predict(observations, block.cached.shocks(Purpose.DRAW, samples))
        none = np.zeros(len(samples), dtype=np.int64)
        if isinstance(prediction, Interval):
            if len(self.catalogue.joint):
                raise InputError("`predict` changed its kind of prediction between calls. Return one kind each time.")
        elif prediction.no_equilibrium is not None:
            none = prediction.no_equilibrium.reshape(len(samples), -1).sum(axis=1)
        return self._sums(*block.of_sets(prediction, observations), self._of_observations[place], len(samples)), none

    def joint_means(self, theta: Theta) -> Floats:
        """Roughly those of the sums that are whitened, if the data came from another θ under a uniform selection."""
        design = self.design
        count = self.catalogue.joint_instruments
        pilots = int(np.clip(round(_ROWS_BEHIND_A_MEAN / design.size), 1, design.pilots))
        total = np.zeros((count, len(self.catalogue.features)))
        for block, instruments in zip(self.blocks, self.instruments, strict=True):
            block = block.predicting_at(theta)
            is_exact = design.law.has_probabilities
            for laws in [block.exact_laws()] if is_exact else block.simulated_laws(design.pilots, pilots):
                of_laws = instruments[laws.cells, :count].T * laws.counts
                options = np.diff(laws.starts)
                weights = np.repeat(of_laws, laws.options(), axis=1) * np.repeat(laws.chances / options, options)
                total += weights @ laws.values
        return total.ravel()
