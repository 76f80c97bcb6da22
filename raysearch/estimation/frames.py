"""Coordinates in which a unit step moves the moments by about one standard deviation, whatever the data's units."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raysearch.estimation.projection import Walls
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_DIFFERENCE = 1e-5  # the step that finds a condition's slope
_CLEARANCE = 1e-6  # from a condition, so that rounding cannot take a step past it
_TOUCHING, _NO_WALL = 1e-3, 1e100  # steps away
_PROJECTIONS = 8  # on the tangent planes of a curved condition
_MOST_STRETCH = 1e7  # of an axis along which nothing changes, in steps of its parameter alone
_MOST_TRIES = 30
_BIGGEST_JUMP = 1e3
_ABOUT_ONE = 3.0

# From a point to a vector in standard deviations, or to None where that cannot be computed
Function = Callable[[Floats], Floats | None]


class Frame:
    """Around a feasible `point`, a step h is the change `axes @ h` in the parameters."""

    def __init__(self, space: Space, point: Floats, axes: Floats) -> None:
        self.space = space
        self.point = point
        self.axes = axes
        self.lengths = np.linalg.norm(axes, axis=1)  # the most that a unit step changes each parameter

    @functools.cached_property
    def inverse(self) -> Floats:
        """Of the axes. Their rows are brought to one size first, since units can differ by many powers of ten."""
        return np.linalg.inv(self.axes / self.lengths[:, None]) / self.lengths

    @functools.cached_property
    def bounds(self) -> Walls:
        """The walls that are the parameters' own bounds."""
        units = self.axes / self.lengths[:, None]
        room = np.concatenate(
            [(self.space.upper - self.point) / self.lengths, (self.point - self.space.lower) / self.lengths]
        )
        return Walls(np.vstack([units, -units])[room < _NO_WALL], room[room < _NO_WALL])

    @functools.cached_property
    def walls(self) -> Walls:
        """The bounds, and the tangent planes of the model's conditions."""
        space = self.space
        if not (slack := space.slack(self.point)).size:
            return self.bounds
        moved = np.clip(self.point + _DIFFERENCE * self.axes.T, space.lower, space.upper)
        falls = (slack - np.array([space.slack(other) for other in moved])).T / _DIFFERENCE
        sizes = np.linalg.norm(falls, axis=1)
        is_wall = np.isfinite(sizes) & (np.abs(slack) < _NO_WALL * sizes)
        normals = np.vstack([self.bounds.normals, falls[is_wall] / sizes[is_wall, None]])
        return Walls(normals, np.append(self.bounds.room, slack[is_wall] / sizes[is_wall] - _CLEARANCE))

    @property
    def is_walled(self) -> bool:
        """Whether the point touches a wall."""
        return bool((self.walls.room < _TOUCHING).any())

    def steps_to(self, points: Floats) -> Floats:
        """The steps that reach these points, which are rows."""
        return (points - self.point) @ self.inverse.T

    def reach(self, step: Floats) -> Floats:
        """The feasible point nearest to where the step leads."""
        space = self.space
        step = self.walls.nearest(step)[0]
        point = self._within_bounds(self.point + self.axes @ step, step)
        for _ in range(_PROJECTIONS):
            if (space.slack(point) >= 0).all():
                return point
            correction = Frame(space, point, self.axes).walls.nearest(np.zeros(len(step)))[0]
            point = self._within_bounds(point + self.axes @ correction, step)
        return space.towards(self.point, point)

    def _within_bounds(self, point: Floats, step: Floats) -> Floats:
        """A step that ends at a bound lands on it exactly, despite rounding."""
        dust = 1e-11 * self.lengths * np.linalg.norm(step)
        lower = self.space.lower
        upper = self.space.upper
        return np.where(point <= lower + dust, lower, np.where(point >= upper - dust, upper, point))

    def slopes(self, function: Function, centre: Floats, length: float, both_ways: bool) -> tuple[Floats, Floats]:
        """The function's slopes as (entries, axes), and how far it bends along each axis, from probes of this `length`.

        `centre` is its value at the point. A probe that would leave the feasible set slides along its edge.
        """
        count = len(self.point)
        points = np.tile(self.point, (2, count, 1))
        changes = np.zeros((2, count, len(centre)))
        for axis, step in enumerate(length * np.eye(count)):
            # How far each of the two probes would pass a wall
            trespass = [(sign * self.walls.normals @ step - self.walls.room).max(initial=0.0) for sign in (1, -1)]
            for side in (0, 1) if trespass[0] <= trespass[1] else (1, 0):
                point = self.reach(-step if side else step)
                if (value := function(point)) is not None:
                    points[side, axis], changes[side, axis] = point, value - centre
                    if not both_ways and not trespass[side]:
                        break
        steps = self.steps_to(points.reshape(2 * count, count))
        effects = changes.reshape(2 * count, -1)
        slopes = np.linalg.solve(steps.T @ steps + 1e-10 * length**2 * np.eye(count), steps.T @ effects)
        bends = np.linalg.norm(effects - steps @ slopes, axis=1).reshape(2, count).mean(axis=0)
        return np.asarray(slopes.T, dtype=np.float64), bends

    def reshaping(self, slopes: Floats, bends: Floats, units: Floats, most: float) -> tuple[Floats, Floats]:
        """The matrix that `axes` should be multiplied by, and the factors by which they need stretching.

        A unit step should change the function by 1, and bend it by no more. No axis grows by more than the factor
        `most`, or beyond a parameter's range. `units` are the parameters' `unit_steps`.
        """
        longest = np.minimum(_MOST_STRETCH * units, self.space.upper - self.space.lower)
        limited = self.axes / longest[:, None]
        metric = slopes.T @ slopes + np.diag(bends**2) + limited.T @ limited
        sizes, directions = np.linalg.eigh(metric)
        wanted = 1 / np.sqrt(np.maximum(sizes, 1e-30))
        stretching = directions * np.minimum(wanted, most)

        # Principal axes keep a long, flat direction in one axis. Spread over all, it would spoil every probe.
        shape, _, rotation = np.linalg.svd(self.axes @ stretching / units[:, None])
        signs = np.sign(shape[np.abs(shape).argmax(axis=0), np.arange(len(units))])
        return stretching @ rotation.T * signs, wanted


