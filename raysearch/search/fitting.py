"""Fitting the moments by Gauss-Newton steps. This finds a first point, and the region's scale and shape around it."""

import math
from collections.abc import Callable, Generator

import numpy as np

from raysearch.moments.misses import Misses, gauge
from raysearch.search import tuning
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.linear import Linear, probe_points, squared_misses
from raysearch.search.rays import Ray
from raysearch.search.space import Space
from raysearch.search.subsearches import Subsearch
from raysearch.support.arrays import Floats

_ABOUT_RIGHT = 2.5  # a frame whose axes change by less than this factor
_UNLIMITED = 1e3  # a radius, in gauges, that leaves the least-squares step whole
_RUNG = 4  # the ratio between neighbours on tuning.STEP_LADDER


class Fit:
    """One descent. `point`, `misses` and `frame` are the best so far; `misses` is None if the start failed."""

    def __init__(self, space: Space, start: Floats, frame: Frame, aim: str, piece: int) -> None:
        self.point, self.frame, self.aim, self.piece = start, frame, aim, piece
        self.misses: Misses | None = None
        self.model: Linear | None = None  # the latest, at or near `point`
        self._space = space
        self._growth, self._grew, self._radius = tuning.FIRST_GROWTH, False, math.inf
        self._tests: list[Ray] = []  # to go along with the next probes
        self._accepted = False

    @property
    def gauge(self) -> float:
        """About 1 on the boundary."""
        return math.inf if self.misses is None else gauge(*self.misses)

    def _screens(self, points: list[Floats]) -> list[Ray]:
        return [Ray.at(point, self.aim, screens=True, piece=self.piece, moments=True) for point in points]

    def _linearize(self) -> Generator[list[Ray], History, tuple[Linear, History, bool] | None]:
        """The model at `point`, its probes, and whether the frame was already about right."""
        points = probe_points(self._space, self.point, self.frame, tuning.PROBE_STEP)
        tests, self._tests = self._tests, []
        probes = yield tests + self._screens(points if self.misses is not None else [self.point, *points])
        self._accepted |= bool(probes.accepted.any())
        probes = probes[len(tests) :]
        if self.misses is None and len(probes):
            self.misses, probes = probes.misses[0], probes[1:]
        if self.misses is None:
            return None
        self.model = model = Linear.fit(self._space, self.point, self.misses, self.frame, probes, self._growth)
        shrank, grew = model.stretch[0] < 1 / _ABOUT_RIGHT, model.stretch[1] > _ABOUT_RIGHT
        if shrank and self._grew:  # it jumped from a plateau over a cliff, and would do so again
            self._growth = max(math.sqrt(self._growth), tuning.USUAL_GROWTH)
        self.frame, self._grew = model.frame, bool(grew)
        return model, probes, not (grew or shrank) or self._growth <= tuning.USUAL_GROWTH

    def measure(self) -> Subsearch:
        """Learn the frame at `point`, without moving."""
        for _ in range(tuning.MOST_FIT_STEPS):
            found = yield from self._linearize()
            if found is None or found[2]:
                return

    def find_accepted(
        self, tests_moments: bool, gives_up: Callable[["Fit"], bool] = lambda _: False, eager: bool = True
    ) -> Subsearch:
        """Descend, and test the best point. If `eager`, also test the first that seems inside, to have one early.

        A test of transport alone has no use for a better fit, so its descent ends with any accepted point.
        """
        tested: list[Floats] = []

        def is_over() -> bool:
            if eager and not tested and self.gauge < tuning.SEEMS_INSIDE and not gives_up(self):
                tested.append(self.point)
                self._tests = [Ray.at(self.point, self.aim, piece=self.piece, moments=tests_moments)]
            return gives_up(self) or (self._accepted and not tests_moments)

        yield from self._descend(is_over)
        is_tested = not self._tests and any(point is self.point for point in tested)
        if not (is_tested or gives_up(self) or (self._accepted and not tests_moments)):
            yield [Ray.at(self.point, self.aim, piece=self.piece, moments=tests_moments)]

    def _descend(self, is_over: Callable[[], bool]) -> Subsearch:
        """Lower the squared misses, and then the gauge, until that stalls or `is_over`."""
        stalls, exact = 0, False
        for _ in range(tuning.MOST_FIT_STEPS):
            if (found := (yield from self._linearize())) is None:
                return
            model, probes, well_scaled = found
            if self.gauge < tuning.DEEP_INSIDE:
                if well_scaled:
                    return
                continue
            exact |= self.gauge < tuning.NEARLY_INSIDE
            tried = yield self._screens(self._candidates(model, exact))
            gain = self._move(probes.joined(tried), exact)
            stalls = stalls + well_scaled if gain < tuning.FIT_GAIN else 0
            if is_over() or (stalls >= tuning.FIT_PATIENCE and exact):
                return
            if stalls >= tuning.FIT_PATIENCE:
                stalls, exact = 0, True

    def _candidates(self, model: Linear, exact: bool) -> list[Floats]:
        space = self._space
        whole_step = float(np.linalg.norm(model.least_squares(_UNLIMITED * self.gauge)))
        radius = self._radius = max(min(self._radius, whole_step / _RUNG), tuning.PROBE_STEP / _RUNG)
        solve = model.deepest if exact else model.least_squares
        steps = [solve(radius * share) for share in tuning.STEP_LADDER]
        points = [model.point(step) for step in steps]
        if not exact:
            # Far away the misses grow like a logarithm or level off, so the linear step is too short or too long.
            points.append(model.point(_RUNG * steps[-1]))
            limits = (self.point + tuning.SHORT_OF_A_BOUND * (end - self.point) for end in (space.lower, space.upper))
            points.append(space.towards(self.point, np.clip(self.point + self.frame.axes @ steps[-1], *limits)))
        return list({point.tobytes(): point for point in points}.values())

    def _move(self, tried: History, exact: bool) -> float:
        """Go to the best of `tried` if it is better, and return the share by which it is."""

        def merit(misses: Misses | None) -> float:
            return math.inf if misses is None else gauge(*misses) if exact else math.sqrt(squared_misses(misses))

        merits, before = [merit(misses) for misses in tried.misses], merit(self.misses)
        if min(merits, default=math.inf) >= before:
            self._radius *= tuning.STEP_LADDER[0]
            return 0.0
        best = int(np.argmin(merits))
        self._radius = 2 * float(self.frame.distances(tried.points[best] - self.point))
        self.point, self.misses = tried.points[best], tried.misses[best]
        return 1 - merits[best] / before
