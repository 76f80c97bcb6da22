"""What a statistic tells a search about one θ, without a full test. It only steers."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raysearch.support.arrays import Singles

FAR_OUTSIDE = 1.5  # a gauge beyond which a screen need not give each target's own misses
_LEAST_GAUGE = 0.01
_LARGEST = 1e30


class Misses(NamedTuple):
    """Numbers that are nearly linear in θ, and the rule that gives their *gauge*, which is about 1 on the boundary.

    The gauge is the norm of the positive `joint` ones or the largest `single` one, whichever is greater. A statistic
    that has no such numbers gives only its ratio to a rough critical value.

    A statistic that is the value of a linear program gives the program's data as `single`, and its dual solution as
    `prices`. Their product is then the gauge, and the same prices bound the gauge from below at any other θ.
    """

    joint: Singles
    single: Singles
    prices: Singles

    @classmethod
    def of(cls, joint: ArrayLike, single: ArrayLike, prices: ArrayLike = ()) -> "Misses":
        """Rounded as the run folder stores them, so that a resumed search sees the same numbers."""
        return cls(*(np.clip(own, -_LARGEST, _LARGEST).astype(np.float32) for own in (joint, single, prices)))

    @property
    def gauge(self) -> float:
        """About 1 on the region's boundary, and convex in the misses."""
        if len(self.prices):
            return float(self.prices.astype(np.float64) @ self.single)
        return max(float(np.linalg.norm(np.maximum(self.joint, 0.0).astype(np.float64))), float(self.single.max()))

    @property
    def margin(self) -> float:
        """The log of the gauge."""
        return math.log(max(self.gauge, _LEAST_GAUGE))


class Calibration(NamedTuple):
    """What it takes to learn, from a full test at a θ, how far off the rough critical value is there."""

    margin: float
    unit: float = 1.0  # the rough critical value
    spread: float = 0.0  # the draws' standard deviation, as a share of it; 0 if it comes from the test's own draws
    allowance: float = 0.0  # that the test takes off the statistic

    def limit(self, critical_value: float, exceedances: int, draws: int, alpha: float) -> float:
        """The margin at which the test would flip.

        Where draws are only placed on a side of the statistic, `critical_value` is NaN. The share that exceed it
        then says how many standard deviations away the critical value is, or gives a bound if it is 0 or 1.
        """
        if not self.spread:
            return 0.0
        if not math.isnan(critical_value):
            return math.log(max((critical_value + self.allowance) / self.unit, _LEAST_GAUGE))
        deviations = NormalDist().inv_cdf((exceedances + 0.5) / (draws + 1)) - NormalDist().inv_cdf(alpha)
        limit = math.log(max(math.exp(self.margin) + self.spread * deviations, _LEAST_GAUGE))
        return min(limit, 0.0) if not exceedances else max(limit, 0.0) if exceedances == draws else limit
