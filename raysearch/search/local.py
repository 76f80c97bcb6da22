"""The local model: each constraint's misses around one point, fitted to nearby screens, and the steps it proposes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from raysearch.montecarlo.screen import Misses
from raysearch.search import margin, options
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.space import Space
from raysearch.solvers.cones import Ball, Gauge, best_step
from raysearch.support.arrays import Floats

_FLAT = 1e4  # the prior variance, over that of curvature, of the terms that are left to the data
_COLUMNS_JUDGED = 30  # the largest misses, by which the likeliest curvature is chosen
_MOST_PROBES = 0.9  # so large a share of them keep their weight, however high they are
_TINY = 1e-300


class Screens(NamedTuple):
    """The screens of one constraint, and what their misses are divided by so that the boundary is at a gauge of 1."""

    rows: History
    divisors: Floats

    @classmethod
    def of(cls, history: History, constraint: str) -> "Screens":
        """Taking the rough critical value for the true one."""
        rows = history[history.has_misses & (history.margin_of == constraint)]
        return cls(rows, np.ones(len(rows)))

    @property
    def is_lone(self) -> bool:
        """Whether the constraint gives only its margin."""
        misses = self.rows.misses[0]
        return len(misses.joint) + len(misses.single) + len(misses.prices) == 1


def regress(steps: Floats, changes: Floats, order: np.ndarray) -> tuple[Floats, Floats]:
    """At a step of 0: the value of each column of `changes`, and their slopes.

    It is a quadratic regression in its dual form. The Hessian is shrunk towards a multiple of the identity, and a
    point's error grows with the cube of its distance.
    """
    squares = (steps**2).sum(axis=1)
    products = steps @ steps.T
    kernel = _FLAT * (1 + products + np.outer(squares, squares) / _FLAT**0.5) + products**2
    fits = []
    for curvature in options.CURVATURES:
        weights = 1 / np.sqrt(curvature**-2 + squares**3)
        factor = cho_factor(weights[:, None] * kernel * weights + np.eye(len(steps)), check_finite=False)
        judged = weights[:, None] * changes[:, order[:_COLUMNS_JUDGED]]
        misfit = len(steps) * np.log(np.sum(judged * cho_solve(factor, judged, check_finite=False)) + _TINY)
        fits.append((misfit + 2 * np.log(np.diag(factor[0]) / weights).sum(), weights[:, None], factor))
    _, weights, factor = min(fits, key=lambda fit: fit[0])
    solved = weights * cho_solve(factor, weights * np.column_stack([np.ones(len(steps)), steps]), check_finite=False)
    linear = _FLAT * (solved.T @ changes).T
    return linear[:, 0], linear[:, 1:]


def neighbours(frame: Frame, changes: Floats) -> np.ndarray:
    """Which of these changes of the parameters a regression should use, the shortest first."""
    least, each = options.NEIGHBOURS
    dimension = len(frame.axes)
    count = max(least + each * min(dimension, options.MANY_PARAMETERS), options.NEIGHBOURS_OF_MANY * dimension)
    return np.argsort(frame.distances(changes), kind="stable")[:count]


def probe_points(space: Space, centre: Floats, frame: Frame, steps: Floats) -> list[Floats]:
    """The feasible points nearest to where these steps lead."""
    return [frame.nearest(space, centre, centre + frame.axes @ step) for step in steps]


@dataclass(frozen=True)
class LocalModel:
    """After a step z from `centre` in `frame`, each constraint's gauge is about that of its `Gauge`."""

    space: Space
    centre: Floats
    frame: Frame
    gauges: Mapping[str, Gauge]
    stretch: Floats  # the factors by which the fit changed the frame's axes

    @classmethod
    def fit(
        cls,
        space: Space,
        centre: Floats,
        frame: Frame,
        screens: Mapping[str, Screens],
        probes: History,
        growth: float,
        oversize: float = 1.0,
    ) -> "LocalModel":
        """The model, in a new frame in which a unit step changes the misses by about 1.

        Args:
            space: The feasible set.
            centre: A point at which every constraint has been screened.
            frame: The frame so far.
            screens: Those of each constraint.
            probes: The latest screens around the centre, failed ones too.
            growth: The most by which an axis may grow.
            oversize: The height of a unit step, in depths of the region, where a constraint gives only its margin.
        """
        fitted = {
            name: _fit_margin(own, centre, frame, probes, oversize)
            if own.is_lone
            else _fit_misses(own, centre, frame, probes)
            for name, own in screens.items()
        }
        if not len(probes):
            return cls(space, centre, frame, {name: gauge for name, (gauge, _) in fitted.items()}, np.ones(1))
        room = np.minimum(space.upper - centre, centre - space.lower)
        widest = np.minimum(space.upper - space.lower, options.WIDEST * space.first_steps())
        widest = np.minimum(widest, options.RIDGE_AT_A_BOUND * np.maximum(room, frame.lengths_alone))
        failures = frame.steps(probes.points[probes.failed] - centre)
        # A unit step in the new frame is about the longest that keeps each of these rows below 1.
        rows = [frame.axes / widest[:, None], failures / options.PROBE**2, *(own for _, own in fitted.values())]
        _, steepness, axes = np.linalg.svd(np.vstack(rows), full_matrices=False)
        stretch = np.clip(1 / (steepness + _TINY), 1 / options.SHRINKAGE, growth)
        change = axes.T * stretch
        if not all(own.is_lone for own in screens.values()):  # a margin's next probes must lie along its own axes
            change = change @ axes
        gauges = {
            name: gauge._replace(slopes=gauge.slopes @ change, curvature=gauge.curvature @ change)
            for name, (gauge, _) in fitted.items()
        }
        return cls(space, centre, Frame(frame.axes @ change), gauges, stretch)

    @property
    def nearest(self) -> str:
        """The constraint with the largest gauge at the centre."""
        return max(self.gauges, key=lambda name: self.gauges[name].at(np.zeros(len(self.centre))))

    @property
    def is_rough(self) -> bool:
        """Whether the nearest constraint gives only its margin, whose slopes are noisy and which hides corners."""
        return len(self.gauges[self.nearest].values) == 1

    def least_squares(self) -> "LocalModel":
        """The model of `root_sum_of_squares`, which far from the region has fewer false minima than the gauge."""
        gauges = {}
        for name, (values, slopes, joint, curvature) in self.gauges.items():
            weights = _weights(joint, len(values))
            gauges[name] = Gauge(weights * values, weights[:, None] * slopes, len(values), curvature)
        return replace(self, gauges=gauges)

    def allowing(self, levels: Mapping[str, float]) -> "LocalModel":
        """The model in which each constraint's boundary is where its gauge is at its level."""
        gauges = {}
        for name, (values, slopes, joint, curvature) in self.gauges.items():
            gauges[name] = Gauge(values / levels[name], slopes / levels[name], joint, curvature / levels[name] ** 0.5)
        return replace(self, gauges=gauges)

    def point(self, step: Floats) -> Floats:
        """The feasible point nearest to where `step` leads."""
        return self.frame.nearest(self.space, self.centre, self.centre + self.frame.axes @ step)

    @functools.cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        return self.frame.limits(self.space, self.centre)

    def ball(self, radius: float, share_of_room: float = 1.0) -> Ball:
        """The trust region: the steps of at most `radius` that stay feasible."""
        normals, room = self._limits
        return Ball(radius, normals[room < 2 * radius], share_of_room * np.maximum(room[room < 2 * radius], 0.0))

    def furthest(self, gain: Floats, level: float, radius: float) -> Floats | None:
        """The step with the most `gain @ step` and gauges of at most `level`."""
        gain = gain / np.linalg.norm(gain)
        gauges = self._nearest_rows(min(radius, 1.0) * gain / 2, level)
        price = options.EXCESS_PRICE * (1 + radius)
        return best_step(gain, options.DAMPING / radius, self.ball(radius), gauges, level, price)

    def deepest(self, ball: Ball) -> Floats | None:
        """The step in the ball to the least gauge."""
        still = np.zeros(len(self.centre))
        return best_step(still, options.DAMPING / ball.radius, ball, self._nearest_rows(still, self.gauge(still)))

    def gauge(self, step: Floats) -> float:
        """The largest gauge after a step."""
        return max(gauge.at(step) for gauge in self.gauges.values())

    def _nearest_rows(self, step: Floats, level: float) -> list[Gauge]:
        """Of thousands of misses, those that begin to count nearest to `step`. A correction catches any other."""
        most = options.ROWS[0] + options.ROWS[1] * len(step)
        gauges = []
        for values, slopes, joint, curvature in self.gauges.values():
            counts_from = np.where(np.arange(len(values)) < joint, 0.0, level)
            distances = (counts_from - values - slopes @ step) / (np.linalg.norm(slopes, axis=1) + 1e-30)
            joints, singles = (np.argsort(own, kind="stable")[:most] for own in np.split(distances, [joint]))
            kept = np.concatenate([np.sort(joints), joint + singles])
            gauges.append(Gauge(values[kept], slopes[kept], len(joints), curvature))
        return gauges


