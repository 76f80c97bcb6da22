"""Scouts: further approaches to an end. A region that is not convex can have several horns that point the same way."""

import numpy as np

from raysearch.search import options
from raysearch.search.ascent import Ascent
from raysearch.search.course import Course
from raysearch.search.frame import Frame
from raysearch.search.history import History, keys_of
from raysearch.search.pieces import Tip
from raysearch.search.subsearches import Subsearch
from raysearch.support.arrays import Floats

_WHOLE_STEP = 0.9  # a step that uses this share of its radius is held back by that, and not by the boundary


class Scouts:
    """Those of one end. They start where other ends stand, since the slopes are known there."""

    def __init__(self, course: Course, ascent: Ascent) -> None:
        self._course = course
        self._ascent = ascent
        self._starts: list[Tip] | None = None
        self._paths: list[Floats] = []  # points from which it is known where a scout would go

    def are_due(self) -> bool:
        """Whether any is left to send. The first call chooses them."""
        if self._starts is None:
            self._starts = self._furthest_tips()
        return bool(self._starts)

    def _furthest_tips(self) -> list[Tip]:
        """Those that go furthest this way, and are near neither the end nor each other."""
        ascent = self._ascent
        piece = self._course.piece
        end, value, _, least = ascent.standing()
        by_key = dict(zip(piece.history.key.tolist(), ascent.target.values(piece.history).tolist(), strict=True))
        tips = list(piece.tips.values())
        values = np.array([by_key.get(keys_of(tip.point[None])[0], -np.inf) for tip in tips])
        lowest = value - options.SCOUTS_START_WITHIN * least / self._course.precision
        chosen: list[Tip] = []
        for place in np.argsort(-values, kind="stable"):
            taken = [end, *(tip.point for tip in chosen)]
            if values[place] > lowest and _distance(ascent.frame, tips[place].point, taken) >= options.SAME_HORN:
                chosen.append(tips[place])
        return chosen[: options.SCOUTS]

    def send(self) -> Subsearch:
        """The next one. If it passes the incumbent, the ascent goes on from there."""
        assert self._starts
        self._paths.append(self._ascent.standing().point)
        scout = _Scout(self._course, self._ascent, self._starts.pop(0))
        yield from scout.walk(self._paths)
        self._paths += scout.path


def _distance(frame: Frame, point: Floats, others: list[Floats]) -> float:
    return float(frame.distances(point - np.array(others)).min())


class _Scout:
    """It takes one screen for a step, and need not stay inside, so it costs a fraction of an ascent."""

    def __init__(self, course: Course, ascent: Ascent, start: Tip) -> None:
        self.path: list[Floats] = []
        self._course = course
        self._ascent = ascent
        self._end = end = ascent.standing()
        self._point, self._frame = start
        self._radius = min(options.SCOUT_RADII[1], _distance(start.frame, start.point, [end.point]))
        # One that starts near the end looks for a horn that is near too.
        self._scale = min(1.0, _distance(ascent.frame, start.point, [end.point]) / options.WHOLLY_APART)
        self._probings = 0
        self._bad_steps = 0  # in a row

    def walk(self, paths: list[Floats]) -> Subsearch:
        """Head for the end, until it passes the incumbent, joins one of the `paths` or stops short."""
        course = self._course
        least = self._end.least
        goal = self._end.value + options.BEYOND * least
        probes: History | None = None
        for _ in range(options.SCOUT_STEPS):
            if (model := course.model(self._point, self._frame, probes, options.GROWTH)) is None:
                return
            self._frame = model.frame
            target = course.linear_at(self._ascent.target, model)
            if (step := model.furthest(target.weights @ model.frame.axes, 1.0, self._radius)) is None:
                return
            wanted = model.point(step)
            if _distance(self._ascent.frame, wanted, paths) < self._scale * options.SAME_HORN:
                return

            length = float(np.linalg.norm(step))
            lack = float(goal - target.expected(wanted))
            is_spent = self._is_spent(length, float(target.expected(wanted) - target.expected(self._point)), lack)
            if probes is None and self._needs_slopes(is_spent, lack):
                self._probings += 1
                self._bad_steps = 0
                reach = options.MARGIN_PROBES[1] if model.is_rough else options.SHORTEST_PROBE
                probes = yield course.probes(self._point, model.frame, reach, model.is_rough)
                continue
            if is_spent:
                return

            if lack < -options.BEYOND * least:  # to pass is enough, and a point well inside is likelier to
                safer = course.deepest_at(model, target, goal - lack / 3, length)
                wanted = wanted if safer is None else safer
            probes = None
            yield course.screens([wanted])
            if self._ascent.standing().value > self._end.value + least:
                self._ascent.restart(model.frame)
                return
            self._move(wanted, length)

    def _is_spent(self, length: float, gain: float, lack: float) -> bool:
        """Whether the boundary holds it, and its steps are too small to make up what it lacks."""
        is_small = abs(gain) < max(lack / options.STEPS_TO_CATCH_UP, options.BEYOND * self._end.least)
        return lack > 0 and is_small and length < _WHOLE_STEP * self._radius

    def _needs_slopes(self, is_spent: bool, lack: float) -> bool:
        """Whether it is so close that old slopes may be all that keeps it from passing."""
        is_close = lack < options.SCOUTS_PROBE_WITHIN * self._end.least / self._course.precision
        return is_close and self._probings < options.SCOUT_PROBINGS and (is_spent or self._bad_steps >= 2)

    def _move(self, point: Floats, length: float) -> None:
        """Go to a point that has been screened, unless it is far outside, and set the radius by the step's error."""
        before, error = self._course.excess(np.array([self._point, point]))
        is_bad = error > options.BAD_STEP
        self._bad_steps = self._bad_steps + 1 if is_bad else 0
        if error > max(options.FAILED_STEP, before):
            self._radius = length / 3
            return
        self._point = point
        self._radius = max(length / 2 if is_bad else 2 * length, self._scale * options.SCOUT_RADII[0])
        if not is_bad:
            self.path.append(point)
