"""An ascent: trust-region steps along the boundary towards one end, by screens alone."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from raysearch.search import options
from raysearch.search.course import Course
from raysearch.search.endpoints import Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.local import LocalModel
from raysearch.search.rays import Ray
from raysearch.search.status import width
from raysearch.search.subsearches import Subsearch
from raysearch.support.arrays import Floats

_RETREAT = 3  # a step whose screen failed is tried again, so many times shorter
_MOST_CAUTION = 0.1  # the furthest inside that a last correction aims


class Standing(NamedTuple):
    """How far an ascent has come."""

    point: Floats  # the incumbent
    value: float  # of the target there
    proven: float  # the furthest value at an accepted point
    least: float  # the least gain that counts


class _Trial(NamedTuple):
    radius: float
    point: Floats


class Ascent:
    """Its *incumbent* is the furthest point that seems inside, whichever end's screens found it.

    It is *quiet* once its steps leave the incumbent near where the slopes were probed.
    """

    def __init__(self, course: Course, target: Target) -> None:
        self.target = target
        self.frame = course.piece.frame
        self.model: LocalModel | None = None
        self.quiet_at: float | None = None  # the incumbent's value, if the last steps left it quiet
        self._course = course
        self._radius = 1.0
        self._probed_at: Floats | None = None
        self._has_first_slopes = target.is_linear  # those of the piece's own probes, which lack a quantity's
        self._margin_probes = list(options.MARGIN_PROBES)  # the lengths that are left of this sweep
        self._swept_from = -math.inf  # the incumbent's value when it began

    @property
    def is_rough(self) -> bool:
        """Whether a lone margin holds it."""
        return self.model is not None and self.model.is_rough

    def restart(self, frame: Frame) -> None:
        """Forget what held at the last incumbent, since there is now another, or a further constraint."""
        self.frame = frame
        self.quiet_at = None
        self._radius = max(self._radius, options.PROBE)
        self._probed_at = None
        self._has_first_slopes = False

    def standing(self) -> Standing:
        """As of the piece's latest evaluations."""
        course = self._course
        history = course.piece.history
        inside = course.piece.seems_inside(course.modelled, course.safety / 2)
        values = self.target.values(history)
        best = np.flatnonzero(inside)[values[inside].argmax()]
        least = course.precision * width(course.piece, self.target, values[inside], self.frame)
        return Standing(history.points[best], float(values[best]), float(values[history.accepted].max()), least)

    def _has_fresh_slopes(self, centre: Floats) -> bool:
        moved = math.inf if self._probed_at is None else float(self.frame.distances(centre - self._probed_at))
        return moved <= options.SLOPES_HOLD

    def due_probes(self, centre: Floats) -> list[Ray]:
        """Screens around `centre`, unless the slopes there are known."""
        if self._has_first_slopes or self._has_fresh_slopes(centre):
            return []
        self._probed_at = centre
        of_misses = float(np.clip(self._radius, options.SHORTEST_PROBE, options.PROBE))
        length = self._margin_probes[0] if self.is_rough else of_misses
        return self._course.probes(centre, self.frame, length, self.is_rough)

    def advance(self, probes: History) -> Generator[list[Ray], History, bool]:
        """Fit the model, and step. Returns False if there is no model to be had."""
        course = self._course
        centre, value, _, least = self.standing()
        if not course.is_screened(centre):
            probes = yield course.screens([centre]) + self.due_probes(centre)
        growth = options.MARGIN_GROWTH if self.is_rough else options.GROWTH
        if (model := course.model(centre, self.frame, probes, growth)) is None or value == -math.inf:
            self.quiet_at = value
            return False
        self.model = model
        self.frame = model.frame
        self.target = course.linear_at(self.target, model)
        if self.is_rough:
            self._radius = max(self._radius, self._margin_probes[0])  # a shorter step's gain is lost in the noise
            if model.stretch.min() < 1 / options.ABOUT_RIGHT:
                self._probed_at = None  # the probes lie far outside the new frame, and say little of slopes within it
        yield from self._step(model, value, least)
        return True

    def _step(self, model: LocalModel, value: float, least: float) -> Subsearch:
        """Try steps of several lengths, and set the trust radius by the one that does best."""
        gain = self.target.weights @ model.frame.axes
        steps = self._steps(model, gain, least)
        promise = max((float(gain @ step) for step in steps), default=math.inf)
        trials = [_Trial(float(np.linalg.norm(step)), model.point(step)) for step in steps if gain @ step > least / 2]
        tried = yield from self._corrected(model, trials, least)

        now = self.standing()
        if now.value > value and (tried.points == now.point).all(axis=1).any():
            self._radius = max(float(model.frame.distances(now.point - model.centre)), options.LEAST_RADIUS)
        elif now.value <= value and promise > options.SMALL_PROMISE * least:
            self._radius = max(min(self._radius, 1.0), options.LEAST_RADIUS) * options.RADII[0]
        self._has_first_slopes = False
        self.quiet_at = None
        if self._has_fresh_slopes(now.point):
            if self.is_rough and self._change_margin_probes(now):
                self._probed_at = None
            else:
                self.quiet_at = now.value

    def _change_margin_probes(self, now: Standing) -> bool:
        """Take the next length, or sweep through them all again if the last sweep gained much. False if neither."""
        if len(self._margin_probes) > 1:
            del self._margin_probes[0]
            return True
        if now.value <= self._swept_from + options.NEAR_ENOUGH * now.least:
            return False
        self._margin_probes = list(options.MARGIN_PROBES)
        self._swept_from = now.value
        return True

    def _steps(self, model: LocalModel, gain: Floats, least: float) -> list[Floats]:
        """One for each radius. A frame can be tiny beside the region, so radii grow until a step's gain counts."""
        steps: list[Floats] = []
        for multiple in options.RADII + options.FURTHER_RADII:
            if multiple in options.FURTHER_RADII and (not steps or gain @ steps[-1] > least):
                break
            radius = multiple * self._radius
            if (step := model.furthest(gain, math.exp(-self._course.safety), radius)) is not None:
                steps.append(step)
                if np.linalg.norm(step) < 0.99 * radius:
                    break  # a longer radius would give the same step
        return steps

    def _corrected(
        self, model: LocalModel, trials: list[_Trial], least: float
    ) -> Generator[list[Ray], History, History]:
        """Screen the steps, and correct each by a model at the point that it reached. Returns all the screens."""
        course = self._course
        tried = found = yield course.screens([trial.point for trial in trials])
        for correction in range(1, options.CORRECTIONS + 1):
            reached = zip(trials, found.points[:: len(course.constraints)], strict=False)
            is_last = correction == options.CORRECTIONS
            corrected = (self._correct(model, trial.radius, point, least, is_last) for trial, point in reached)
            trials = self._furthest(list(filter(None, corrected)), least)
            found = yield course.screens([trial.point for trial in trials])
            tried = tried.joined(found)
        return tried

    def _correct(self, model: LocalModel, radius: float, point: Floats, least: float, is_last: bool) -> _Trial | None:
        """A step from `point` to the boundary, of at most half the length of that which led there."""
        if (there := self._course.model(point, self.frame)) is None:
            return _Trial(radius / _RETREAT, model.point(model.frame.steps(point - model.centre) / _RETREAT))
        safety = self._course.safety
        error = there.gauge(np.zeros(len(point))) - math.exp(-safety / 2)
        # The correction will itself be a little off, so the last aims inside by a share of the error.
        caution = np.clip(error / 2, 0.0, _MOST_CAUTION) if is_last else 0.0
        gain = self.target.weights @ there.frame.axes
        step = there.furthest(gain, math.exp(-safety - caution), radius / 2)
        is_useful = step is not None and (error > 0 or gain @ step > least / 2)
        return _Trial(radius / 2, there.point(step)) if step is not None and is_useful else None

    def _furthest(self, trials: list[_Trial], least: float) -> list[_Trial]:
        """The few that go furthest, if they would pass the incumbent."""
        if not trials:
            return []
        to_pass = self.standing().value + least / 2
        useful = [trial for trial in trials if self.target.expected(trial.point) > to_pass]
        return sorted(useful, key=lambda trial: -self.target.expected(trial.point))[: options.CORRECTED]
