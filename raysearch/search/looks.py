"""Looks beyond an end, for accepted points that lie behind rejected ones.

Simulated outcomes change in steps, so the statistic and its critical value are jagged in θ. Where the boundary is
nearly flat, a point that is lucky in them can be accepted well beyond the others.
"""

import math
from collections.abc import Generator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from raysearch.search import options
from raysearch.search.ascent import Ascent, Standing
from raysearch.search.course import Course
from raysearch.search.history import History
from raysearch.search.local import LocalModel
from raysearch.search.rays import Ray
from raysearch.support.arrays import Floats

_DEVIATIONS_IN_A_MEDIAN = 1.48  # of absolute errors, under a normal law
_LEAST_LEVEL = 0.5
_TINY = 1e-9


class _Untested(NamedTuple):
    """Screened points, each under the constraint that is likeliest to reject it."""

    points: Floats
    values: Floats
    excess: Floats  # of the margin over its level
    deviations: Floats  # of that level


class _Noise(NamedTuple):
    """Of one constraint's gauge around a model's centre."""

    bias: float  # by which screens exceed the model, whose centre was chosen for its low screen
    of_screens: float  # the standard deviation of screens about that
    of_tests: float  # that of the level at which a test flips

    @property
    def whole(self) -> float:
        return math.hypot(self.of_screens, self.of_tests)

    @property
    def shown(self) -> float:
        """The share of its variance that a screen shows."""
        return self.of_screens**2 / (self.whole**2 + _TINY**2)

    @property
    def most_luck(self) -> float:
        """The most that is worth waiting for. Screens are cheaper than tests, so more is asked of them."""
        return math.sqrt(self.shown * options.SCREENS_LUCK**2 + (1 - self.shown) * options.TESTS_LUCK**2)

    def level(self, luck: float) -> float:
        """The modelled gauge that passes with so many deviations of luck."""
        return max(1 + min(luck, self.most_luck) * self.whole - self.bias, _LEAST_LEVEL)


