"""Learning the region's scale: how far it reaches from a point inside, along each axis of a frame."""

import math

import numpy as np

from raysearch.search import tuning
from raysearch.search.frame import Frame
from raysearch.search.rays import Ray
from raysearch.search.space import Space
from raysearch.search.subsearches import Subsearch
from raysearch.support.arrays import Floats

_WIDE_BRACKET = 8  # a bracket of a greater ratio gets two screens in a stage, and a narrower one gets one
_JUMPS = (2.0, 4.0, 16.0, 256.0, 65536.0)  # by stage, while one side of a bracket is unknown; the last repeats


class Reach:
    """Each half-axis is bracketed in the logarithm of its length, so that a guess wrong by 1e12 costs a few stages."""

    def __init__(self, space: Space, origin: Floats, frame: Frame, level: float, piece: int, moments: bool) -> None:
        """A screen is inside where its margin is below `level`."""
        self._space, self._origin, self._frame = space, origin, frame
        self._level, self._piece, self._moments = level, piece, moments
        self._directions = np.vstack([frame.axes.T, -frame.axes.T])
        with np.errstate(divide="ignore"):
            widest = (tuning.WIDEST_SCALE * space.first_steps() / np.abs(self._directions)).min(axis=1)
        self._endless = np.maximum(widest, 1.0)
        self._room = np.array(
            [space.cut(origin, way, 0.0, most) for way, most in zip(self._directions, self._endless, strict=True)]
        )
        self._inside, self._outside = np.zeros(len(widest)), np.full(len(widest), math.inf)

    def _lengths(self, axis: int, stage: int) -> list[float]:
        inside, outside, room = self._inside[axis], self._outside[axis], self._room[axis]
        if inside >= room or outside <= tuning.REACH_PRECISION * inside:
            return []
        if inside and outside < math.inf:
            screens = 2 if outside > _WIDE_BRACKET * inside else 1
            return np.geomspace(inside, outside, screens + 2)[1:-1].tolist()
        if not stage:
            return sorted({min(0.5, room / 2), min(1.0, room)})
        jump = _JUMPS[min(stage, len(_JUMPS) - 1)]
        return [outside / jump] if not inside else [min(inside * jump, room)]

    def subsearch(self) -> Subsearch:
        """Screens until every half-axis is bracketed, or is inside as far as it can be followed."""
        for stage in range(tuning.MOST_REACH_STAGES):
            asked = [(axis, length) for axis in range(len(self._room)) for length in self._lengths(axis, stage)]
            if not asked:
                return
            points = [self._space.along(self._origin, self._directions[axis], length) for axis, length in asked]
            found = yield [Ray.at(point, "scale", True, self._piece, self._moments) for point in points]
            for (axis, length), margin in zip(asked, found.margin, strict=False):
                if not margin < self._level:  # a failure gives a scale too, though it ends no interval
                    self._outside[axis] = min(self._outside[axis], length)
                elif length < self._outside[axis]:
                    self._inside[axis] = max(self._inside[axis], length)

    def _finite(self) -> Floats:
        """For each axis, the longer of its half-axes that end; 0 if neither does."""
        lengths = np.where(self._outside < math.inf, np.maximum(self._inside, self._outside / 2), self._inside)
        return np.where(self._inside < self._endless, lengths, 0.0).reshape(2, -1).max(axis=0)

    @property
    def scale(self) -> Floats:
        """For each parameter, how far the half-axes that end move it. It is a mere guess where none does."""
        scale = np.linalg.norm(self._frame.axes * self._finite(), axis=1)
        alone = self._frame.lengths_alone
        return np.minimum(np.where(scale > 0, scale, self._space.first_steps()), tuning.LONGEST_RIDGE * alone)

    @property
    def frame(self) -> Frame:
        """The frame with each axis as long as the region reaches, or of the parameters' scale if it has no end."""
        finite, fallback = self._finite(), 1 / np.linalg.norm(self._frame.axes / self.scale[:, None], axis=0)
        return Frame(self._frame.axes * np.where(finite > 0, np.minimum(finite, len(finite) * fallback), fallback))