def _fit_misses(screens: Screens, centre: Floats, frame: Frame, probes: History) -> tuple[Gauge, Floats]:
    """The gauge, and rows that say how much a step changes the misses, or departs from the model of them."""
    near = neighbours(frame, screens.rows.points - centre)
    first = screens.rows.misses[near[0]]
    near = near[[list(map(len, misses)) == list(map(len, first)) for misses in screens.rows.misses[near]]]
    # Where the model finds the data all but impossible, one screen's misses can outweigh all others.
    is_comparable = screens.rows.margin[near] < max(first.margin, 0.0) + options.CLIFF
    near = near[is_comparable | np.isin(screens.rows.key[near], probes.key)]
    rows = screens.rows[near]
    joint = len(first.joint)
    values = np.concatenate([part for misses in rows.misses for part in (misses.joint, misses.single)], dtype=float)
    values = values.reshape(len(rows), -1)
    values /= screens.divisors[near, None]
    if len(first.prices):  # each screen's prices give a cutting plane
        values = values @ np.array([misses.prices for misses in rows.misses]).T
        values -= np.maximum(values[0] - values[0, 0], 0.0)
    steps = frame.steps(rows.points - centre)
    changes = values - values[0]
    offsets, slopes = regress(steps, changes, np.argsort(-values[0], kind="stable"))
    gauge = Gauge(values[0], slopes, joint, np.empty((0, len(centre))))
    weights = _weights(joint, len(slopes))
    if len(first.prices):  # planes fall by only the region's depth on the way across it
        weights /= _depth(screens)
    else:
        # In a large sample the region is far wider than the noise, and a miss that is far from counting sets no scale.
        weights /= np.maximum(-values[0] / (options.FAR_INSIDE * max(first.gauge, 1.0)), 1.0)
        # The regression has less noise in each miss, and the screen has the true gauge.
        smoothed = gauge._replace(values=values[0] + offsets)
        still = np.zeros(len(centre))
        if smoothed.at(still) > gauge.at(still) / 2 > 0:
            gauge = smoothed._replace(values=smoothed.values * gauge.at(still) / smoothed.at(still))
    is_probe = np.isin(rows.key, probes.key)
    lengths = np.linalg.norm(steps[is_probe], axis=1) + 1e-6
    departures = np.linalg.norm((changes[is_probe] - steps[is_probe] @ slopes.T) * weights, axis=1)
    bends = steps[is_probe] * (np.maximum(departures / lengths - 1, 0.0) / lengths)[:, None]
    return gauge, np.vstack([weights[:, None] * slopes, bends])


