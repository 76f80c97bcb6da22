"""A linear model of the moments' misses around one point, and the steps that it recommends."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from raysearch.moments.misses import Misses, gauge
from raysearch.search import tuning
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_SHRINKAGE_AFTER_FAILURE = 10.0  # of an axis on which both probes failed
_EXCESS_PRICE = 100.0  # of being outside, per unit of the gauge and of the trust radius
_WORKING_ROWS = 8  # single misses that a solve starts with, beside one for each parameter
_SOLVES = 6
_OPTIONS = {"maxiter": 60, "ftol": 1e-6}
_VIOLATED = 1e-4  # by which a single miss must exceed the level to join the next solve
_NEGLIGIBLE_STEP = 1e-6  # that of a probe which a bound has stopped, and which shows no slope
_REWEIGHTINGS = 3  # of least squares, each on the misses that the last step left positive
_LEAST_DAMPING, _DAMPINGS = 1e-8, 200  # the grid on which a step is fitted into its radius


def probe_points(space: Space, centre: Floats, frame: Frame, step: float) -> list[Floats]:
    """A feasible point on each side of `centre` along each axis, in the order that `Linear.fit` expects."""
    return [frame.nearest(space, centre, centre + side * step * axis) for axis in frame.axes.T for side in (1, -1)]


@dataclass(frozen=True)
class Linear:
    """The misses at `centre + frame.axes @ z` are about `values + slopes @ z`; the first `joint` are the joint ones."""

    space: Space
    centre: Floats
    frame: Frame
    values: Floats
    slopes: Floats
    joint: int
    errors: Floats  # the expected squared error of each column of slopes, which simulation noise causes
    stretch: tuple[float, float] = (1.0, 1.0)  # the least and the most by which the fit scaled the frame's axes

    @classmethod
    def fit(
        cls,
        space: Space,
        centre: Floats,
        misses: Misses,
        frame: Frame,
        probes: History,
        growth: float,
        priors: Sequence["Linear"] = (),
    ) -> "Linear":
        """From screens of `probe_points`, in a new frame in which a unit step changes the misses by about 1.

        The slopes of the `priors` are averaged in, as far as they differ only by noise.
        """
        values, joint, dimension = np.concatenate(misses).astype(np.float64), len(misses.joint), len(centre)
        usable = np.array([found is not None and sum(map(len, found)) == len(values) for found in probes.misses], bool)
        steps, weights = frame.steps(probes.points[usable] - centre), _weights(joint, len(values))
        changes = np.array([np.concatenate(found) - values for found in probes.misses[usable]]).reshape(-1, len(values))
        slopes = np.linalg.lstsq(steps, changes, rcond=_NEGLIGIBLE_STEP)[0].T
        # What a line cannot explain is noise, which all axes share, or curvature, which shortens an axis.
        sizes = np.maximum(np.linalg.norm(steps, axis=1), _NEGLIGIBLE_STEP)
        unexplained = (changes - steps @ slopes.T) * weights
        bends = np.maximum(np.linalg.norm(unexplained, axis=1) / sizes - tuning.TOLERATED_BEND, 0.0)
        noise = np.median(((unexplained - np.median(unexplained, axis=0)) ** 2).sum(axis=1)) if len(steps) else 0.0
        errors = 2 * noise / np.maximum((steps**2).sum(axis=0), _NEGLIGIBLE_STEP)
        model = functools.reduce(cls.blended, priors, cls(space, centre, frame, values, slopes, joint, errors))
        blocked = ~np.resize(usable, (dimension, 2)).any(axis=1) if len(usable) else np.ones(dimension, dtype=bool)
        widest = np.minimum(space.upper - space.lower, tuning.WIDEST_SCALE * space.first_steps())
        # Beside a bound, a far longer axis along a ridge would hide what the bound does from the solver.
        nearest_bound = np.minimum(space.upper - centre, centre - space.lower)
        widest = np.minimum(widest, tuning.RIDGE_AT_A_BOUND * np.maximum(nearest_bound, frame.lengths_alone))
        # A unit step in the new frame is about the longest that keeps all four of these below 1.
        sensitivity = np.vstack(
            [
                model.slopes * weights[:, None],  # the change in the misses
                steps * (bends / sizes)[:, None],  # their departure from a line
                np.diag(_SHRINKAGE_AFTER_FAILURE * blocked),  # the way towards failures
                frame.axes / widest[:, None],  # the share of each parameter's room
            ]
        )
        _, steepness, axes = np.linalg.svd(sensitivity, full_matrices=False)
        stretch = np.clip(1 / np.maximum(steepness, tuning.TINY), 1 / tuning.MOST_SHRINKAGE, growth)
        change = axes.T * stretch @ axes
        return replace(model._reframed(Frame(frame.axes @ change), change), stretch=(stretch.min(), stretch.max()))

    @classmethod
    def mean(cls, models: Sequence["Linear"]) -> "Linear":
        """The first model, with the mean slopes of all. Where the misses are linear, that has far less noise."""
        alike = [model.in_frame(models[0].frame) for model in models if model.slopes.shape == models[0].slopes.shape]
        slopes, errors = (np.mean([getattr(model, name) for model in alike], axis=0) for name in ("slopes", "errors"))
        return replace(models[0], slopes=slopes, errors=errors / len(alike))

    def blended(self, other: "Linear") -> "Linear":
        """With the slopes of `other` averaged in, column by column, as far as they differ only by noise."""
        if other.slopes.shape != self.slopes.shape:
            return self
        other, weights = other.in_frame(self.frame), _weights(self.joint, len(self.values))
        difference = self.slopes - other.slopes
        drift = np.maximum(((difference.T * weights) ** 2).sum(axis=1) - self.errors, other.errors) + tuning.TINY
        trust = drift / (drift + self.errors)
        return replace(self, slopes=other.slopes + trust * difference, errors=trust * self.errors)

    def at(self, point: Floats, misses: Misses) -> "Linear":
        """The same slopes around another centre."""
        return replace(self, centre=point, values=np.concatenate(misses).astype(np.float64))

    def divided(self, log_divisor: float, slope: Floats) -> "Linear":
        """The model of the misses over a divisor, whose logarithm is given at the centre with its `slope` in θ."""
        values, slopes = self.values, self.slopes - np.outer(self.values, slope @ self.frame.axes)
        return replace(self, values=values * np.exp(-log_divisor), slopes=slopes * np.exp(-log_divisor))

    def in_frame(self, frame: Frame) -> "Linear":
        """The same model in other coordinates."""
        return self if frame is self.frame else self._reframed(frame, self.frame.steps(frame.axes.T).T)

    def _reframed(self, frame: Frame, change: Floats) -> "Linear":
        return replace(self, frame=frame, slopes=self.slopes @ change, errors=self.errors @ change**2)

    def through(self, point: Floats, misses: Misses) -> "Linear":
        """The same slopes, moved so that the model is exact at `point`. This corrects a step for curvature."""
        values = np.concatenate(misses) - self.slopes @ self.frame.steps(point - self.centre)
        return replace(self, values=values)

    def gauge(self, step: Floats) -> float:
        """The gauge that the model expects after `step`."""
        return gauge(*np.split(self.values + self.slopes @ step, [self.joint]))

    def point(self, step: Floats) -> Floats:
        """The feasible point nearest to where `step` leads."""
        return self.frame.nearest(self.space, self.centre, self.centre + self.frame.axes @ step)

    def least_squares(self, radius: float) -> Floats:
        """About the step of at most `radius` that leaves the least `squared_misses`, whatever the limits."""
        weights = _weights(self.joint, len(self.values))
        values, slopes, step = self.values * weights, self.slopes * weights[:, None], np.zeros(len(self.centre))
        for _ in range(_REWEIGHTINGS):
            outside = (values > 0) | (values + slopes @ step > 0)
            curvatures, axes = np.linalg.eigh(slopes[outside].T @ slopes[outside])
            pull = axes.T @ (slopes[outside].T @ values[outside])
            dampings = np.geomspace(_LEAST_DAMPING, 1.0 + np.linalg.norm(pull) / radius, _DAMPINGS)[:, None]
            steps = -pull / (np.maximum(curvatures, 0) + dampings)
            step = axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
        return step

    def deepest(self, radius: float) -> Floats:
        """The feasible step of at most `radius` to the least gauge."""
        return self._solve(np.zeros(len(self.centre)), 0.0, radius, 1.0 / radius, None)

    def furthest(self, gain: Floats, level: float, radius: float, near: Floats | None = None) -> Floats:
        """The feasible step of at most `radius` with the most `gain @ step` and a gauge of at most `level`."""
        return self._solve(gain / np.linalg.norm(gain), level, radius, _EXCESS_PRICE / radius, near)

    def _solve(self, gain: Floats, level: float, radius: float, price: float, near: Floats | None) -> Floats:
        """Maximise the gain less `price` times the gauge's excess over `level`, adding single misses as they bind."""
        normals, room = self.frame.limits(self.space, self.centre)
        normals, room = normals[room < radius], np.maximum(room[room < radius], 0.0)
        values, slopes = self.values[self.joint :] - level, self.slopes[self.joint :]
        step = np.zeros(len(gain)) if near is None else near
        working = np.argsort(-(values + slopes @ (radius * gain if near is None else near)), kind="stable")
        working = working[: _WORKING_ROWS + len(gain)]
        for _ in range(_SOLVES):
            rows = np.block([[slopes[working], -np.ones((len(working), 1))], [normals, np.zeros((len(room), 1))]])
            step, excess = self._solve_with(gain, level, radius, price, rows, np.append(-values[working], room), step)
            over = values + slopes @ step - excess
            over[working] = 0.0
            if over.max() <= _VIOLATED:
                break
            worst = np.argsort(-over, kind="stable")[: _WORKING_ROWS + len(gain)]
            working = np.append(working, worst[over[worst] > 0])
        return step

    def _solve_with(
        self, gain: Floats, level: float, radius: float, price: float, rows: Floats, room: Floats, start: Floats
    ) -> tuple[Floats, float]:
        """The step and the excess, given `rows @ (step, excess) ≤ room`. The solver sees both in shares of a unit."""
        unit = min(radius, 1.0) if gain.any() else radius
        values, slopes = self.values[: self.joint], self.slopes[: self.joint]
        cost = np.append(-gain, price * radius)

        def slack(x: Floats) -> Floats:
            outside = np.maximum(values + slopes @ x[:-1] * unit, 0.0)
            curved = [(level - np.sqrt(outside @ outside)) / unit + x[-1], (reach**2 - x[:-1] @ x[:-1]) / (2 * reach)]
            return np.concatenate((curved, room / unit - rows @ x))

        def slack_slopes(x: Floats) -> Floats:
            outside = np.maximum(values + slopes @ x[:-1] * unit, 0.0)
            jacobian[0, :-1] = -(outside @ slopes) / (np.sqrt(outside @ outside) + tuning.TINY)
            jacobian[1, :-1] = -x[:-1] / reach
            return jacobian

        reach, jacobian = radius / unit, np.vstack([np.zeros((2, len(cost))), -rows])
        jacobian[0, -1] = 1.0
        first = np.append(start / unit, 0.0)
        first[-1] = max(-slack(first).min(), 0.0)
        found = minimize(
            lambda x: cost @ x,
            first,
            jac=lambda _: cost,
            method="SLSQP",
            bounds=[(None, None)] * len(gain) + [(0.0, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options=_OPTIONS,
        ).x
        found = found if np.isfinite(found).all() else first
        step = found[:-1] * unit
        return step * min(1.0, radius / (np.linalg.norm(step) + tuning.TINY)), float(found[-1] * unit)


def _weights(joint: int, total: int) -> Floats:
    """Each moment has two misses, one for each side. Single ones are averaged, and joint ones added."""
    return np.sqrt(np.repeat([0.5, tuning.PEAK_OVER_MEAN_SQUARE / (total - joint)], [joint, total - joint]))


def squared_misses(misses: Misses) -> float:
    """A smooth stand-in for the gauge, which far from the region has fewer false minima."""
    values = np.maximum(np.concatenate(misses), 0.0) * _weights(len(misses.joint), sum(map(len, misses)))
    return float(values @ values)
