"""Coordinates in which the region is about a unit ball, and the feasible set as seen in them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from raysearch.search.space import Space
from raysearch.solvers.cones import Ball, best_step
from raysearch.support.arrays import Floats

_DIFFERENCE = 1e-5  # the step that finds a condition's slope
_CLEARANCE = 1e-6  # a solver's last digits must neither keep a point off its bound nor take it past a condition
_PROJECTIONS = 4  # on the tangent planes of a curved condition
_SINGULAR = 1e-15  # an axis this much shorter than the longest is lost to rounding


@dataclass(frozen=True)
class Frame:
    """A step z in the frame is the change `axes @ z` in the parameters."""

    axes: Floats

    @functools.cached_property
    def lengths(self) -> Floats:
        """The most that a unit step can change each parameter."""
        return np.linalg.norm(self.axes, axis=1)

    @property
    def lengths_alone(self) -> Floats:
        """How far a unit step changes each parameter if it changes no other."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    @functools.cached_property
    def inverse(self) -> Floats:
        """Of the axes. Their rows are brought to one size first, since units can differ by many powers of ten."""
        return np.linalg.pinv(self.axes / self.lengths[:, None], rcond=_SINGULAR) / self.lengths

    def steps(self, changes: Floats) -> Floats:
        """The steps that make these changes of the parameters, which are on the last axis."""
        return changes @ self.inverse.T

    def distances(self, changes: Floats) -> Floats:
        """The lengths of those steps."""
        return np.linalg.norm(self.steps(changes), axis=-1)

    def scatter(self, count: int, radii: tuple[float, float], rng: np.random.Generator) -> Floats:
        """Changes of the parameters in random directions, with lengths spread evenly in the logarithm."""
        steps = rng.standard_normal((count, len(self.axes)))
        lengths = np.exp(rng.uniform(math.log(radii[0]), math.log(radii[1]), count))
        return (steps * (lengths / np.linalg.norm(steps, axis=1))[:, None]) @ self.axes.T

    def condition_limits(self, space: Space, point: Floats) -> tuple[Floats, Floats]:
        """The model's conditions near `point`, as unit normals and room: a step z needs normals @ z ≤ room."""
        slack = space.slack(point)
        if not slack.size:
            return np.empty((0, len(point))), slack
        moved = [np.clip(point + _DIFFERENCE * axis, space.lower, space.upper) for axis in self.axes.T]
        normals = (slack - np.array([space.slack(other) for other in moved])).T / _DIFFERENCE
        sizes = np.linalg.norm(normals, axis=1)
        usable = np.isfinite(sizes) & (sizes > 0)
        return normals[usable] / sizes[usable, None], slack[usable] / sizes[usable]

    def limits(self, space: Space, point: Floats) -> tuple[Floats, Floats]:
        """The bounds and the model's conditions near `point`, in the form of `condition_limits`."""
        normals, room = self.condition_limits(space, point)
        unit = self.axes / self.lengths[:, None]
        bounds = np.concatenate([space.upper - point, point - space.lower]) / np.tile(self.lengths, 2)
        return np.vstack([unit, -unit, normals]), np.concatenate([bounds, room - _CLEARANCE])

    def nearest(self, space: Space, origin: Floats, wanted: Floats) -> Floats:
        """The feasible point nearest to `wanted`, or else one on the way there from the feasible `origin`."""
        reach = float(self.distances(wanted - origin))
        close = _CLEARANCE * min(reach, 1.0) * self.lengths_alone
        for _ in range(_PROJECTIONS):
            wanted = np.where(np.abs(wanted - space.lower) < close, space.lower, wanted)
            wanted = np.where(np.abs(wanted - space.upper) < close, space.upper, wanted)
            if space.feasible(wanted):
                break
            inside = np.clip(wanted, space.lower, space.upper)
            normals, room = self.limits(space, inside)
            room = room - normals @ self.steps(wanted - inside)
            step = best_step(np.zeros(len(origin)), 1.0, Ball(2 * reach, normals[room < reach], room[room < reach]))
            if step is None:
                break
            wanted = wanted + self.axes @ step
        return space.towards(origin, wanted)
