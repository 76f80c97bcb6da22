"""The climb to one end of an interval: trust-region steps along the boundary, which full tests confirm."""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.search import options
from raysearch.search.endpoints import MOVING, SETTLED, STALLED, Target
from raysearch.search.history import History
from raysearch.search.local import LocalModel, probe_points
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray, screens_at
from raysearch.search.status import width
from raysearch.search.subsearches import Subsearch
from raysearch.solvers.cones import Ball
from raysearch.support.arrays import Floats

_RETREAT = 3  # a step whose screen failed is tried again, so many times shorter
_SLAB = 0.05  # by which a point beyond an end may pass its aim, as a share of the way
_MOST_CAUTION = 0.1  # the furthest inside that a last correction aims


class _Trial(NamedTuple):
    radius: float
    point: Floats


class Climb:
    """One end, in one piece. A round has a stage of probes and at most one test, one of steps, and their corrections.

    Its *incumbent* is the furthest point that seems inside, whichever end's climb found it. It is *quiet* once a local
    model with fresh slopes finds no gain from there. Then the incumbent is tested, and then a point just beyond.
    """

    def __init__(self, piece: Piece, target: Target, constraint: str, tolerance: float, seed: Sequence[int]) -> None:
        self.target = target
        self.frame = piece.frame
        self.piece = piece
        self._tolerance = tolerance
        self._constraints = [constraint]
        self._rng = np.random.default_rng(seed)
        self._model: LocalModel | None = None
        self._rounds = 0
        self._radius = 1.0
        self._safety = options.SAFETY
        self._stride = options.BEYOND
        self._probed_at: Floats | None = None
        self._disappointments = 0  # rounds in a row whose steps gained nothing, though the model promised it
        self._quiet_at: float | None = None  # the incumbent's value, if the last round was quiet
        self._rejected = -math.inf  # the value at the last of its own tests that was not accepted
        self._has_no_beyond = False
        self._least = 0.0  # the least gain that counts

    @property
    def _modelled(self) -> list[str]:
        return self._constraints + self.piece.implied

    def _standing(self) -> tuple[Floats, float, float, float]:
        """The incumbent and its value, the furthest accepted value, and the least gain that counts."""
        history = self.piece.history
        inside = self.piece.seems_inside(self._modelled, self._safety / 2)
        values = self.target.values(history)
        best = np.flatnonzero(inside)[values[inside].argmax()]
        least = self._tolerance * width(self.piece, self.target, values[inside], self.frame)
        return history.points[best], float(values[best]), float(values[history.accepted].max()), least

    def progress(self) -> str:
        """Settled once quiet with a rejection just beyond. Stalled if it cannot get that far, or sees too little."""
        _, value, proven, least = self._standing()
        if self._rounds >= options.MOST_ROUNDS:
            return STALLED
        if self._quiet_at is None or value > min(self._quiet_at, proven) + least:
            return MOVING
        if proven < self._rejected <= proven + options.NEAR_ENOUGH * least:
            return STALLED if self._is_rough and len(self.frame.axes) > options.MOST_FOR_A_MARGIN else SETTLED
        return MOVING if not self._has_no_beyond else STALLED if self.target.is_linear else SETTLED

    def round(self) -> Subsearch:
        """Test and probe where that is due, and then step."""
        self._rounds += 1
        centre, value, proven, least = self._standing()
        test = self._due_test(centre, value, proven, least)
        found = yield test + self._screens(self._due_probes(centre))
        probes = found[len(test) :]
        if test and len(found):
            self._learn(self.piece.seen(found[:1]), test[0].origin is not centre, proven, least)
            if self.progress() != MOVING:
                return
        centre, value, _, least = self._standing()
        if not self.piece.history.misses_at(centre[None], self._constraints)[0]:
            probes = yield self._screens([centre, *self._due_probes(centre)])
        if (model := self._fit(centre, probes)) is None or value == -math.inf:
            self._quiet_at = value
            self._has_no_beyond = True
            return
        self._model, self.frame, self._least, history = model, model.frame, least, self.piece.history
        if self._is_rough and model.stretch.min() < 1 / options.ABOUT_RIGHT:
            self._probed_at = None  # the probes lie far outside the new frame, and say little of the slope within it
        self.target = self.target.near(centre, model.frame, history.points, self.target.values(history))
        yield from self._step(model, value, least)

    @property
    def _is_rough(self) -> bool:
        return self._model is not None and self._model.is_rough

    def _screens(self, points: Sequence[Floats]) -> list[Ray]:
        return screens_at(points, self.target.aim, self.piece.number, self._constraints)

    def _has_fresh_slopes(self, centre: Floats) -> bool:
        moved = math.inf if self._probed_at is None else float(self.frame.distances(centre - self._probed_at))
        return moved <= options.SLOPES_HOLD

    def _due_probes(self, centre: Floats) -> list[Floats]:
        """Points in a random set of directions at right angles. The piece's own probes serve the first round."""
        if self._has_fresh_slopes(centre) or (self._rounds == 1 and self.target.is_linear):
            return []
        self._probed_at = centre
        directions = np.linalg.qr(self._rng.standard_normal((len(centre), len(centre))))[0]
        if not self._is_rough:
            directions = directions[: max(options.PROBES, math.ceil(options.PROBED_SHARE * len(centre)))]
        directions = np.vstack([directions, -directions.sum(axis=0) / math.sqrt(len(directions))])
        length = options.PROBE if self._is_rough else np.clip(self._radius, options.SHORTEST_PROBE, options.PROBE)
        return probe_points(self.piece.within_horizon, centre, self.frame, length * directions)

    def _due_test(self, centre: Floats, value: float, proven: float, least: float) -> list[Ray]:
        """Of the incumbent; or once that is accepted and the climb is quiet, of the likeliest point just beyond."""
        model = self._model
        point = None
        if self._quiet_at is None or value > self._quiet_at + least:
            is_due = self._rounds.bit_count() == 1 and value > proven + options.WORTH_A_TEST * least
            point = centre if is_due else None
        elif value > proven + least:
            point = centre
        elif model is not None:
            point = self._beyond(model, proven + self._stride * least)
            self._has_no_beyond = point is None or bool(self.target.expected(point) <= proven)
            point = None if self._has_no_beyond else point
        if model is None or point is None:
            return []
        step = model.frame.steps(point - model.centre)
        binding = max(model.gauges, key=lambda name: model.gauges[name].at(step))
        binding = binding if binding in self._constraints else self._constraints[0]
        return [Ray.at(point, self.target.aim, False, self.piece.number, binding)]

    def _line(self, model: LocalModel, value: float, least: float) -> list[Floats]:
        """A line search, for a boundary so jagged that accepted points lie beyond rejected ones."""
        points = []
        for distance in np.geomspace(*options.LINE):
            point = self._beyond(model, value + distance * least)
            if point is None or model.gauge(model.frame.steps(point - model.centre)) > 1 + options.NOISE:
                break
            points.append(point)
        return points

    def _beyond(self, model: LocalModel, value: float) -> Floats | None:
        """Of the points near the model's centre that reach `value`, or else the bound, that with the least gauge."""
        gain = self.target.weights @ model.frame.axes
        value = min(value, self.target.limit(self.piece.space))
        distance = float((value - self.target.expected(model.centre)) / np.linalg.norm(gain))
        radius, normals, room = model.ball(max(options.LEAST_RADIUS, options.RADII[-1] * distance))
        outwards = gain / np.linalg.norm(gain)
        slab = [-distance, distance + _SLAB * abs(distance)]
        ball = Ball(radius, np.vstack([normals, -outwards, outwards]), np.append(room, slab))
        return None if (step := model.deepest(ball)) is None else model.point(step)

    def _learn(self, test: History, is_beyond: bool, proven: float, least: float) -> None:
        value = float(self.target.values(test)[0] if test.accepted[0] else self.target.expected(test.points[0]))
        if test.accepted[0]:
            self._stride *= 2 if is_beyond else 1
            self._has_no_beyond = is_beyond and value <= proven + least  # a quantity may peak inside the region
        elif test.rejected[0] and test.decided_by[0] not in self._constraints:
            self._constraints.append(test.decided_by[0])
            self._quiet_at, self._probed_at, self._radius = None, None, max(self._radius, options.PROBE)
        elif is_beyond:
            self._rejected = value
            self._stride = options.BEYOND
        else:
            self._rejected, self._safety, self._quiet_at = value, 2 * self._safety, None

    def _step(self, model: LocalModel, value: float, least: float) -> Subsearch:
        """Try steps of several lengths, and set the trust radius by the one that does best."""
        gain = self.target.weights @ model.frame.axes
        steps = []
        for radius in self._radius * np.array(options.RADII):
            if (step := model.furthest(gain, math.exp(-self._safety), radius)) is not None:
                steps.append(step)
                if np.linalg.norm(step) < 0.99 * radius:
                    break  # a longer radius would give the same step
        promise = max((gain @ step for step in steps), default=math.inf)
        trials = [_Trial(float(np.linalg.norm(step)), model.point(step)) for step in steps if gain @ step > least / 2]
        tried = yield from self._corrected(model, trials)
        if self._disappointments and not tried.failed.any():
            yield self._screens(self._line(model, value, least))
        centre, reached, _, _ = self._standing()
        if reached > value and (tried.points == centre).all(axis=1).any():
            self._radius = max(float(model.frame.distances(centre - model.centre)), options.LEAST_RADIUS)
        elif reached <= value and promise > options.SMALL_PROMISE * least:
            self._radius = max(min(self._radius, 1.0) * options.RADII[0], options.LEAST_RADIUS * options.RADII[0])
        was_probed = self._has_fresh_slopes(centre)
        self._quiet_at = None
        if reached > value + least:
            self._disappointments = 0
            self._has_no_beyond = False
        if promise <= options.SMALL_PROMISE * least or self._disappointments >= options.PATIENCE:
            self._quiet_at = reached if was_probed else None
        elif reached <= value + least:
            self._disappointments = self._disappointments + 1
            self._probed_at = None

    def _corrected(self, model: LocalModel, trials: list[_Trial]) -> Generator[list[Ray], History, History]:
        """Screen the steps, and correct each by a model at the point that it reached. Returns all the screens."""
        tried = found = yield self._screens([trial.point for trial in trials])
        for correction in range(1, options.CORRECTIONS + 1):
            reached = zip(trials, found.points[:: len(self._constraints)], strict=False)
            is_last = correction == options.CORRECTIONS
            corrected = (self._correct(model, trial.radius, point, is_last) for trial, point in reached)
            trials = list(filter(None, corrected))
            found = yield self._screens([trial.point for trial in trials])
            tried = tried.joined(found)
        return tried

    def _correct(self, model: LocalModel, radius: float, point: Floats, is_last: bool) -> _Trial | None:
        """A step from `point` to the boundary, of at most half the length of that which led there."""
        if (there := self.model_at(point)) is None:
            return _Trial(radius / _RETREAT, model.point(model.frame.steps(point - model.centre) / _RETREAT))
        error = there.gauge(np.zeros(len(point))) - math.exp(-self._safety / 2)
        # The correction will itself be a little off, so the last aims inside by a share of the error.
        caution = np.clip(error / 2, 0.0, _MOST_CAUTION) if is_last else 0.0
        gain = self.target.weights @ there.frame.axes
        step = there.furthest(gain, math.exp(-self._safety - caution), radius / 2)
        is_useful = step is not None and (error > 0 or gain @ step > self._least / 2)
        return _Trial(radius / 2, there.point(step)) if step is not None and is_useful else None

    def model_at(self, centre: Floats) -> LocalModel | None:
        """The local model from the screens so far, or None if there is none at `centre`."""
        return self._fit(centre, self.piece.history[:0])

    def _fit(self, centre: Floats, probes: History) -> LocalModel | None:
        """The local model, or None if a screen at `centre` is missing. Only probes change the frame."""
        piece = self.piece
        if not piece.history.misses_at(centre[None], self._constraints)[0]:
            return None
        screens = {name: piece.screens(name) for name in self._modelled}
        return LocalModel.fit(piece.within_horizon, centre, self.frame, screens, probes, options.GROWTH)