def unit_steps(space: Space, point: Floats, function: Function, centre: Floats) -> Floats:
    """For each parameter, a change in it alone that changes the function by about 1 from its value `centre`."""
    return np.array([_unit_step(space, point, place, function, centre) for place in range(len(point))])


def _unit_step(space: Space, point: Floats, place: int, function: Function, centre: Floats) -> float:
    """If there is no such change, it is a first guess at one."""
    room_above = space.upper[place] - point[place]
    room_below = point[place] - space.lower[place]
    direction = np.eye(len(point))[place] * (1 if room_above >= room_below else -1)
    room = max(room_above, room_below) / 2
    step = guess = min(float(replace(space, start=point).first_steps()[place]), room)
    too_short = 0.0
    too_long = math.inf
    for _ in range(_MOST_TRIES):
        moved = point + step * direction
        value = function(moved) if space.feasible(moved) else None
        change = _BIGGEST_JUMP if value is None else float(np.linalg.norm(value - centre))
        if change < _ABOUT_ONE and (change > 1 / _ABOUT_ONE or step == room):
            return step
        too_short, too_long = (step, too_long) if change < 1 else (too_short, step)
        if too_long < 2 * too_short:  # the function jumps
            return too_short if value is None else too_long
        step = min(step / np.clip(change, 1 / _BIGGEST_JUMP, _BIGGEST_JUMP), room)
        if not too_short < step < too_long:
            step = math.sqrt(too_short * too_long)
        if step > 1e30 * guess:
            break
    return guess
