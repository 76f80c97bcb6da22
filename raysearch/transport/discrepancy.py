"""The discrepancies: each places a block's reference points, and its observed or simulated outcomes, in one space."""

import math
from collections.abc import Iterator

import numpy as np

from raysearch.errors import NumericalError
from raysearch.job.settings import TestSettings
from raysearch.models.predictions import Discrete, Interval, Listed, as_listed
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.randomness import Purpose
from raysearch.solvers.geometry import Sets
from raysearch.support.arrays import Floats, Ints
from raysearch.transport.weighting import OutcomeSums, Weighting

_ROWS_AT_ONCE = 16_384
_LARGEST = 1e100


class Simulator:
    """A model on one block at one θ."""

    def __init__(self, law: Law, theta: Theta, cached: CachedBlock) -> None:
        self.law = law
        self.theta = theta
        self.cached = cached

    def predict(self, shocks: Floats) -> Listed | Discrete | Interval:
        """The sets that these shocks predict, for one sample or several end to end."""
        x = self.cached.repeated_x(len(shocks) // self.cached.size)
        return self.law.predict(self.theta, x, shocks, self.cached.block.outcomes.shape[1])

    def covariance_samples(self, settings: TestSettings) -> Iterator[Listed | Interval]:
        """The predictions from which the weights are estimated, a few samples at a time."""
        samples = max(settings.covariance_samples, math.ceil(settings.covariance_rows / self.cached.size))
        at_once = max(1, _ROWS_AT_ONCE // self.cached.size)
        for first in range(0, samples, at_once):
            sets = self.predict(self.cached.shocks(Purpose.COVARIANCE, range(first, min(first + at_once, samples))))
            yield sets.listed() if isinstance(sets, Discrete) else sets


def checked(sets: Sets) -> Sets:
    """These sets, or a NumericalError if a cost between them could overflow."""
    for values in (sets.points, sets.ends):
        if not (values.min(initial=0) > -_LARGEST and values.max(initial=0) < _LARGEST):
            raise NumericalError("A weighted outcome overflowed. Bound the parameters so that this θ is excluded.")
    return sets


class OutcomeDiscrepancy:
    """Distance from an outcome to a reference point's predicted set, weighted by the simulated covariance."""

    def __init__(self, simulator: Simulator, settings: TestSettings) -> None:
        cached = simulator.cached
        self.reference = simulator.predict(cached.reference)
        self._extends = isinstance(self.reference, Interval)
        moments = OutcomeSums(cached.white_x, cached.block.outcomes.shape[1])
        moments.add_uniform_selection(simulator.covariance_samples(settings))
        self.weighting = Weighting(moments, separate=self._extends)

    def rows(self) -> Sets:
        """What the reference shocks predict, in weighted coordinates."""
        if not isinstance(self.reference, Interval):
            return self.columns(as_listed(self.reference))
        bounds = self.reference.lower, self.reference.upper
        lower, upper = (self.weighting.points(bound, np.arange(len(bound))) for bound in bounds)
        return checked(Sets.of(lower, ends=upper[:, : bounds[0].shape[1]]))

    def columns(self, sets: Listed) -> Sets:
        """Observed or simulated outcomes, in weighted coordinates."""
        points = self.weighting.points(sets.outcomes, sets.owners())
        return checked(Sets.of(points, sets.starts, points[:, : sets.outcomes.shape[1] * self._extends]))


class LatentDiscrepancy:
    """Distance from a reference shock to the shocks that explain an outcome."""

    def __init__(self, simulator: Simulator, settings: TestSettings) -> None:
        self._simulator = simulator
        cached = simulator.cached
        weighted = settings.discrepancy == "latent"
        self._x = cached.white_x if weighted else cached.x - cached.x.mean(axis=0)
        is_uniform = simulator.law.shock_distribution == "uniform"
        self._scale = np.sqrt(12) if weighted and is_uniform else 1.0  # to a variance of 1

    def _boxes(self, lower: Floats, upper: Floats, observations: Ints, starts: Ints | None = None) -> Sets:
        points = np.hstack([self._scale * lower, self._x[observations % len(self._x)]])
        return checked(Sets.of(points, starts, self._scale * upper))

    def rows(self) -> Sets:
        """The reference shocks, in weighted coordinates."""
        return self.shock_columns(self._simulator.cached.reference)

    def shock_columns(self, shocks: Floats) -> Sets:
        """The shocks themselves: the columns of the parameter-free statistic."""
        return self._boxes(shocks, shocks, np.arange(len(shocks)))

    def columns(self, sets: Listed) -> Sets:
        """The shocks that would give these outcomes, in weighted coordinates."""
        simulator = self._simulator
        owners = sets.owners()
        x = simulator.cached.x[owners % simulator.cached.size]
        box = simulator.law.invert(simulator.theta, x, sets.outcomes, simulator.cached.block.shocks)
        return self._boxes(box.lower, box.upper, owners, sets.starts)
