"""The moment statistic at one θ: its observed value, and its worst case over selections in any draw."""

import abc
import copy
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from raysearch.errors import NumericalError
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Theta
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.counted import Sums
from raysearch.moments.design import MomentDesign
from raysearch.moments.ranges import Expected, Whitened
from raysearch.montecarlo.randomness import batches
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.stopping import Draw, Level, Threshold, exceedance_threshold, exceedances_to_accept
from raysearch.support.arrays import Floats, Ints

TAIL = 0.025  # the two forms are aligned at the values that each passes about this often
_SPREAD = 0.7  # about the standard deviation of a draw, which only matters where none has been made
_MOST_BELOW_TYPICAL = 10  # times; draws can all be 0, and a margin needs a positive critical value


def critical_values(drawn: ArrayLike, typical: ArrayLike, settings: TestSettings) -> Floats:
    """From all the draws of one statistic, or of several as columns, with the values that are `typical` of them."""
    needed = exceedances_to_accept(settings.alpha, settings.draws, settings.rank)
    return np.maximum(np.sort(drawn, axis=0)[-needed], np.divide(typical, _MOST_BELOW_TYPICAL))


class MomentStatistic(abc.ABC):
    """The larger of two distances from the predicted ranges, in standard deviations, less the tolerance.

    One is the root of the sum of squared misses of the whitened joint moments. The other is the largest miss of any
    single moment, shifted so that both have about the same critical value.

    Its subclasses give the sums: over independent rows in `rows.py`, and over people who interact in `network.py`.
    """

    def __init__(self, design: MomentDesign, catalogue: Catalogue, expectations: Expected, single_tail: float) -> None:
        """The single moments alone would reject about `single_tail` of the time, at the typical critical value."""
        self.design = design
        self.batch_size = design.batch_size
        self.settings = design.settings
        self.catalogue = catalogue
        self.expectations = expectations
        self.ranges = expectations.single()
        try:
            self.whitened = expectations.whitened()
        except np.linalg.LinAlgError:
            raise NumericalError("The features' covariance overflowed. Bound the parameters.") from None
        single = -float(ndtri(single_tail / 2 / len(self.catalogue.single)))
        self.typical_critical_value = single
        if len(self.catalogue.joint):
            self.typical_critical_value = math.sqrt(chdtri(max(self.whitened.degrees_of_freedom, 1.0), TAIL))
        self.shift = self.typical_critical_value - single
        self._drawn: dict[range, list[Draw]] = {}

    @abc.abstractmethod
    def sums_of(self, outcomes: Iterable[Floats]) -> list[Sums]:
        """The sums of one sample, given as each block's outcomes."""

    @abc.abstractmethod
    def _drawn_sums(self, place: int, samples: range) -> tuple[Sums, Ints]:
        """Bounds on one block's sums in these draws, and how many observations of each have no equilibrium."""

    @abc.abstractmethod
    def joint_means(self, theta: Theta) -> Floats:
        """Roughly those of the sums that are whitened, if the data came from another θ under a uniform selection."""

    @functools.cached_property
    def observed_sums(self) -> list[Sums]:
        """The data's sums, block by block."""
        return self.sums_of(cached.block.outcomes for cached in self.design.blocks)

    def _variant(self) -> Self:
        """A copy that has not yet computed any sums."""
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), functools.cached_property):
                del vars(other)[name]
        other._drawn = {}
        return other

    def with_further(self, whitened: Whitened, settings: TestSettings) -> "MomentStatistic":
        """The same statistic under other `settings`. `whitened` has combinations after its own, which it draws too."""
        other = self._variant()
        other.whitened = whitened
        other.settings = settings
        return other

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

    def distance_of(self, outcomes: Iterable[Floats]) -> float:
        """The statistic, before the tolerance, that these outcomes would have."""
        return float(self._distance(*self._misses(self.sums_of(outcomes)))[0])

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

    def _batch(self, samples: range) -> list[Draw]:
        if samples not in self._drawn:
            by_block = (self._drawn_sums(place, samples) for place in range(len(self.design.blocks)))
            sums, none = zip(*by_block, strict=True)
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
