"""Following the boundary to one end of an interval, by linear models of the moments. Full tests only confirm."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.search import tuning
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.linear import Linear, probe_points
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray
from raysearch.search.subsearches import Subsearch
from raysearch.search.tilt import Tilt
from raysearch.support.arrays import Flags, Floats

_TESTS_REMEMBERED = 3
_SCOUT_TOLERANCE = 0.02
_SAME_STEP = 1e-3  # as a share of its length
_FIRST_OVERSHOOT = 0.008  # in the margin: about the noise of a critical value from 1,000 draws
_LAST_OVERSHOOT = 1.0  # it doubles up to this while points beyond the end are accepted
_PROBE_JITTER = (0.7, 1.3)  # of a probe's length, so that a second look at a point is a fresh one
_AT_THE_RADIUS = 0.99  # a step shorter than this share of its radius was stopped by something else
_RETREAT = 3  # a step whose screen failed is tried again, so many times shorter
_MOST_CAUTION = 0.1  # in the margin: the furthest inside that a last correction aims
_SHALLOWEST_ORIGIN = 0.9  # the origin's gauge counts as at most this share of the boundary's


class _Trial(NamedTuple):
    model: Linear
    gain: Floats  # of the target, for a unit step along each axis of the model's frame
    radius: float
    step: Floats
    value: float  # of the target, as the model expects it


class _DueTest(NamedTuple):
    point: Floats
    closes: bool = False  # it lies beyond the end, to show that the end is reached
    gains_nothing: bool = False  # so the end is reached even if the point is accepted


class Climber:
    """One end, in one piece. Each round has a stage of probes, a stage of steps, and stages that correct the steps."""

    def __init__(
        self, piece: Piece, target: Target, model: Linear, level: float, tolerance: float, seed: list[int]
    ) -> None:
        """`model` holds at the piece's origin, and `level` is the margin at which the test is thought to flip."""
        self.target, self._piece = target, piece
        self.model = replace(model, space=piece.within_horizon())
        self.needs_transport = False  # transport has rejected a point that the moments allow
        self._level, self._tolerance = level, tolerance
        self._tilt = Tilt.none(piece.origin)  # levels, limits and the model are all net of it
        self._first_model, self._seed, self._is_scout = model, seed, False
        self._rng = np.random.default_rng(seed)
        self._radius = max(float(np.median(model.frame.distances(piece.frame.axes.T))), 1.0)
        self._overshoot = _FIRST_OVERSHOOT
        self._limits: list[float] = []  # margins at which recent tests said that they would flip
        self._refuted: list[float] = []  # margins at which recent tests rejected
        self._probed_at: Floats | None = None
        self._asked_from: dict[int, Floats] = {}  # where other ends stood when they were last asked for a detour
        self._tested: set[bytes] = set()
        self._mark = -math.inf  # the value at the last gain that counted
        self._least = 0.0  # the least gain that counts
        self._rounds = 0 if target.is_linear else 1  # a quantity skips round 1, which has no probes to give its slope
        self._quiet = 0.0  # rounds since the last gain that counted
        self._closed_at: float | None = None  # the furthest accepted value when a point beyond it was not accepted

    def scout(self, weights: Floats, number: int) -> "Climber":
        """A climber from the same origin towards other `weights`. It only screens, for the real ends to use."""
        target = Target("direction", f"scout {number}", weights)
        scout = Climber(self._piece, target, self._first_model, self._level, _SCOUT_TOLERANCE, [*self._seed, number])
        scout.allow_for(self._tilt)
        scout._is_scout = True
        return scout

    def allow_for(self, tilt: Tilt) -> None:
        """Change to another tilt, keeping what tests have shown of the boundary where this end stands."""
        change = float(tilt.at(self.model.centre) - self._tilt.at(self.model.centre))
        self.model = self.model.divided(change, tilt.slope - self._tilt.slope)
        self._level, self._tilt = self._level - change, tilt
        self._limits = [limit - change for limit in self._limits]
        self._refuted = [margin - change for margin in self._refuted]

    def has_converged(self, screens: History, accepted: History, others: Sequence[Linear]) -> bool:
        """Whether steps and detours have gained nothing, and a point beyond the end has failed to pass."""
        row, proven = self._incumbent(screens), float(self.target.values(accepted).max())
        value = float(self.target.values(screens)[row])
        # A rejection lowers the level, so the mark may lie beyond the best screen, and that beyond any accepted point.
        is_overtaken = value > self._mark + self._least or self._awaits_test(screens.points[row], value, proven)
        is_done = self.is_quiet and self._is_closed(proven) and not is_overtaken
        return is_done and not self._untried_detours(others, screens)

    def _awaits_test(self, point: Floats, value: float, proven: float) -> bool:
        return value - proven > self._least and point.tobytes() not in self._tested

    @property
    def is_quiet(self) -> bool:
        """Whether the last rounds have gained nothing."""
        return self._quiet >= tuning.QUIET_ROUNDS

    def is_near_its_ceiling(self, accepted: History) -> bool:
        """Whether an accepted point goes nearly as far as the moments allow, so that transport has little to decide."""
        return self._mark - self.target.values(accepted).max() <= tuning.NEAR_THE_CEILING * self._least

    def _untried_detours(self, others: Sequence[Linear], screens: History) -> dict[int, Target]:
        """The other ends from which a better peak is likeliest, unless they were asked from about where they are.

        Each comes with the target as it is there.
        """
        centres, values = np.array([other.centre for other in others]), self.target.values(screens)
        targets = [self.target.near(other.centre, other.frame, screens.points, values) for other in others]
        hopes = [
            target.expected(other.centre) + np.linalg.norm(target.weights @ other.frame.axes) / 2
            for target, other in zip(targets, others, strict=True)
        ]
        apart = self.model.frame.distances(centres - self.model.centre) > tuning.DETOUR_APART
        likeliest = [place for place in np.argsort(np.negative(hopes), kind="stable").tolist() if apart[place]]
        return {
            place: targets[place]
            for place in likeliest[: tuning.DETOURS]
            if place not in self._asked_from
            or others[place].frame.distances(centres[place] - self._asked_from[place]) > tuning.DETOUR_APART
        }

    def _is_closed(self, proven: float) -> bool:
        return self._closed_at is not None and proven <= self._closed_at + self._least

    def _ray(self, point: Floats, screens: bool) -> Ray:
        return Ray.at(point, self.target.aim, screens, self._piece.number, moments=True)

    def _evaluated(self, rays: list[Ray]) -> Generator[list[Ray], History, History]:
        return self._tilt.removed_from((yield rays))

    def _seem_inside(self, screens: History) -> Flags:
        """The screens within the level, or the deepest if none is."""
        margins = screens.margin - self._tilt.at(screens.points)
        return margins <= max(self._level, margins.min())

    def _incumbent(self, screens: History) -> int:
        """The furthest screen that seems inside."""
        return int(np.argmax(np.where(self._seem_inside(screens), self.target.values(screens), -np.inf)))

    def round(self, screens: History, accepted: History, common: Linear, others: Sequence[Linear]) -> Subsearch:
        """`screens` and `accepted` are the piece's so far, `others` its climbers' models, and `common` their mean."""
        target, self._rounds = self.target, self._rounds + 1
        if self._rounds == 1:  # the model that all ends share needs no probes
            yield from self._steps(self.model, float(target.expected(self.model.centre)), (), screens)
            return
        self._follow_the_leader(screens, accepted)
        here = self._tilt.removed_from(screens[[self._incumbent(screens)]])
        centre, value = here.points[0], float(target.values(here)[0])
        proven, self._least = float(target.values(accepted).max()), self._least_gain(screens)
        if value > self._mark + self._least:
            self._mark, self._quiet, self._closed_at = value, 0, None
        test, probes = self._due_test(centre, value, proven), self._due_probes(centre)
        space, frame = self.model.space, self.model.frame
        rays = [] if test is None else [self._ray(test.point, screens=False)]
        found = yield from self._evaluated(rays + [self._ray(point, screens=True) for point in probes])
        if test is not None and len(found):
            self._conclude(test, found[:1], proven)
            found = found[1:]
        if probes:
            priors = [self.model, common] if self._rounds > 2 else [common]
            model = Linear.fit(space, centre, here.misses[0], frame, found, tuning.USUAL_GROWTH, priors)
        else:
            model = self.model.at(centre, here.misses[0]).blended(common)
        around = (found if probes else screens[:0]).joined(here)
        self.target = target.near(centre, frame, around.points, target.values(around))
        yield from self._steps(model, value, others, screens)

    def _follow_the_leader(self, screens: History, accepted: History) -> None:
        """Take the level of another end's test, if that was accepted beyond every screen that this level allows.

        The critical value changes across the region, so a level that was learned elsewhere can hide the higher peak.
        """
        leader = self._tilt.removed_from(accepted[[int(self.target.values(accepted).argmax())]])
        lead = self.target.values(leader)[0] - self.target.values(screens)[self._incumbent(screens)]
        is_news = leader.of_moments[0] and leader.points[0].tobytes() not in self._tested
        if is_news and not self._is_scout and lead > self._least and leader.margin[0] > self._level:
            self._limits, self._refuted = [], []
            self._learn_from(leader)

    def _least_gain(self, screens: History) -> float:
        values = self.target.values(screens)[self._seem_inside(screens)]
        return self._tolerance * self._piece.width(self.target, values, self.model.frame)

    def _due_test(self, centre: Floats, value: float, proven: float) -> _DueTest | None:
        """Of the best screen, at `centre`; or once that is proven and nothing more is gained, of a point beyond it."""
        if self._is_scout or self.needs_transport:
            return None
        if self._awaits_test(centre, value, proven):
            # Tests are dear, so while screens still gain there is one only in rounds 2, 4, 8, ...
            is_power_of_two = self._rounds.bit_count() == 1
            return _DueTest(centre) if self._quiet or is_power_of_two else None
        return self._beyond(proven) if self._quiet and not self._is_closed(proven) else None

    def _due_probes(self, centre: Floats) -> list[Floats]:
        """Points that measure the slopes at `centre`, unless those were measured nearby."""
        frame = self.model.frame
        if self._probed_at is not None and frame.distances(centre - self._probed_at) <= tuning.SLOPES_HOLD:
            return []
        self._probed_at = centre
        return probe_points(self.model.space, centre, frame, tuning.PROBE_STEP * self._rng.uniform(*_PROBE_JITTER))

    def _conclude(self, test: _DueTest, found: History, proven: float) -> None:
        """Learn the level from a test's row, and whether the end is now closed."""
        self._learn_from(found)
        # A quantity can peak inside the region, where no test will fail.
        has_peaked = not self.target.is_linear and self.target.values(found)[0] <= proven + self._least
        if test.closes and (test.gains_nothing or has_peaked or not found.accepted[0]):
            self._closed_at = proven
        elif test.closes:
            self._overshoot = min(2 * self._overshoot, _LAST_OVERSHOOT)
        elif found.rejected[0]:  # the level has fallen, and no step has been tried at the new one
            self._closed_at = None

    def _beyond(self, proven: float) -> _DueTest:
        """A test of the furthest point at a slightly higher level."""
        model, gain = self.model, self.target.weights @ self.model.frame.axes
        radius = max(self._radius, tuning.LEAST_RADIUS) * tuning.CLIMB_LADDER[-1]
        step = model.furthest(gain, math.exp(self._level + self._overshoot), radius)
        point = model.point(step)
        held_by_limits = model.gauge(step) < math.exp(self._level) or self._overshoot >= _LAST_OVERSHOOT
        return _DueTest(point, True, held_by_limits and bool(self.target.expected(point) <= proven + self._least))

    def _learn_from(self, test: History) -> None:
        margin, accepted = float(test.margin[0]), bool(test.accepted[0])
        self._tested.add(test.points[0].tobytes())
        if test.by_transport[0] and not accepted:
            self.needs_transport = True
        elif accepted or test.rejected[0]:
            self._limits = [*self._limits, float(test.margin_limit[0])][-_TESTS_REMEMBERED:]
            level = float(np.mean(self._limits))
            if accepted:
                self._refuted = [other for other in self._refuted if other > margin]
                level = max(level, margin)
            else:
                self._refuted = [*self._refuted, margin][-_TESTS_REMEMBERED:]
            self._level = min(level, min(self._refuted, default=math.inf) - tuning.SAFETY)

    def _trial(self, model: Linear, target: Target, radius: float) -> _Trial:
        gain = target.weights @ model.frame.axes
        step = model.furthest(gain, math.exp(self._level - tuning.SAFETY), radius)
        return _Trial(model, gain, radius, step, float(target.expected(model.centre) + gain @ step))

    def _steps(self, model: Linear, value: float, others: Sequence[Linear], screens: History) -> Subsearch:
        """Steps of several lengths. Where those promise nothing, steps from other ends, in case this peak is local."""
        trials: list[_Trial] = []
        for radius in self._radius * np.array(tuning.CLIMB_LADDER):
            trials.append(self._trial(model, self.target, radius))
            if np.linalg.norm(trials[-1].step) < _AT_THE_RADIUS * radius:
                break  # a longer radius would give the same step
        promise = max(trial.value for trial in trials) - value
        if promise < self._least / 2 and self._radius >= tuning.LEAST_RADIUS:
            trials = []
        if promise <= tuning.SMALL_PROMISE * self._least or self._quiet:
            chosen = self._untried_detours(others, screens) if others else {}
            self._asked_from |= {place: others[place].centre for place in chosen}
            detours = (self._trial(others[place], target, tuning.DETOUR_RADIUS) for place, target in chosen.items())
            trials += [trial for trial in detours if trial.value > value + tuning.SMALL_PROMISE * self._least]
        self._adjust(model, (yield from self._corrected(trials)), value, promise)

    def _corrected(self, trials: list[_Trial]) -> Generator[list[Ray], History, History]:
        """Screen the steps, and solve each again from what its screen found. Returns all the screens."""
        level = math.exp(self._level - tuning.SAFETY)
        tried = found = yield from self._evaluated([self._ray(trial.model.point(trial.step), True) for trial in trials])
        for correction in range(1, tuning.CORRECTIONS + 1):
            earlier, trials = trials, []
            for trial, point, misses in zip(earlier, found.points, found.misses, strict=False):
                model, gain, radius, step, _ = trial
                if misses is None or sum(map(len, misses)) != len(model.values):
                    trials.append(trial._replace(radius=radius / _RETREAT, step=step / _RETREAT))
                    continue
                # The correction will itself be a little off, so the last aims inside by a share of the error.
                error = max(misses.margin - self._level, 0.0) if correction == tuning.CORRECTIONS else 0.0
                aim = level * math.exp(-min(error / 2, _MOST_CAUTION))
                better = model.through(point, misses).furthest(gain, aim, radius, step)
                if misses.margin > self._level or np.linalg.norm(better - step) > _SAME_STEP * np.linalg.norm(step):
                    trials.append(trial._replace(step=better))
            points = [trial.model.point(trial.step) for trial in trials] + self._drawn_in(found, level)
            found = yield from self._evaluated([self._ray(point, True) for point in points])
            tried = tried.joined(found)
        return tried

    def _drawn_in(self, tried: History, level: float) -> list[Floats]:
        """The best point outside, moved towards the origin. That is sure to be inside if the region is convex."""
        origin, outside = self._piece.origin, tried[tried.margin > self._level]
        depth = min(math.exp(self._piece.margin), _SHALLOWEST_ORIGIN * level)
        shares = (level - depth) / (np.exp(outside.margin) - depth)
        gains = shares * (self.target.values(outside) - self.target.expected(origin))
        return [
            self.model.space.towards(origin, origin + shares[row] * (outside.points[row] - origin))
            for row in np.argsort(-gains)[:1]
        ]

    def _adjust(self, model: Linear, tried: History, value: float, promise: float) -> None:
        """Set the radius by the step that did best. A round without gain is quiet, but less so if it promised one."""
        self.model = model
        gains = np.where(tried.margin <= self._level, self.target.values(tried) - value, -np.inf)
        if gains.max(initial=0.0) > 0:
            best = int(gains.argmax())
            self.model = model.through(tried.points[best], tried.misses[best])
            self._radius = max(float(model.frame.distances(tried.points[best] - model.centre)), tuning.LEAST_RADIUS)
        elif promise >= self._least / 2:
            self._radius = min(self._radius, 1.0) * tuning.CLIMB_LADDER[0]
        if value + gains.max(initial=0.0) > self._mark + self._least:
            self._quiet = 0.0
        elif promise <= tuning.SMALL_PROMISE * self._least:
            self._quiet += 1
        else:
            self._quiet += tuning.QUIET_DESPITE_PROMISE
            self._probed_at = None  # the slopes promised too much, so they are measured again
