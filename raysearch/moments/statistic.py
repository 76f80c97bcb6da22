"""The moment statistic at one θ: its observed value, and its worst case over selections in any draw."""

import copy
import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from raysearch.errors import InputError, NumericalError
from raysearch.job.settings import TestSettings
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Theta
from raysearch.moments.counted import CountedBlock, Sums
from raysearch.moments.design import MomentDesign
from raysearch.moments.extremes import HIGH, LOW, SURE, sum_extremes, sum_extremes_by_sample
from raysearch.moments.ranges import Expectations, Whitened, products
from raysearch.montecarlo.randomness import Purpose, batches
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.stopping import Draw, Level, Threshold, exceedance_threshold, exceedances_to_accept
from raysearch.support.arrays import Floats, Ints

_ROWS_AT_ONCE = 8192  # few enough that their features stay in the processor's cache
_TAIL = 0.025  # the two forms are aligned at the values that each passes about this often
_SPREAD = 0.7  # about the standard deviation of a draw, which only matters where none has been made
_MOST_BELOW_TYPICAL = 10  # times; draws can all be 0, and a margin needs a positive critical value


def critical_values(drawn: ArrayLike, typical: ArrayLike, settings: TestSettings) -> Floats:
    """From all the draws of one statistic, or of several as columns, with the values that are `typical` of them."""
    needed = exceedances_to_accept(settings.alpha, settings.draws, settings.rank)
    return np.maximum(np.sort(drawn, axis=0)[-needed], np.divide(typical, _MOST_BELOW_TYPICAL))


