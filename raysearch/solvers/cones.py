"""The second-order cone program behind every step of the search, solved by Clarabel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysearch.support.arrays import Floats

_TOLERANCE = 1e-7
_OPPOSITE = 1e-6  # two rows whose sum is at most this are the two sides of one equality
_ROWS_AT_A_TIME = 60


class Gauge(NamedTuple):
    """A convex function of a step z.

    Of the rows `values + slopes @ z`, it takes the norm of the positive ones among the first `joint`, or the largest of
    the others if that is greater. To that it adds half the squared norm of `curvature @ z`.
    """

    values: Floats
    slopes: Floats
    joint: int
    curvature: Floats

    def at(self, step: Floats) -> float:
        """Its value after a step."""
        joint, single = np.split(self.values + self.slopes @ step, [self.joint])
        norm = np.linalg.norm(np.maximum(joint, 0.0)) if self.joint else -np.inf
        return float(max(norm, single.max(initial=-np.inf)) + self.bend(step))

    def bend(self, step: Floats) -> float:
        """The part of its value that is not linear."""
        return float(np.sum((self.curvature @ step) ** 2) / 2)


class Ball(NamedTuple):
    """The steps z with a norm of at most `radius` and with `normals @ z ≤ room`."""

    radius: float
    normals: Floats
    room: Floats


def best_step(
    gain: Floats, damping: float, ball: Ball, gauges: Sequence[Gauge] = (), level: float = 0.0, price: float = 1.0
) -> Floats | None:
    """The step in the ball that maximises gain·z − damping·|z|²/2 − price·excess, or None if the solver finds none.

    The excess is that of the largest gauge over `level`. Few single rows hold the step, so the program begins with each
    gauge's first ones, and takes in others only if the step breaks them.
    """
    folded = [_with_pairs_folded(gauge) for gauge in gauges]
    gauges = [gauge for gauge, _ in folded]
    equalities = [rows for _, rows in folded]
    used = [np.arange(len(gauge.values)) < gauge.joint + _ROWS_AT_A_TIME for gauge in gauges]
    while True:
        parts = [g._replace(values=g.values[own], slopes=g.slopes[own]) for g, own in zip(gauges, used, strict=True)]
        if (solution := _solve(gain, damping, ball, parts, equalities, level, price)) is None:
            return None
        step = solution[: len(gain)]
        excess = solution[len(gain)]
        count = sum(own.sum() for own in used)
        for gauge, own in zip(gauges, used, strict=True):
            beyond = np.where(own, 0.0, gauge.values + gauge.slopes @ step + gauge.bend(step) - level - excess)
            worst = np.argsort(-beyond, kind="stable")[:_ROWS_AT_A_TIME]
            own[worst] |= beyond[worst] > _TOLERANCE
        if sum(own.sum() for own in used) == count:
            return step


def _with_pairs_folded(gauge: Gauge) -> tuple[Gauge, Floats]:
    """The gauge without the joint rows that are opposite in its two halves, and a few rows with the same norm as those.

    The positive parts of a row and of its opposite have the norm of the row itself. Each row is its value and slopes.
    """
    rows = np.column_stack([gauge.values, gauge.slopes])
    half = gauge.joint // 2
    pairs = np.flatnonzero(np.abs(rows[:half] + rows[half : 2 * half]).max(axis=1) <= _OPPOSITE)
    rest = np.delete(rows, np.concatenate([pairs, half + pairs]), axis=0)
    equalities = np.asarray(np.linalg.qr(rows[pairs], mode="r")) if len(pairs) else rows[:0]
    return Gauge(rest[:, 0], rest[:, 1:], gauge.joint - 2 * len(pairs), gauge.curvature), equalities


def _solve(
    gain: Floats,
    damping: float,
    ball: Ball,
    gauges: Sequence[Gauge],
    equalities: Sequence[Floats],
    level: float,
    price: float,
) -> Floats | None:
    """The variables: z, the excess, and then for each gauge the positive parts of its joint rows and its bend."""
    import clarabel  # reading a run does not need it

    dimension = len(gain)
    total = dimension + 1 + sum(gauge.joint + 1 for gauge in gauges)
    variables = np.eye(total)
    z = variables[:dimension]
    excess = variables[dimension]
    # Each entry is (A, b), for b − A·x in its cone.
    inequalities = [(ball.normals @ z, ball.room), (-excess[None], np.zeros(1))]
    cones = [(np.vstack([np.zeros(total), z]), np.append(ball.radius, np.zeros(dimension)))]
    first = dimension + 1
    for gauge, equal in zip(gauges, equalities, strict=True):
        parts = variables[first : first + gauge.joint]
        bend = variables[first + gauge.joint]
        first += gauge.joint + 1
        rows = np.pad(gauge.slopes, ((0, 0), (0, total - dimension)))
        rows[: gauge.joint] -= parts
        rows[gauge.joint :] += bend - excess
        inequalities.append((rows, np.where(np.arange(len(rows)) < gauge.joint, 0.0, level) - gauge.values))
        if gauge.joint or len(equal):
            sides = np.concatenate([[level], np.zeros(gauge.joint), equal[:, 0]])
            cones.append((np.vstack([bend - excess, parts, -equal[:, 1:] @ z]), sides))
        # bend ≥ |Cz|²/2 is the same as bend + 1/2 ≥ |(bend − 1/2, Cz)|
        sides = np.concatenate([[0.5, -0.5], np.zeros(len(gauge.curvature))])
        cones.append((np.vstack([-bend, -bend, gauge.curvature @ z]), sides))
    matrix, sides = (np.concatenate(terms) for terms in zip(*inequalities, *cones, strict=True))
    if not (np.isfinite(matrix).all() and np.isfinite(sides).all() and np.isfinite(gain).all()):
        return None
    kinds = [clarabel.NonnegativeConeT(sum(len(room) for _, room in inequalities))]
    kinds += [clarabel.SecondOrderConeT(len(own)) for _, own in cones]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    squares = sparse.csc_matrix(damping * z.T @ z)
    cost = price * excess - gain @ z
    found = clarabel.DefaultSolver(squares, cost, sparse.csc_matrix(matrix), sides, kinds, settings).solve()
    is_solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return np.array(found.x) if is_solved else None
