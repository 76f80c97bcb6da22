"""Coordinates in which the region is about a unit ball, and the feasible set as seen in them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_DIFFERENCE = 1e-5  # the step that finds a condition's slope
_CLEARANCE = 1e-6  # how far inside a curved condition a projection aims
_PROJECTIONS = 6
_ON_A_BOUND = 1e-9  # a solver's last digits must not keep a point off its bound
_SINGULAR = 1e-15  # an axis this much shorter than the longest is lost to rounding
_NNLS_STEPS_A_LIMIT = 50
_INFEASIBLE = 1e-14  # a smaller residual says that no step meets all the limits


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
        return 1 / np.linalg.norm(self._inverse, axis=0)

    @functools.cached_property
    def _inverse(self) -> Floats:
        # Rows are brought to one size first, since parameters' units can differ by many powers of ten.
        return np.linalg.pinv(self.axes / self.lengths[:, None], rcond=_SINGULAR) / self.lengths

    def steps(self, changes: Floats) -> Floats:
        """The steps that make these changes of the parameters, which are on the last axis."""
        return changes @ self._inverse.T

    def distances(self, changes: Floats) -> Floats:
        """The lengths of those steps."""
        return np.linalg.norm(self.steps(changes), axis=-1)

    def scatter(self, count: int, radii: tuple[float, float], rng: np.random.Generator) -> Floats:
        """Changes of the parameters in random directions, with lengths spread evenly in the logarithm."""
        steps = rng.standard_normal((count, len(self.axes)))
        lengths = np.exp(rng.uniform(np.log(radii[0]), np.log(radii[1]), count))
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
        normals = np.vstack([unit, -unit, normals])
        bounds = np.concatenate([space.upper - point, point - space.lower]) / np.tile(self.lengths, 2)
        room = np.concatenate([bounds, room - _CLEARANCE])
        return normals[np.isfinite(room)], room[np.isfinite(room)]

    def nearest(self, space: Space, origin: Floats, wanted: Floats) -> Floats:
        """The feasible point nearest to `wanted`, or else one on the way there from the feasible `origin`."""
        for _ in range(_PROJECTIONS):
            if space.feasible(wanted):
                break
            inside = np.clip(wanted, space.lower, space.upper)
            normals, room = self.limits(space, inside)
            wanted = wanted + self.axes @ _shortest_step(normals, room - normals @ self.steps(wanted - inside))
            wanted = np.clip(wanted, space.lower, space.upper)
        close = _ON_A_BOUND * self.lengths
        wanted = np.where(wanted - space.lower < close, space.lower, wanted)
        return space.towards(origin, np.where(space.upper - wanted < close, space.upper, wanted))


def _shortest_step(normals: Floats, room: Floats) -> Floats:
    """The shortest z with normals @ z ≤ room, by Lawson and Hanson's reduction to non-negative least squares."""
    size = -room.min(initial=0.0)
    if not size:
        return np.zeros(normals.shape[1])
    system, target = -np.vstack([normals.T, room / size]), np.eye(normals.shape[1] + 1)[-1]
    residual = system @ nnls(system, target, maxiter=_NNLS_STEPS_A_LIMIT * len(room))[0] - target
    return -size * residual[:-1] / residual[-1] if abs(residual[-1]) > _INFEASIBLE else np.zeros(normals.shape[1])