def _fit_margin(
    screens: Screens, centre: Floats, frame: Frame, probes: History, oversize: float
) -> tuple[Gauge, Floats]:
    """The same for a lone margin. Many misses make a curved boundary by themselves, and one needs its curvature."""
    steps = frame.steps(screens.rows.points - centre)
    distances = np.linalg.norm(steps, axis=1)
    is_probe = np.isin(screens.rows.key, probes.key) & (distances > 0)
    # The centre comes first. The probes follow, since after a frame has grown, all older screens are nearer.
    near = np.lexsort((distances, ~is_probe, distances > 0))[: margin.screens_wanted(len(centre))]
    values = np.array([misses.single[0] for misses in screens.rows.misses[near]]) / screens.divisors[near]
    steps, lengths, is_probe = steps[near], distances[near], is_probe[near]
    changes = values - values[0]

    depth = _depth(screens)
    of_probes = np.quantile(changes[is_probe], _MOST_PROBES) / options.TALL if is_probe.any() else 0.0
    unit = max(depth, values[0] - 1, of_probes)
    fit = margin.fit_quadratic(steps, changes / unit)
    value = values[:1] + unit * fit.value / 2  # the screen has noise, and the fit rounds off corners, so take the mean
    sizes, axes = np.linalg.eigh(unit * fit.hessian)
    gauge = Gauge(value, unit * fit.slopes[None], 0, np.sqrt(np.maximum(sizes, 0.0))[:, None] * axes.T)

    weight = 1 / (2 * oversize * depth)
    steps, lengths = steps[is_probe], lengths[is_probe]
    departures = weight * np.abs(changes[is_probe] - steps @ gauge.slopes[0])
    bends = steps / lengths[:, None] * np.sqrt(np.maximum(departures / lengths - 1, 0.0) / lengths)[:, None]
    return gauge, np.vstack([weight * gauge.slopes, np.sqrt(weight) * gauge.curvature, bends])


def _depth(screens: Screens) -> float:
    """By how much the least gauge so far differs from 1."""
    return max(abs(float(np.exp(screens.rows.margin.min())) - 1), options.LEAST_DEPTH)


def _weights(joint: int, count: int) -> Floats:
    """Joint misses come in pairs, one for each side of a range, and are added. Single ones are averaged."""
    single = options.PEAK_OVER_MEAN_SQUARE / max(count - joint, options.PEAK_OVER_MEAN_SQUARE)
    return np.sqrt(np.repeat([0.5, single], [joint, count - joint]))


def root_sum_of_squares(misses: Misses) -> float:
    """A smooth stand-in for the gauge."""
    values = np.maximum([misses.gauge] if len(misses.prices) else np.append(misses.joint, misses.single), 0.0)
    return float(np.linalg.norm(values * _weights(len(misses.joint), len(values))))
