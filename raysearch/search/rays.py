"""A ray, and the doubling and bisection along it. A walk is a pure function of its ray and the answers so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from raysearch.search.space import Space
from raysearch.support.arrays import Floats
from raysearch.support.rounding import are_close

_NO_ROOM = 1e-12  # a step that the feasible set cuts to this share of what was wanted ends the walk
_NARROWEST_BRACKET = 1e-15  # bisecting further gives the same point


@dataclass(frozen=True)
class Ray:
    """The origin counts as inside. The points are `origin + step * direction`, for steps 1, 2, 4, ... while inside."""

    origin: Floats
    direction: Floats
    length: int  # the most evaluations
    aim: str  # what the ray is for
    screens: bool = False  # screens only steer; the other rays run the full test
    piece: int = 0
    constraint: str | None = None  # whose misses a screen gives, and whose margin a test gives
    round: int = field(default=0, compare=False)
    number: int = field(default=0, compare=False)  # within its round

    @classmethod
    def at(cls, point: Floats, aim: str, screens: bool, piece: int, constraint: str) -> "Ray":
        """A single evaluation."""
        return cls(point, np.zeros_like(point), 1, aim, screens, piece, constraint)


def are_alike(first: Sequence[Ray], second: Sequence[Ray]) -> bool:
    """Whether two stages have the same rays, apart from rounding."""

    def purposes(rays: Sequence[Ray]) -> list[tuple[object, ...]]:
        return [(ray.length, ray.aim, ray.screens, ray.piece, ray.constraint) for ray in rays]

    def lines(rays: Sequence[Ray]) -> Floats:
        return np.array([(ray.origin, ray.direction) for ray in rays])

    return purposes(first) == purposes(second) and are_close(lines(first), lines(second))


def screens_at(points: Sequence[Floats], aim: str, piece: int, constraints: Sequence[str]) -> list[Ray]:
    """A screen of each constraint at each point in turn."""
    return [Ray.at(point, aim, True, piece, constraint) for point in points for constraint in constraints]


class Walk:
    """Progress along one ray: it doubles its step until a point is outside, and then bisects."""

    def __init__(self, ray: Ray, space: Space) -> None:
        self.ray = ray
        self._space = space
        self.step = 0  # evaluations so far
        self._inside = 0.0
        self._outside = math.inf
        self._stride = 1.0
        self._trying = 1.0
        self.point: Floats | None = self._propose(1.0) if ray.direction.any() else ray.origin

    def _propose(self, wanted: float) -> Floats | None:
        ray = self.ray
        self._trying = self._space.cut(ray.origin, ray.direction, self._inside, wanted)
        if self._trying < wanted and self._trying - self._inside <= _NO_ROOM * wanted:
            return None
        point = self._space.along(ray.origin, ray.direction, self._trying)
        return None if np.array_equal(point, self._space.along(ray.origin, ray.direction, self._inside)) else point

    def record(self, inside: bool | None) -> None:
        """Take the answer at `point`; None is a screen or a failure, which ends the walk."""
        self.step += 1
        if inside:
            self._inside = self._trying
        else:
            self._outside = self._trying
        if inside is None or self._outside - self._inside < _NARROWEST_BRACKET or self.step >= self.ray.length:
            self.point = None
            return
        middle = (self._inside + self._outside) / 2
        wanted = min(self._inside + self._stride, middle) if inside else max(self._outside - self._stride, middle)
        self._stride *= 2
        self.point = self._propose(wanted)
