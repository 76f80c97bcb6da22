"""The pieces of an estimate that a worker does. Each is a pure function, so its result can be stored."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.estimation.criteria import Distance, Likelihood, degrees_of_freedom, left_over, unearned_degrees
from raysearch.estimation.descent import USUAL_DAMPING, Descent, Place, Pull
from raysearch.estimation.estimator import Anchor, End, Estimator
from raysearch.estimation.frames import Frame
from raysearch.estimation.plans import Stored
from raysearch.estimation.projection import Projector
from raysearch.support.arrays import Floats

FLAT = 0.1  # an excess of the criterion up to which a θ fits as well as the best
_STEPS_IN_A_TASK = 2
_WELL_INSIDE = 1.5  # an excess over its scale
_HOLD = 30.0  # the strength that keeps a height where it is


class Host(Protocol):
    """A worker's state."""

    @property
    def estimator(self) -> Estimator:
        """That of the job."""


class Centre(NamedTuple):
    """The best fit, with what each end is compared with."""

    place: Place
    left_over: Stored  # of the noise in the moments
    unearned: float  # degrees of freedom
    spread: Stored  # the covariance of a step that the criterion's curvature implies
    is_walled: bool  # whether it touches a bound or a condition
    may_move: bool = True  # to a better fit that a profile finds


class Node(NamedTuple):
    """A point of a profile. Its `excess` over the best fit is about `scale` times a chi-squared with `degrees`."""

    place: Place
    excess: float = 0.0
    scale: float = 1.0
    degrees: float = 1.0
    is_walled: bool = False  # whether it touches a bound or a condition
    has_fresh_slopes: bool = False

    @property
    def error(self) -> str | None:
        """Of the first failure on the way to it. A worker that meets one checks its own health."""
        return self.place.error


def descend(host: Host, anchor: Anchor, place: Place, tolerance: float) -> Place:
    """A few steps towards the least criterion."""
    estimator = host.estimator
    descent = Descent(estimator.criterion(anchor), estimator.space, place)
    descent.finish(tolerance, _STEPS_IN_A_TASK)
    return descent.place


class Noise(NamedTuple):
    """Of simulated moments. Each variance is a share of that of the data's moments."""

    correction: Stored  # what the mean of all copies of the simulation adds to the first
    level: float  # the variance of one copy
    change: float  # that of its change over a step of two standard deviations


def simulation_noise(host: Host, anchor: Anchor, place: Place, copies: int, with_change: bool) -> Noise:
    """From so many `copies` of the simulation, at the anchor's own `place`."""
    estimator = host.estimator
    criterion = estimator.criterion(anchor)
    space = estimator.space
    assert isinstance(criterion, Distance) and place.axes is not None
    fit = criterion.at(space.theta(place.point))
    here = np.array([criterion.resimulated(fit.theta, fit, copy) for copy in range(copies)])
    change = 0.0
    if with_change:
        frame = Frame(space, place.point, place.axes)
        step = np.full(space.dimension, 2 / math.sqrt(space.dimension))
        point = max(frame.reach(step), frame.reach(-step), key=lambda point: np.linalg.norm(frame.steps_to(point)))
        with contextlib.suppress(NumericalError, ModelError):  # a profile that goes there will report it
            there = np.array([criterion.resimulated(space.theta(point), fit, copy) for copy in range(copies)])
            change = criterion.share_of_variance(there - here, fit)
    return Noise(here.mean(axis=0) - here[0], criterion.share_of_variance(here, fit), change)


def lasting_misses(host: Host, anchor: Anchor, place: Place) -> Stored:
    """The misses that no step from this place would remove, if the slopes stayed as they are."""
    estimator = host.estimator
    criterion = estimator.criterion(anchor)
    descent = Descent(criterion, estimator.space, place)
    descent.measure()
    return (
        Projector(descent.fit.sets, criterion.whitening, descent.moves(USUAL_DAMPING)).solve(descent.fit.misses).misses
    )


def centre(host: Host, anchor: Anchor, place: Place) -> Centre:
    """What the ends need to know of the best fit."""
    estimator = host.estimator
    criterion = estimator.criterion(anchor)
    descent = Descent(criterion, estimator.space, place)
    descent.settle_frame()
    place = descent.place
    assert place.slopes is not None
    absorption = Projector(descent.fit.sets, criterion.whitening).absorption(descent.fit.projection)
    curvature = place.slopes.T @ np.linalg.solve(np.eye(len(absorption)) + absorption, place.slopes)
    spread = np.asarray(np.linalg.inv(curvature + USUAL_DAMPING * np.eye(len(curvature))), dtype=np.float64)
    moves = descent.moves(USUAL_DAMPING)
    unabsorbed = left_over(criterion, descent.fit, moves)
    unearned = unearned_degrees(criterion, descent.fit, moves, unabsorbed)
    return Centre(place, unabsorbed, unearned, spread, descent.frame.is_walled)


class Outlook(NamedTuple):
    """An end, as it looks from the best fit."""

    height: float
    unit: float  # how much a unit step can change it
    deviation: float  # the change that would add 1 to the criterion, if that were quadratic
    is_dear: bool = False  # whether the height runs the model on the data


