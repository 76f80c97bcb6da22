"""Looks beyond an end, for accepted points that lie behind rejected ones.

Simulated outcomes change in steps, so the statistic and its critical value are jagged in θ. Where the boundary is
nearly flat, a point that is lucky in them can be accepted well beyond the others.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raysearch.search import options
from raysearch.search.ascent import Ascent, Standing
from raysearch.search.course import Course
from raysearch.search.history import History
from raysearch.search.local import LocalModel
from raysearch.search.rays import Ray
from raysearch.support.arrays import Floats

_DEVIATIONS_IN_A_MEDIAN = 1.48  # of absolute errors, under a normal law
_TINY = 1e-9


class _Untested(NamedTuple):
    """Screened points, each under the constraint that is likeliest to reject it."""

    points: Floats
    values: Floats
    excess: Floats  # of the margin over its level
    deviations: Floats  # of that level


class _Noise(NamedTuple):
    """Of the gauge around a model's centre."""

    bias: float  # by which screens exceed the model, whose centre was chosen for its low screen
    of_screens: float  # the standard deviation of screens about that
    of_tests: float  # that of the level at which a test flips

    @property
    def whole(self) -> float:
        return math.hypot(self.of_screens, self.of_tests)

    @property
    def most_luck(self) -> float:
        """The most that is worth waiting for. Screens are cheaper than tests, so more is asked of them."""
        return math.hypot(options.SCREENS_LUCK * self.of_screens, options.TESTS_LUCK * self.of_tests)


class Looks:
    """Those of one end. Its *hope* is the gain that luck could bring, and the more hope, the more looks it gets."""

    def __init__(self, course: Course, ascent: Ascent) -> None:
        self._course = course
        self._ascent = ascent
        self._hopes: list[float] = []  # of each look since the end last moved
        self._ended_at = -math.inf  # the proven value when they last ended

    @property
    def _wanted(self) -> float:
        """How many looks its hope calls for."""
        return 1 + options.LOOKS_FOR_HOPE * (float(np.median(self._hopes or [0.0])) - options.NEAR_ENOUGH)

    @property
    def are_too_few(self) -> bool:
        """Whether luck counts for so much that the looks which are allowed cannot vouch for the end."""
        return self._wanted > options.MOST_LOOKS

    def are_due(self, standing: Standing) -> bool:
        """Unless they have ended, and the end has not moved since."""
        return standing.proven > self._ended_at + standing.least

    def begin_again(self) -> None:
        """The end has moved."""
        self._hopes = []

    def look(self, model: LocalModel) -> Generator[list[Ray], History, list[Ray]]:
        """Screen points that would be inside with some luck. Returns a test, if any point has a fair chance."""
        _, _, proven, least = self._ascent.standing()
        model = self._at_a_stepping_stone(model, proven)
        noise = self._noise(model)
        luckiest = self._lucky_point(model, noise.most_luck - noise.bias, options.LOOK_RADII[1])
        hope = 0.0 if luckiest is None else float(self._ascent.target.expected(luckiest) - proven) / least
        if hope > options.NEAR_ENOUGH:
            points = self._lucky_points(model, noise, hope)
            yield self._course.screens([own for own in points if self._ascent.target.expected(own) > proven + least])
        point = self._most_promising(proven, least)

        self._hopes.append(hope)
        if len(self._hopes) >= options.MOST_LOOKS or (len(self._hopes) >= self._wanted and point is None):
            self._ended_at = proven
        return [] if point is None else [self._course.test(model, point)]

    def _at_a_stepping_stone(self, model: LocalModel, proven: float) -> LocalModel:
        """The model at the furthest point that is inside but for a random amount of noise. They lead along a ridge."""
        found = self._untested(proven)
        luck = self._course.rng.uniform(0, options.SCREENS_LUCK)
        is_near = found.excess < luck * np.hypot(found.deviations, self._noise(model).of_screens)
        if not is_near.any():
            return model
        return self._course.model(found.points[is_near][found.values[is_near].argmax()], model.frame) or model

    def _noise(self, model: LocalModel) -> _Noise:
        course = self._course
        gain = self._ascent.target.weights @ model.frame.axes
        ahead = model.point(options.AHEAD * gain / np.linalg.norm(gain))
        of_tests = max(float(course.piece.level(name).deviations(ahead[None])[0]) for name in course.modelled)

        points = course.piece.screens(course.constraints[0]).rows.points
        steps = model.frame.steps(points - model.centre)
        near = np.argsort(np.linalg.norm(steps, axis=1), kind="stable")[: options.NOISE_NEIGHBOURS]
        errors = np.exp(course.excess(points[near])) - [model.gauge(step) for step in steps[near]]
        if not len(errors := errors[np.isfinite(errors)]):
            return _Noise(0.0, 0.0, of_tests)
        bias = float(np.median(errors))
        return _Noise(bias, _DEVIATIONS_IN_A_MEDIAN * float(np.median(np.abs(errors - bias))), of_tests)

    def _lucky_point(self, model: LocalModel, luck: float, radius: float, tilt: Floats | float = 0.0) -> Floats | None:
        """The furthest point if the gauge could be higher by `luck`, in a direction that is off by `tilt`."""
        gain = self._ascent.target.weights @ model.frame.axes
        step = model.furthest(gain / np.linalg.norm(gain) + tilt, 1 + luck, radius)
        return None if step is None else model.point(step)

    def _lucky_points(self, model: LocalModel, noise: _Noise, hope: float) -> list[Floats]:
        """Points that need more or less luck. Tilts spread them over the directions in which the end is flat."""
        rng = self._course.rng
        dimension = len(model.centre)
        shown = noise.of_screens**2 / (noise.whole**2 + _TINY)  # the share of the luck that a screen shows
        count = int(np.clip(shown * hope, *options.LOOK_SCREENS))
        fewest, most = np.multiply(options.AIMED_LUCK, noise.whole)
        lucks = rng.uniform(fewest, min(most, noise.most_luck), count) - noise.bias
        radii = np.exp(rng.uniform(*map(math.log, options.LOOK_RADII), size=count))
        # On a ball, the loss from a tilt grows with its square.
        sizes = rng.uniform(0, options.TILT * math.sqrt(noise.whole / dimension), (count, 1))
        tilts = sizes * rng.standard_normal((count, dimension))
        points = (self._lucky_point(model, *own) for own in zip(lucks, radii, tilts, strict=True))
        return [point for point in points if point is not None]

    def _most_promising(self, proven: float, least: float) -> Floats | None:
        """The point with the greatest gain times its chance of being accepted, if that is worth a test."""
        found = self._untested(proven + least)
        chances = ndtr(-found.excess / (found.deviations + _TINY))
        worth = np.where(chances >= ndtr(-options.TESTS_LUCK), chances * (found.values - proven), 0.0)
        return found.points[worth.argmax()] if worth.max(initial=0.0) > options.WORTH_THE_CHANCE * least else None

    def _untested(self, beyond: float) -> _Untested:
        course = self._course
        history = course.piece.history
        rows = course.piece.screens(course.constraints[0]).rows
        values = self._ascent.target.values(rows)
        is_wanted = (values > beyond) & ~np.isin(rows.key, history.key[history.rejected | history.failed])
        points = rows.points[is_wanted]
        excess = np.array([course.piece.excess(name, points) for name in course.modelled])
        deviations = np.array([course.piece.level(name).deviations(points) for name in course.modelled])
        binding = (excess / (deviations + _TINY)).argmax(axis=0), np.arange(len(points))
        return _Untested(points, values[is_wanted], excess[binding], deviations[binding])
