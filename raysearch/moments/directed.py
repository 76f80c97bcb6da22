"""The directed statistic: the moment statistic as a guard, and for each target the miss of one combination of moments.

A combination is one more feature, so its extremes over selections, and a draw of it, are exact.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.moments.design import MomentDesign
from raysearch.moments.directions import with_directions
from raysearch.moments.kinds import moment_statistic
from raysearch.moments.statistic import MomentStatistic, critical_values
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.screen import FAR_OUTSIDE, Calibration, Misses
from raysearch.montecarlo.stopping import Draw, Level, Tally, Threshold
from raysearch.montecarlo.targets import GUARD_SHARE, GuardedTally, Targets, at_share
from raysearch.support.arrays import Floats

_SPREAD = 0.6  # about the standard deviation of a draw, which only matters where none has been made


class DirectedDesign(MomentDesign):
    """The moments' design, with the targets."""

    def __init__(self, law: Law, blocks: Sequence[CachedBlock], settings: TestSettings, targets: Targets) -> None:
        super().__init__(law, blocks, settings)
        self.targets = targets


class DirectedStatistic:
    """Where combinations would not pay, it is the `plain` moment statistic at the whole of α."""

    def __init__(self, design: DirectedDesign, theta: Theta) -> None:
        self._design = design
        self._theta = theta
        self.batch_size = design.batch_size
        self.plain = moment_statistic(design, theta)

    @functools.cached_property
    def guard(self) -> MomentStatistic | None:
        """The same statistic at the guard's share of α, with the combinations after its whitened moments."""
        if (whitened := with_directions(self.plain, self._design.targets, self._theta)) is None:
            return None
        return self.plain.with_further(whitened, at_share(self._design.settings, GUARD_SHARE))

    @property
    def statistic(self) -> float:
        """The guard's observed value."""
        return self.plain.statistic

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """The guard's, each with the value of every combination."""
        return (self.guard or self.plain).draws(tally, draws)

    @functools.cached_property
    def _units(self) -> Floats:
        """The miss at which each target's test rejects, as `unit` is for the guard."""
        settings = at_share(self._design.settings, 1 - GUARD_SHARE)
        rough = np.full(len(self._design.targets.names), -ndtri(settings.alpha / 2))
        if not self._design.screens_draw:
            return rough
        drawn = [draw.of_targets for draw in self.draws(Level(0.0), range(settings.draws))]
        return critical_values(drawn, rough, settings)

    def misses(self) -> Misses:
        """The guard's, and after its single ones a pair for each target. Far outside, those would not pay."""
        shared = self.plain.misses()
        pairs = np.full((len(self._design.targets.names), 2), -1.0)
        if shared.gauge <= FAR_OUTSIDE and self.guard:
            shared = self.guard.misses()
            pairs = (self.guard.further_misses(self.guard.observed_sums)[:, 0] / self._units).T
        return Misses.of(shared.joint, np.append(shared.single, pairs))

    def calibration(self) -> Calibration:
        """The guard's. Each target's is in the tally."""
        return (self.guard or self.plain).calibration()

    def guarded(self, tally: Tally) -> Tally:
        """In place of this empty tally, the guard's with each target's."""
        if self.guard is None:
            return tally
        own = at_share(tally.settings, 1 - GUARD_SHARE)
        of_targets = {}
        values = self.guard.further_misses(self.guard.observed_sums).max(axis=(0, 1), initial=0.0)
        for name, value, unit in zip(self._design.targets.names, values.tolist(), self._units.tolist(), strict=True):
            spread = 0.0 if self._design.screens_draw else _SPREAD / unit
            calibration = Calibration(Misses.of((), [value / unit]).margin, unit, spread)
            of_targets[name] = Tally(own, value, tally.part, (1 - GUARD_SHARE) * tally.share), calibration
        settings = at_share(tally.settings, GUARD_SHARE)
        share = GUARD_SHARE * tally.share
        return GuardedTally(settings, tally.statistic, tally.part, share, None, tally.is_last, of_targets=of_targets)