class Looks:
    """Those of one end. Its *hope* is the gain that luck could bring, and the more hope, the more looks it gets."""

    def __init__(self, course: Course, ascent: Ascent) -> None:
        self._course = course
        self._ascent = ascent
        self._hopes: list[float] = []  # of each look since the end last moved
        self._ended_at = -math.inf  # the proven value when they last ended
        self.are_too_few = False  # luck counts for so much that they cannot vouch for the end

    def are_due(self, standing: Standing) -> bool:
        """Unless they have ended, and the end has not moved since."""
        return standing.proven > self._ended_at + standing.least

    def begin_again(self) -> None:
        """The end has moved."""
        self._hopes = []

    def look(self, model: LocalModel) -> Generator[list[Ray], History, list[Ray]]:
        """Screen points that would be inside with some luck. Returns a test, if any point has a fair chance."""
        _, _, proven, least = self._ascent.standing()
        noises = self._noises(model)
        if (stone := self._at_a_stepping_stone(model, proven, noises[model.nearest])) is not None:
            model, noises = stone, self._noises(stone)

        def gain_with(luck: float) -> float:
            point = self._lucky_point(model, noises, luck, options.LOOK_RADII[1])
            return 0.0 if point is None else float(self._ascent.target.expected(point) - proven) / least

        if (hope := gain_with(math.inf)) > options.LEAST_HOPE:
            lead = max(-gain_with(0.0), 0.0)  # that the end already owes to luck
            points = self._lucky_points(model, noises, hope, lead)
            points = [own for own in points if self._ascent.target.expected(own) > proven + least]
            found = yield self._course.screens(points)
            if len(found) and found.failed.all():  # they teach the model nothing, so the next would fail too
                self._ended_at = proven
                return []
        point = self._most_promising(proven, least)

        self._hopes.append(hope)
        # Luck in the tests counts for less, since it keeps the looks going for as long as some point is worth a test.
        weight = max(math.sqrt(noises[model.nearest].shown), options.WEIGHT_OF_TESTS)
        hope = float(np.median(self._hopes))
        wanted = options.LOOKS_FOR_HOPE * (weight * hope - options.LEAST_HOPE)
        if len(self._hopes) >= options.MOST_LOOKS or (len(self._hopes) >= wanted and point is None):
            self._ended_at = proven
            # Much of a lone margin's noise is in its rough critical value, so its hope says little of its luck.
            self.are_too_few = hope > options.MOST_HOPE and not model.is_rough
        return [] if point is None else [self._course.test(model, point)]

    def _at_a_stepping_stone(self, model: LocalModel, proven: float, noise: _Noise) -> LocalModel | None:
        """The model at the furthest point that is inside but for a random amount of noise. They lead along a ridge."""
        found = self._untested(proven)
        luck = self._course.rng.uniform(0, options.SCREENS_LUCK)
        is_near = found.excess < luck * np.hypot(found.deviations, noise.of_screens)
        if not is_near.any():
            return None
        return self._course.model(found.points[is_near][found.values[is_near].argmax()], model.frame)

    def _noises(self, model: LocalModel) -> dict[str, _Noise]:
        return {name: self._noise(model, name) for name in model.gauges}

    def _noise(self, model: LocalModel, constraint: str) -> _Noise:
        piece = self._course.piece
        gain = self._ascent.target.weights @ model.frame.axes
        ahead = model.point(options.AHEAD * gain / np.linalg.norm(gain))
        of_tests = float(piece.level(constraint).deviations(ahead[None])[0])

        points = piece.screens(constraint).rows.points
        steps = model.frame.steps(points - model.centre)
        near = np.argsort(np.linalg.norm(steps, axis=1), kind="stable")[: options.NOISE_NEIGHBOURS]
        modelled = [model.gauges[constraint].at(step) for step in steps[near]]
        errors = np.exp(piece.excess(constraint, points[near])) - modelled
        # The model's own misfit is smooth, so most of it drops out of the difference between neighbours.
        apart = cdist(steps[near], steps[near])
        jumps = errors - errors[np.where(apart > 0, apart, np.inf).argmin(axis=1)]
        of_screens = _DEVIATIONS_IN_A_MEDIAN * float(np.median(np.abs(jumps))) / math.sqrt(2)
        return _Noise(float(np.median(errors)), of_screens, of_tests)

    def _lucky_point(
        self, model: LocalModel, noises: Mapping[str, _Noise], luck: float, radius: float, tilt: Floats | float = 0.0
    ) -> Floats | None:
        """The furthest point that is inside with so much luck, in a direction that is off by `tilt`."""
        gain = self._ascent.target.weights @ model.frame.axes
        lenient = model.allowing({name: noise.level(luck) for name, noise in noises.items()})
        step = lenient.furthest(gain / np.linalg.norm(gain) + tilt, 1.0, radius)
        return None if step is None else model.point(step)

    def _lucky_points(self, model: LocalModel, noises: Mapping[str, _Noise], hope: float, lead: float) -> list[Floats]:
        """Points that need more or less luck. Tilts spread them over the directions in which the end is flat."""
        rng = self._course.rng
        dimension = len(model.centre)
        noise = noises[model.nearest]
        count = int(np.clip(noise.shown * hope, *options.LOOK_SCREENS))
        to_draw_level = noise.most_luck * lead / (lead + hope)
        least, most = np.maximum(options.AIMED_LUCK, np.add(options.FURTHER_LUCK, to_draw_level))
        lucks = rng.uniform(least, most, count)
        shortest, longest = np.log(options.LOOK_RADII)
        radii = np.exp(rng.uniform(shortest, longest, count))
        # On a ball, the loss from a tilt grows with its square.
        sizes = rng.uniform(0, options.TILT * math.sqrt(noise.whole / dimension), (count, 1))
        tilts = sizes * rng.standard_normal((count, dimension))
        points = (self._lucky_point(model, noises, *own) for own in zip(lucks, radii, tilts, strict=True))
        return [point for point in points if point is not None]

    def _most_promising(self, proven: float, least: float) -> Floats | None:
        """The point with the greatest gain times its chance of being accepted, if that is worth a test."""
        found = self._untested(proven + least)
        chances = ndtr(-found.excess / (found.deviations + _TINY))
        worth = np.where(chances >= ndtr(-options.TESTS_LUCK), chances * (found.values - proven), 0.0)
        price = np.clip(self._course.piece.test_size / options.SIZE_OF_A_DEAR_TEST, *options.WORTH_THE_CHANCE)
        return found.points[worth.argmax()] if worth.max(initial=0.0) > price * least else None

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