class MomentStatistic:
    """The larger of two distances from the predicted ranges, in standard deviations, less the tolerance.

    One is the root of the sum of squared misses of the whitened joint moments. The other is the largest miss of any
    single moment, shifted so that both have about the same critical value.
    """

    def __init__(self, design: MomentDesign, theta: Theta) -> None:
        self.design = design
        self.batch_size = design.batch_size
        self.settings = design.settings
        law = design.law
        self.blocks = design.featured(theta)
        self.catalogue = design.catalogue_for(self.blocks)
        for block in self.blocks:
            block.place_among(self.catalogue.features)
        self.instruments = design.instruments_by_block(self.catalogue)
        pilots = None if law.has_probabilities else design.pilots
        self.expectations = expectations = Expectations(self.catalogue, pilots)
        exact = []
        for block, instruments in zip(self.blocks, self.instruments, strict=True):
            if pilots is None:
                exact.append(block.exact_laws())
            for laws in exact[-1:] if pilots is None else block.simulated_laws(pilots):
                expectations.add(laws, instruments[laws.cells])
        self.ranges = expectations.single()
        try:
            self.whitened = expectations.whitened()
        except np.linalg.LinAlgError:
            raise NumericalError("The features' covariance overflowed. Bound the parameters.") from None
        self._exact = exact if design.counts_sets else []
        self._by_binomials = design.by_binomials
        single = -float(ndtri(_TAIL / 2 / len(self.catalogue.single)))
        self.typical_critical_value = single
        if len(self.catalogue.joint):
            self.typical_critical_value = math.sqrt(chdtri(max(self.whitened.degrees_of_freedom, 1.0), _TAIL))
        self.shift = self.typical_critical_value - single
        self._drawn: dict[range, list[Draw]] = {}

    def _variant(self) -> "MomentStatistic":
        """A copy that has not yet computed any sums."""
        other = copy.copy(self)
        for name, member in vars(MomentStatistic).items():
            if isinstance(member, functools.cached_property):
                vars(other).pop(name, None)
        other._drawn = {}
        return other

    def with_further(self, whitened: Whitened, settings: TestSettings) -> "MomentStatistic":
        """The same statistic under other `settings`. `whitened` has combinations after its own, which it draws too."""
        other = self._variant()
        other.whitened = whitened
        other.settings = settings
        return other

    def on_shared_samples(self) -> "MomentStatistic":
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

    def _whitened_misses(self, parts: Sequence[Sums]) -> Floats:
        matrix = self.whitened.matrix
        sure = np.sum([part.sure[:, : len(matrix)] for part in parts], axis=0)
        return self.whitened.ranges.misses(*(np.sum([part.white for part in parts], axis=0) + sure @ matrix))

    def _misses(self, parts: Sequence[Sums]) -> tuple[Floats, Floats]:
        """The joint and the single misses of sums over all blocks, each as (2, samples, moments)."""
        sure, raw = (np.sum(terms, axis=0) for terms in list(zip(*parts, strict=True))[:2])
        joint = self._whitened_misses(parts)[:, :, : len(self.catalogue.joint)]
        single = self.ranges.misses(*(raw + sure)[:, :, self.catalogue.single])
        if not (np.isfinite(joint).all() and np.isfinite(single).all()):
            raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
        return joint, single

    def further_misses(self, parts: Sequence[Sums]) -> Floats:
        """Those of the combinations that `with_further` added, as (2, samples, combinations)."""
        return self._whitened_misses(parts)[:, :, len(self.catalogue.joint) :]

    def _distance(self, joint: Floats, single: Floats) -> Floats:
        return np.maximum(np.linalg.norm(joint.max(axis=0, initial=0), axis=1), single.max(axis=(0, 2)) + self.shift)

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

    def distance_of(self, outcomes: Iterable[Floats]) -> float:
        """The statistic, before the tolerance, that these outcomes would have."""
        return float(self._distance(*self._misses(self.sums_of(outcomes)))[0])

    @functools.cached_property
    def observed_sums(self) -> list[Sums]:
        """The data's sums, block by block."""
        blocks = enumerate(self.design.blocks)
        return [self._sums_of_runs(place, own.block.outcomes, own.distinct_starts) for place, own in blocks]

    @functools.cached_property
    def observed_misses(self) -> tuple[Floats, Floats]:
        """The data's joint and single misses, each as (2, 1, moments)."""
        return self._misses(self.observed_sums)

    @property
    def distance(self) -> float:
        """The statistic before the tolerance is taken off."""
        return float(self._distance(*self.observed_misses)[0])

    @property
    def statistic(self) -> float:
        """By the triangle inequality, this is at most a draw if the model misses by no more than the tolerance."""
        return max(self.distance - self.design.allowance, 0.0)

    @functools.cached_property
    def _counted_blocks(self) -> list[CountedBlock]:
        return [
            CountedBlock(block.cached, laws, instruments, self.whitened.matrix, self._by_binomials)
            for block, laws, instruments in zip(self.blocks, self._exact, self.instruments, strict=True)
        ]

    def _counted(self, place: int, samples: range) -> tuple[Sums, Ints]:
        return self._counted_blocks[place].draw(samples)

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

    def _batch(self, samples: range) -> list[Draw]:
        if samples not in self._drawn:
            draw = self._counted if self._exact else self._simulated
            sums, none = zip(*(draw(place, samples) for place in range(len(self.blocks))), strict=True)
            values = np.maximum(self._distance(*self._misses(sums)), 0.0)
            further = self.further_misses(sums).max(axis=0, initial=0.0)
            rows = zip(values.tolist(), np.sum(none, axis=0).tolist(), further.tolist(), strict=True)
            self._drawn[samples] = [Draw(False, value, False, count, value, more) for value, count, more in rows]
        return self._drawn[samples]

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """Each draw's value, and whether it reaches the tally's statistic."""
        threshold = exceedance_threshold(tally.statistic)
        for batch in batches(draws, self.batch_size, self.design.settings.draws):
            for number, draw in zip(batch, self._batch(batch), strict=True):
                if number in draws:
                    yield draw._replace(exceeds=draw.upper >= threshold)

    @functools.cached_property
    def unit(self) -> float:
        """The distance at which θ is rejected: from the test's own draws where they are cheap, and else roughly."""
        critical = self.typical_critical_value
        settings = self.settings
        if self.design.screens_draw:
            drawn = [draw.upper for draw in self.draws(Level(0.0), range(settings.draws))]
            critical = float(critical_values(drawn, critical, settings))
        return critical + self.design.allowance

    def misses(self) -> Misses:
        """What steers a search: every miss, as a share of `unit`."""
        joint, single = self.observed_misses
        return Misses.of(joint.ravel() / self.unit, (single.ravel() + self.shift) / self.unit)

    def calibration(self) -> Calibration:
        """The margin, and the rough critical value behind it."""
        spread = 0.0 if self.design.screens_draw else _SPREAD / self.unit
        return Calibration(self.misses().margin, self.unit, spread, self.design.allowance)
