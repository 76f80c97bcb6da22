"""A ray, and the doubling and bisection along it. A walk is a pure function of its ray and the answers so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_NO_ROOM = 1e-12  # a step that the feasible set cuts to this share of what was wanted ends the walk
_NARROWEST_BRACKET = 1e-15  # bisecting further gives the same point


@dataclass(frozen=True)
class Ray:
    """The origin counts as inside, and the first point tried is `origin + direction`.

    With `stride` 1 the steps are the paper's: 1, 2, 4, ... while inside, then bisection. A smaller stride doubles
    outwards or inwards from the first point in finer steps, for rays whose first point is a good guess.
    """

    origin: Floats
    direction: Floats
    length: int  # the most evaluations
    aim: str  # what the ray is for
    screens: bool = False  # screens only steer; the other rays run the full test
    level: float = 0.0  # a screen is inside where its margin is below this
    stride: float = 1.0
    precision: float = 0.0  # the walk ends once the bracket is this share of its outer step; at 1, on any point inside
    piece: int = 0
    moments: bool = False  # margins are those of the moments alone, and a screen gives their misses too
    round: int = field(default=0, compare=False)
    number: int = field(default=0, compare=False)  # within its round

    @classmethod
    def at(cls, point: Floats, aim: str, screens: bool = False, piece: int = 0, moments: bool = False) -> "Ray":
        """A single evaluation."""
        return cls(point, np.zeros_like(point), 1, aim, screens, piece=piece, moments=moments)


class Walk:
    """Progress along one ray: it doubles its step until a point is outside, and then bisects."""

    def __init__(self, ray: Ray, space: Space) -> None:
        self.ray, self._space = ray, space
        self.step = 0  # evaluations so far
        self._inside, self._outside, self._stride = 0.0, math.inf, ray.stride
        self._trying = 1.0
        self.point: Floats | None = self._propose(1.0) if ray.direction.any() else ray.origin

    def _propose(self, wanted: float) -> Floats | None:
        ray = self.ray
        self._trying = self._space.cut(ray.origin, ray.direction, self._inside, wanted)
        if self._trying < wanted and self._trying - self._inside <= _NO_ROOM * wanted:
            return None
        point = self._space.along(ray.origin, ray.direction, self._trying)
        return None if np.array_equal(point, self._space.along(ray.origin, ray.direction, self._inside)) else point

    def _is_narrow(self) -> bool:
        if self._outside - self._inside < _NARROWEST_BRACKET:
            return True
        return self.ray.precision > 0 and self._inside > 0 and self._inside / self._outside >= 1 - self.ray.precision

    def record(self, inside: bool | None) -> None:
        """Take the answer at `point`; None is a failure, which says nothing and ends the walk."""
        self.step += 1
        if inside:
            self._inside = self._trying
        else:
            self._outside = self._trying
        if inside is None or self._is_narrow() or self.step >= self.ray.length:
            self.point = None
            return
        middle = (self._inside + self._outside) / 2
        wanted = min(self._inside + self._stride, middle) if inside else max(self._outside - self._stride, middle)
        self._stride *= 2
        self.point = self._propose(wanted)