def outlook(host: Host, best: Centre, end: End) -> Outlook:
    """Of one end."""
    estimator = host.estimator
    place = best.place
    assert place.axes is not None
    height = estimator.height(end)
    level = height.at(place.point)
    rise = height.slopes(Frame(estimator.space, place.point, place.axes), level, serves_many=True)
    return Outlook(level, float(np.linalg.norm(rise)), math.sqrt(rise @ best.spread @ rise), height.is_dear)


def heights(host: Host, end: End, points: Sequence[Floats]) -> list[float]:
    """How far each point goes towards an end, or minus infinity where that cannot be computed."""
    height = host.estimator.height(end)
    found = []
    for point in points:
        try:
            found.append(height.at(point))
        except (NumericalError, ModelError):
            found.append(-math.inf)
    return found


def correction(host: Host, name: str, point: Floats) -> Stored:
    """Near one θ, most of a simulation's error is constant. This is that of a quantity's whole family."""
    return host.estimator.correction(name, point)


class Leg(NamedTuple):
    """A descent to one point of a profile."""

    end: End
    pull: Pull
    tolerance: float
    is_new: bool  # whether the place was last pulled elsewhere
    has_fresh_slopes: bool  # whether its slopes were measured on the leg that led to it
    known: Stored | None = None  # a point that has been reached with such a pull. Near it, the descent ends
    measures: bool = False  # for a height that is dear: whether to measure the slopes at its start


def climb(host: Host, anchor: Anchor, best: Centre, place: Place, leg: Leg) -> Node:
    """A few steps towards a point of a profile. Once it is reached, the law of its excess is found."""
    estimator = host.estimator
    criterion = estimator.criterion(anchor)
    height = estimator.height(leg.end)
    descent = Descent(criterion, estimator.space, place, height, leg.pull)
    if height.is_dear:
        descent.finish_by_old_slopes(leg.tolerance, leg.measures)
        return _calibrated(estimator, anchor, best, descent, descent.place)
    if leg.is_new and place.slopes is not None:
        descent.advance_by_old_slopes(leg.tolerance, may_end=leg.has_fresh_slopes)
        # A point that is well inside the interval needs no more precision, which a simulation makes dear.
        excess = descent.fit.value - best.place.value
        if (
            criterion.is_simulated
            and descent.state == "moving"
            and excess > FLAT
            and descent.merit - descent.fit.value < 2 * excess
        ):
            scale = criterion.scales(descent.fit, estimator.best_fit(anchor, best.place), excess)[0]
            descent.state = "converged" if excess < _WELL_INSIDE * scale else "moving"

    def has_arrived() -> bool:
        if leg.known is not None:
            to_known, to_best = np.linalg.norm(descent.frame.steps_to(np.array([leg.known, best.place.point])), axis=1)
            if to_known < to_best / 2:
                return True
        return abs(descent.merit - best.place.value) < min(leg.tolerance, FLAT)

    descent.finish(leg.tolerance, _STEPS_IN_A_TASK, has_arrived)
    place = descent.place
    if has_arrived():
        place = place._replace(state="converged")
    if place.state == "moving":
        return Node(place)
    node = _calibrated(estimator, anchor, best, descent, place)
    return node._replace(has_fresh_slopes=descent.has_measured or not leg.is_new)


def _calibrated(estimator: Estimator, anchor: Anchor, best: Centre, descent: Descent, place: Place) -> Node:
    """The node at which a descent has ended. The mean of its chi-squared is that of all its degrees of freedom."""
    criterion = estimator.criterion(anchor)
    excess = place.bare_value - best.place.bare_value
    node = Node(place, excess, is_walled=descent.frame.is_walled)
    if excess <= FLAT:
        return node
    moves = descent.moves(USUAL_DAMPING, _HOLD)
    unabsorbed = left_over(criterion, descent.fit, moves)
    degrees = degrees_of_freedom(criterion, unabsorbed, best.left_over, best.unearned)
    first, further = criterion.scales(descent.fit, estimator.best_fit(anchor, best.place), excess)
    if best.is_walled and isinstance(criterion, Likelihood):
        # The wall's force adds to the excess and not to its variance, which must not be taken for precision.
        first = further = max(first, 1.0)
    first = max(first, 1e-6)
    return node._replace(scale=first, degrees=1 + (degrees - 1) * further / first)


class Verdict(NamedTuple):
    """How well the model fits."""

    p_value: float
    distance: float
    no_equilibrium: float  # as a share of the observations
    moments: list[dict[str, Any]]


def verdict(host: Host, anchor: Anchor, place: Place) -> Verdict:
    """The test of the fit at the best one. `anchor` is that of a distance."""
    estimator = host.estimator
    criterion = estimator.criterion(anchor)
    assert isinstance(criterion, Distance)
    descent = Descent(criterion, estimator.space, place)
    moves = descent.moves(USUAL_DAMPING)
    fit = descent.fit
    p_value = criterion.p_value(fit, moves)
    no_equilibrium = fit.sets.no_equilibrium / estimator.sample.size
    return Verdict(p_value, fit.bare_value, no_equilibrium, criterion.table(fit))
