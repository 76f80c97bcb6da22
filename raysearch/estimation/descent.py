"""Going downhill on a criterion by damped Gauss-Newton steps, freely or while one function of θ is pulled to a goal."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.estimation.criteria import Criterion, Fit
from raysearch.estimation.frames import Frame, unit_steps
from raysearch.estimation.plans import Result, Stored
from raysearch.estimation.projection import Moves, Projection, Projector
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

USUAL_DAMPING = 0.01
_LEAST_DAMPING = 1e-10
_EXACT_PROBE, _DEAR_PROBE = 0.1, 0.01  # in standard deviations. The second is one-sided
_SIMULATED_PROBE, _PROBE_A_MISS = 1.0, 0.15  # the misses multiply the noise of simulated slopes, so probes grow
_FIRST_STRETCH, _USUAL_STRETCH = 30.0, 4.0  # the most that an axis grows at a time
_ONE_SIDED_STRETCH = 2.0
_ABOUT_RIGHT = 3.0  # a frame that changes by a smaller factor was good enough
_MOST_FIRST_FRAMES = 12
_POOR, _GOOD, _BETTER_THAN_EXPECTED = 0.25, 0.6, 1.4  # a step's gain, as a share of what was expected
_STUCK = 25.0  # a descent that finds nothing of a gain of so many tolerances has not converged
_SHORT = 2.5  # a step of at most this times the root of the tolerance leaves the slopes as they are
_NO_GAIN = 1e-5  # a step must gain more, or a descent would drift along a flat direction for ever
_MOST_CORRECTIONS = 4
_SHRINKING = 0.3
_MOST_SHRINKS = 14
_MOST_DOUBLINGS = 20
_MOST_STEPS_BY_OLD_SLOPES = 3
_NEARLY_LINEAR = 0.2


class Place(NamedTuple):
    """Where a descent stands, with all that it needs to go on. It begins with only a `point`."""

    point: Stored
    axes: Stored | None = None
    units: Stored | None = None  # of each parameter by itself, at the start
    slopes: Stored | None = None  # as last measured, in these axes
    misses: Stored | None = None
    value: float = math.inf
    bare_value: float = math.inf
    height: float = 0.0  # of the function that is pulled
    damping: float = USUAL_DAMPING
    small_gains: int = 0  # of the latest steps in a row
    state: Literal["moving", "converged", "stuck"] = "moving"
    failures: int = 0  # in the latest task
    error: str | None = None  # of the first failure
    gradient: Stored | None = None  # of a height that is dear, as last measured, in the parameters' own units
    tangent: tuple[Stored, float] | None = None  # the point at which that was, and the height there

    def under_another_criterion(self) -> "Place":
        """The frame is still about right, and nothing else is."""
        return Place(self.point, self.axes, self.units)


class Height(NamedTuple):
    """A function of θ whose greatest value is sought."""

    at: Callable[[Floats], float]
    weights: Floats | None  # if it is linear
    is_dear: bool = False  # whether it runs the model on the data
    is_simulated: bool = False

    def slopes(self, frame: Frame, level: float, serves_many: bool = False) -> Floats:
        """At the frame's point, where the height is at this `level`.

        A dear height is probed on one side, unless it is simulated and this point `serves_many` ends.
        """
        if self.weights is not None:
            return self.weights @ frame.axes

        def if_finite(point: Floats) -> Floats | None:
            try:
                value = self.at(point)
            except (NumericalError, ModelError):  # a step that goes there will report it
                return None
            return np.array([value]) if math.isfinite(value - level) else None

        length = _SIMULATED_PROBE if self.is_simulated else _DEAR_PROBE if self.is_dear else 1e-5
        both_ways = not self.is_dear or (self.is_simulated and serves_many)
        return frame.slopes(if_finite, np.array([level]), length, both_ways)[0][0]


class Pull(NamedTuple):
    """The descent then minimises the criterion plus (strength·(goal − height))².

    Wherever that ends, no θ of the same height fits better nearby. So it is a point of the profile.
    """

    goal: float
    strength: float


class Descent:
    """One descent. A θ at which the model fails is passed over, and counted."""

    def __init__(
        self, criterion: Criterion, space: Space, place: Place, height: Height | None = None, pull: Pull | None = None
    ) -> None:
        self._criterion = criterion
        self._space = space
        self._place = place
        self._height = height
        self._pull = pull or Pull(0.0, 0.0)
        self._failures = 0
        self._error: str | None = None
        self._damping = place.damping
        self._small_gains = place.small_gains
        self.state = place.state
        self._slopes = place.slopes
        self._gradient = place.gradient
        self._tangent = place.tangent
        self.has_measured = False
        self._point = place.point
        self._frame: Frame | None = None
        self.fit = criterion.at(space.theta(place.point), place.misses)
        self._level = height.at(place.point) if height else 0.0
        if place.axes is None or place.units is None:
            self._units = unit_steps(space, self._point, self._vector, self.fit.vector)
            self._axes = np.diag(self._units)
            self.settle_frame()
        else:
            self._axes = place.axes
            self._units = place.units

    @property
    def place(self) -> Place:
        """Where it stands now."""
        as_stored = np.ascontiguousarray  # another layout would round later sums differently
        return Place(
            point=as_stored(self._point),
            axes=as_stored(self._axes),
            units=as_stored(self._units),
            slopes=None if self._slopes is None else as_stored(self._slopes),
            misses=as_stored(self.fit.misses),
            value=self.fit.value,
            bare_value=self.fit.bare_value,
            height=self._level,
            damping=self._damping,
            small_gains=self._small_gains,
            state=self.state,
            failures=self._failures,
            error=self._error,
            gradient=self._gradient,
            tangent=self._tangent,
        )

    @property
    def frame(self) -> Frame:
        """Around the current point."""
        if self._frame is None or self._frame.point is not self._point or self._frame.axes is not self._axes:
            self._frame = Frame(self._space, self._point, self._axes)
        return self._frame

    @property
    def merit(self) -> float:
        """What is minimised."""
        return self._merit(self.fit, self._level)

    def _merit(self, fit: Fit, level: float) -> float:
        return fit.value + (self._pull.strength * (self._pull.goal - level)) ** 2

    def _attempt(self, function: Callable[[], Result]) -> Result | None:
        try:
            with np.errstate(all="ignore"):
                return function()
        except (NumericalError, ModelError) as error:
            self._failures += 1
            self._error = self._error or str(error)
            return None

    def _vector(self, point: Floats) -> Floats | None:
        vector = self._attempt(lambda: self._criterion.vector(self._space.theta(point), self.fit))
        return vector if vector is not None and np.isfinite(vector @ vector) else None

    @property
    def probe_length(self) -> float:
        """In standard deviations."""
        if not self._criterion.is_simulated:
            return _EXACT_PROBE
        # Far from the minimum, most misses are the kind that a step removes.
        misfit = min(float(np.linalg.norm(self.fit.misses)), math.sqrt(self.fit.sets.cells.weights.sum()))
        return max(_SIMULATED_PROBE, _PROBE_A_MISS * misfit)

    def settle_frame(self) -> None:
        """Measure until the frame is about right."""
        for _ in range(_MOST_FIRST_FRAMES):
            if self.measure(_FIRST_STRETCH):
                break

    def measure(self, stretch: float = _USUAL_STRETCH, both_ways: bool = True) -> bool:
        """Find the slopes here, and fit the frame to them. Returns whether it was about right already."""
        frame = self.frame
        length = self.probe_length
        jacobian, bends = frame.slopes(self._vector, self.fit.vector, length, both_ways)
        bends = bends * max(length, 1.0) / length**2
        reshaping, factors = frame.reshaping(jacobian, bends, self._units, stretch)
        self._axes = self._axes @ reshaping
        self.has_measured = True
        self.fit, self._slopes = self._criterion.linearised(self.fit, jacobian @ reshaping)
        return bool(np.abs(np.log(factors)).max() < math.log(_ABOUT_RIGHT if both_ways else _ABOUT_RIGHT**2))

    def rise(self) -> Floats:
        """The slopes of the height."""
        height = self._height
        frame = self.frame
        if height is None:
            return np.zeros(len(self._point))
        if not height.is_dear:
            return height.slopes(frame, self._level)
        if self._gradient is None:
            self._gradient = height.slopes(frame, self._level, not self.has_measured) @ frame.inverse
            self._tangent = self._point, self._level
        return self._gradient @ frame.axes

    def moves(self, damping: float, hold: float | None = None) -> Moves:
        """The steps from here. They are pulled as the descent is, or else `hold` the height with this strength.

        If the slopes have never been measured they are now, which can change the `fit`.
        """
        if self._slopes is None:
            self.measure()
        assert self._slopes is not None
        frame = self.frame
        goal, strength = self._pull
        rise = self.rise()
        if hold is not None:
            return Moves(self._slopes, frame.walls, damping, hold * rise / (np.linalg.norm(rise) or 1.0), 0.0)
        return Moves(self._slopes, frame.walls, damping, strength * rise, strength * (goal - self._level))

    def finish(self, tolerance: float, most_steps: int, has_arrived: Callable[[], bool] = lambda: False) -> None:
        """Advance until the descent ends, or through so many steps."""
        for number in range(most_steps):
            if self.state != "moving" or has_arrived():
                break
            is_second = number % 2 == 1
            if not is_second:
                earlier = self._point
            # One-sided probes cost half as much, but do not show how the moments bend.
            self.advance(tolerance, both_ways=is_second or (self._height is None and tolerance < 1))
            if is_second and self.state == "moving":
                self._go_on_from(earlier)

    def _go_on_from(self, earlier: Floats) -> None:
        """Steps zigzag along a valley, and two together point along it, as in the method of parallel tangents."""
        frame = self.frame
        step = -frame.steps_to(earlier) / 4
        here = _Trial(self._point, self.fit, self._level, self.merit)
        trial = self._lengthened(frame, step, here, self.fit.misses)
        assert trial.fit is not None
        self._point = trial.point
        self.fit = trial.fit
        self._level = trial.level

    def advance(self, tolerance: float, both_ways: bool = True) -> None:
        """Measure the slopes and take a step. The descent ends once less than `tolerance` is left to gain."""
        both_ways |= self._criterion.needs_central_differences
        # One-sided probes would stretch an axis along which the moments only bend.
        had_frame = self.measure(_USUAL_STRETCH if both_ways else _ONE_SIDED_STRETCH, both_ways)
        had_frame |= tolerance > 1 and self._height is None  # so rough a fit only sets an anchor
        expected, gained, is_last = self._step_and_judge(tolerance)
        self._small_gains = self._small_gains + 1 if gained < tolerance else 0
        if is_last and had_frame:
            self.state = "converged"
        elif self._small_gains >= (2 if had_frame else 6):
            self.state = "converged" if gained > 0 or expected < _STUCK * tolerance else "stuck"

    def advance_by_old_slopes(self, tolerance: float, may_end: bool) -> None:
        """Take a step without measuring. It `may_end` the descent only if the slopes are from about here."""
        if self._step_and_judge(tolerance)[2] and may_end:
            self.state = "converged"

    def finish_by_old_slopes(self, tolerance: float, measures_first: bool) -> None:
        """End the descent after a few steps. The slopes and a dear height's gradient may be measured before them."""
        if measures_first:
            self.measure(_ONE_SIDED_STRETCH, self._criterion.needs_central_differences)
            self._gradient = self._gradient if self._follows_its_tangent() else None
        for _ in range(_MOST_STEPS_BY_OLD_SLOPES):
            expected, gained = self._step(tolerance)
            if min(gained, abs(gained - expected)) < tolerance:
                break
        self.state = "converged"

    def _follows_its_tangent(self) -> bool:
        """Whether a simulated height has changed about as its gradient said. A new one would mostly add noise then."""
        if not (self._height and self._height.is_simulated) or self._gradient is None or self._tangent is None:
            return False
        point, level = self._tangent
        return bool(
            abs(self._level - level - self._gradient @ (self._point - point))
            <= _NEARLY_LINEAR * abs(self._level - level)
        )

    def _step_and_judge(self, tolerance: float) -> tuple[float, float, bool]:
        """The gain expected, the gain, and whether the step can have left nothing more."""
        frame = self.frame
        damping = self._damping
        expected, gained = self._step(tolerance)
        is_short = np.linalg.norm(frame.steps_to(self._point)) < _SHORT * math.sqrt(tolerance)
        is_last = max(expected, gained) < tolerance or (is_short and abs(gained - expected) < tolerance)
        is_last &= damping <= USUAL_DAMPING  # a step that is short for its damping proves nothing
        # A simulated criterion that has stopped falling would only be searched for its noise.
        is_last |= self._criterion.is_simulated and gained < tolerance and expected < _STUCK * tolerance
        return expected, gained, bool(is_last)

    def _step(self, tolerance: float) -> tuple[float, float]:
        """Take a step by the slopes at hand, if one gains anything. Returns the gain expected, and the gain."""
        frame = self.frame
        before = self.merit
        moves = self.moves(self._damping)
        proposal = self._propose(self.fit, moves)
        step = proposal.step
        after = self.fit.value - self.fit.projection.value + proposal.value - self._damping * step @ step
        expected = before - float(after)

        if self._criterion.is_simulated and expected < tolerance / 4:  # it would be lost in the noise
            return expected, 0.0

        trial = self._try(frame.reach(step), proposal.misses)
        for _ in range(_MOST_CORRECTIONS):
            shortfall = trial.merit - float(after)
            if shortfall < 2 * tolerance or shortfall < expected / 20:
                break
            trial = min(trial, self._corrected(trial), key=_by_merit)
            if trial.merit - after > shortfall / 2:
                break
        if before - trial.merit > _BETTER_THAN_EXPECTED * expected > tolerance:
            trial = self._lengthened(frame, step, trial, proposal.misses)

        if before - trial.merit > _GOOD * expected:
            self._damping = max(self._damping / 4, _LEAST_DAMPING)
        elif before - trial.merit < _POOR * expected and expected > tolerance:
            # The damping becomes that under which the next step would be about as long as the one that worked.
            trial, share = self._shortened(frame, step, trial, proposal.misses, expected, tolerance)
            self._damping = max(4 * self._damping, expected / float(step @ step) / share / 8)
        if trial.fit is None or trial.merit >= before - _NO_GAIN:
            return expected, 0.0
        self._point = trial.point
        self.fit = trial.fit
        self._level = trial.level
        return expected, before - trial.merit

    def _propose(self, fit: Fit, moves: Moves) -> Projection:
        return Projector(fit.sets, self._criterion.whitening, moves).solve(fit.misses, self._criterion.softness)

    def _try(self, point: Floats, misses: Floats) -> "_Trial":
        height = self._height
        level = self._attempt(lambda: height.at(point)) if height else 0.0
        fit = None if level is None else self._attempt(lambda: self._criterion.at(self._space.theta(point), misses))
        if fit is None or level is None or not math.isfinite(level):
            return _Trial(point, None, 0.0, math.inf)
        return _Trial(point, fit, level, self._merit(fit, level))

    def _corrected(self, trial: "_Trial") -> "_Trial":
        """A second step with the same slopes, which follows a curved valley far better than a shorter first one."""
        if trial.fit is None or self._slopes is None:
            return trial
        frame = Frame(self._space, trial.point, self._axes)
        goal, strength = self._pull
        rise = strength * self.rise()
        moves = Moves(self._slopes, frame.walls, max(self._damping, 0.1), rise, strength * (goal - trial.level))
        fit = trial.fit
        proposal = self._attempt(lambda: self._propose(fit, moves))
        return trial if proposal is None else self._try(frame.reach(proposal.step), proposal.misses)

    def _lengthened(self, frame: Frame, step: Floats, trial: "_Trial", misses: Floats) -> "_Trial":
        for doubling in range(1, _MOST_DOUBLINGS):
            further = self._try(frame.reach(step * 2**doubling), misses)
            if further.merit >= trial.merit - _NO_GAIN:
                break
            trial = further
        return trial

    def _shortened(
        self, frame: Frame, step: Floats, trial: "_Trial", misses: Floats, expected: float, tolerance: float
    ) -> tuple["_Trial", float]:
        """The best of ever shorter steps, and the last share of the `step` that was tried."""
        before = self.merit
        share = 1.0
        for _ in range(_MOST_SHRINKS):
            share *= _SHRINKING
            shorter = self._try(frame.reach(share * step), share * misses + (1 - share) * self.fit.misses)
            trial = min(trial, shorter, key=_by_merit)
            if before - trial.merit > _POOR * share * expected or share * expected < tolerance:
                break
        return trial, share


class _Trial(NamedTuple):
    point: Floats
    fit: Fit | None  # None if it failed
    level: float
    merit: float


def _by_merit(trial: _Trial) -> float:
    return trial.merit
