"""What a screen of the moment statistic tells the search: a vector that is nearly smooth in θ."""

import math
from typing import NamedTuple

import numpy as np

from raysearch.support.arrays import Floats, Singles

LEAST_GAUGE = 0.01
_LARGEST = 1e30


def gauge(joint: Floats | Singles, single: Floats | Singles) -> float:
    """About 1 on the region's boundary, and convex in the misses."""
    return max(float(np.linalg.norm(np.maximum(joint, 0.0).astype(np.float64))), float(single.max()))


class Misses(NamedTuple):
    """How far each moment lies outside its range on each side; a negative number means that it is inside.

    The positive `joint` misses count by their norm, and the `single` ones by their maximum.
    """

    joint: Singles
    single: Singles

    @classmethod
    def of(cls, joint: Floats, single: Floats) -> "Misses":
        """Rounded as the run folder stores them, so that a resumed search sees the same numbers."""
        return cls(*(np.clip(values, -_LARGEST, _LARGEST).astype(np.float32) for values in (joint, single)))

    @property
    def margin(self) -> float:
        """The log of the gauge."""
        return math.log(max(gauge(*self), LEAST_GAUGE))
