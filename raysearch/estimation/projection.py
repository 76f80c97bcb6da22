"""The distance from the data's moments to the model's set, alone or with the best step of the parameters.

For whitened moments, and a set K of predicted less observed ones with support function σ,

    min over k in K of ‖k‖² = max over λ of −2σ(λ) − ‖λ‖²,

and the best λ is the vector of misses. The sets soften σ at a temperature, which makes this smooth enough for Newton's
method. That adds a penalty for uneven selection to the distance, which is at most the `softness`.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from raysearch.errors import NumericalError
from raysearch.estimation.sets import MomentSet, Selection
from raysearch.support.arrays import Floats

SOFTNESS = 0.2
_COOLING = 8.0  # a problem is solved from a high softness down, by this factor at a time
_PRECISION = 0.01  # of the distance, as a share of the softness
_EXACT = 1e-8  # the precision for a set of one point, which takes a single step
_MOST_STEPS = 150
_MOST_TRIALS = 40
_SHORT_STEP = 0.02  # as a share of Newton's, which shows that the problem is too sharp to begin with


class Walls(NamedTuple):
    """A step h is feasible if `normals @ h ≤ room`. The normals have unit length."""

    normals: Floats
    room: Floats

    def nearest(self, step: Floats) -> tuple[Floats, Floats]:
        """The nearest feasible step, and the normals of the walls that hold it, by Lawson and Hanson's method."""
        excess = self.normals @ step - self.room
        if not (worst := excess.max(initial=0.0)):
            return step, self.normals[:0]
        system = np.vstack([-self.normals.T, excess / worst])
        wanted = np.append(np.zeros(len(step)), 1.0)
        forces = nnls(system, wanted, maxiter=50 * len(wanted))[0]
        residual = system @ forces - wanted
        if residual[-1] > -1e-12:  # walls that contradict each other leave only the place itself
            return np.zeros(len(step)), self.normals
        return step - worst * residual[:-1] / residual[-1], self.normals[forces > 0]


class Moves:
    """Steps h of the parameters, which add `slopes @ h` to the model's moments.

    A step costs damping·‖h‖² + (gap − rise·h)². The second term pulls one function of θ towards a goal.
    """

    def __init__(self, slopes: Floats, walls: Walls, damping: float, rise: Floats, gap: float) -> None:
        self.slopes = slopes
        self._damping = damping
        self._rise = rise
        self._gap = gap

        # With h = root @ v, the cost is the squared distance of v from a point.
        length = np.linalg.norm(rise)
        along = np.outer(rise, rise) / length**2 if length else 0.0
        self._root = (np.eye(len(rise)) - along) / np.sqrt(damping) + along / np.sqrt(damping + length**2)
        normals = walls.normals @ self._root
        sizes = np.linalg.norm(normals, axis=1)
        self._walls = Walls(normals / sizes[:, None], walls.room / sizes)
        self._scaled_slopes = slopes @ self._root
        self._pulled = self._root @ rise * gap

    def best(self, misses: Floats) -> tuple[Floats, float, Floats]:
        """The step with the least cost − 2·misses·(slopes @ h), that least value, and the walls that hold it."""
        scaled, holding = self._walls.nearest(misses @ self._scaled_slopes + self._pulled)
        step = self._root @ scaled
        cost = self._damping * step @ step + (self._gap - self._rise @ step) ** 2
        return step, float(cost - 2 * misses @ self.slopes @ step), holding

    def curvature(self, holding: Floats) -> Floats:
        """The derivative of `slopes @ h` in the misses, while these walls hold."""
        free = self._scaled_slopes
        if len(holding):
            free = free - free @ np.linalg.pinv(holding) @ holding
        return free @ free.T


class Projection(NamedTuple):
    """The value of the dual problem at some `misses`. At the best ones, it is the distance."""

    misses: Floats
    value: float
    gradient: Floats  # half that of the value
    temperature: float
    rule: Floats  # the direction in which outcomes were selected
    selection: Selection
    step: Floats
    holding: Floats  # the walls that hold the step

    @property
    def penalty(self) -> float:
        """The part of the value that is for uneven selection."""
        return 2 * self.temperature * (float(self.rule @ self.selection.point) - self.selection.value)


class Projector:
    """For one set. `whitening` is (moments, whitened moments)."""

    def __init__(self, sets: MomentSet, whitening: Floats, moves: Moves | None = None) -> None:
        self._sets = sets
        self._whitening = whitening
        self._moves = moves
        # The root keeps the rule sharp where there is no choice, since nearby θ are given the same rule.
        self._entropy = sets.freedom + np.sqrt(sets.cells.weights.sum())

    def at(self, misses: Floats, softness: float) -> Projection:
        """The dual problem's value and gradient."""
        temperature = softness / (2 * self._entropy)
        rule = self._whitening @ misses / temperature
        selection = self._sets.select(rule)
        value = -2 * temperature * selection.value - float(misses @ misses)
        gradient = -(selection.point @ self._whitening) - misses
        step = holding = np.zeros(0)
        if self._moves is not None:
            step, cost, holding = self._moves.best(misses)
            value += cost
            gradient = gradient - self._moves.slopes @ step
        if not np.isfinite(value + gradient @ gradient):
            raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
        return Projection(misses, value, gradient, temperature, rule, selection, step, holding)

    def absorption(self, projection: Projection) -> Floats:
        """The matrix H for which a small change e in the data changes the misses by (I + H)⁻¹e."""
        matrix = self._by_selection(projection)
        return matrix if self._moves is None else matrix + self._moves.curvature(projection.holding)

    def _by_selection(self, projection: Projection) -> Floats:
        if not self._sets.freedom:
            return np.zeros((len(projection.misses),) * 2)
        return self._whitening.T @ self._sets.curvature(projection.selection) @ self._whitening / projection.temperature

    def solve(self, guess: Floats | None = None, softness: float = SOFTNESS) -> Projection:
        """The nearest point, starting from a `guess` at the misses."""
        identity = np.eye(self._whitening.shape[1])
        current = self.at(np.zeros(len(identity)) if guess is None else guess, softness)
        level = softness
        may_warm = bool(self._sets.freedom)
        precision = _PRECISION * softness if self._sets.freedom else _EXACT
        by_selection = matrix = identity
        for number in range(_MOST_STEPS):
            # The value is within the gradient's square of its maximum.
            error = float(current.gradient @ current.gradient)
            if level == softness and error < precision + 1e-12 * abs(current.value):
                break
            if level > softness and error < level and number:
                # What selection absorbs shrinks with the temperature, and the other misses stay.
                cooler = max(level / _COOLING, softness)
                change = np.linalg.solve(matrix, by_selection @ current.misses) * (cooler / level - 1)
                level = cooler
                may_warm = False
                current = self.at(current.misses + change, level)
                continue

            by_selection = self._by_selection(current)
            matrix = identity + by_selection
            if self._moves is not None:
                matrix = matrix + self._moves.curvature(current.holding)
            direction = np.asarray(np.linalg.solve(matrix, current.gradient), dtype=np.float64)
            gain = float(direction @ current.gradient)
            if may_warm and gain > _COOLING * level:
                level = gain
                current = self.at(current.misses, level)
                continue
            current, length = self._along(current, direction, level)
            if may_warm and length < _SHORT_STEP:
                level *= _COOLING
                current = self.at(current.misses, level)
            elif not length:
                if level == softness:
                    break
                level = max(level / _COOLING, softness)
                current = self.at(current.misses, level)
        return current if level == softness else self.at(current.misses, softness)

    def _along(self, start: Projection, direction: Floats, softness: float) -> tuple[Projection, float]:
        """A point on the line at which the value has risen and its slope has about halved, and its share of the way."""
        first_slope = 2 * float(direction @ start.gradient)
        low = 0.0
        low_slope = first_slope
        lower = start
        length = 1.0
        high = high_slope = high_value = np.nan
        for _ in range(_MOST_TRIALS):
            trial = self.at(start.misses + length * direction, softness)
            slope = 2 * float(direction @ trial.gradient)
            has_risen = trial.value >= start.value - 1e-11 * abs(start.value)
            if (has_risen and abs(slope) <= first_slope / 2) or (slope >= 0 and length == 1):
                return trial, length
            if slope > 0:
                low = length
                low_slope = slope
                lower = trial
            else:
                high = length
                high_slope = slope
                high_value = trial.value
            if not low_slope > high_slope:
                break
            # The two tangents meet at a kink, if there is one.
            meeting = (high_value - lower.value + low_slope * low - high_slope * high) / (low_slope - high_slope)
            length = float(np.clip(meeting, low + 1e-3 * (high - low), high - 0.1 * (high - low)))
        return lower, low
