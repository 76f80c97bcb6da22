"""The second-order cone program behind every step of the search, solved by Clarabel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysearch.support.arrays import Floats

_TOLERANCE = 1e-7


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

    The excess is that of the largest gauge over `level`. The variables are z, the excess, and then for each gauge the
    positive parts of its joint rows and its bend.
    """
    import clarabel  # reading a run does not need it

    dimension = len(gain)
    total = dimension + 1 + sum(gauge.joint + 1 for gauge in gauges)
    variables = np.eye(total)
    z, excess = variables[:dimension], variables[dimension]
    # Each entry is (A, b), for b − A·x in its cone.
    inequalities = [(ball.normals @ z, ball.room), (-excess[None], np.zeros(1))]
    cones = [(np.vstack([np.zeros(total), z]), np.append(ball.radius, np.zeros(dimension)))]
    first = dimension + 1
    for gauge in gauges:
        parts, bend = variables[first : first + gauge.joint], variables[first + gauge.joint]
        first += gauge.joint + 1
        rows = np.pad(gauge.slopes, ((0, 0), (0, total - dimension)))
        rows[: gauge.joint] -= parts
        rows[gauge.joint :] += bend - excess
        inequalities.append((rows, np.where(np.arange(len(rows)) < gauge.joint, 0.0, level) - gauge.values))
        if gauge.joint:
            cones.append((np.vstack([bend - excess, parts]), np.append(level, np.zeros(gauge.joint))))
        # bend ≥ |Cz|²/2 is the same as bend + 1/2 ≥ |(bend − 1/2, Cz)|
        sides = np.concatenate([[0.5, -0.5], np.zeros(len(gauge.curvature))])
        cones.append((np.vstack([-bend, -bend, gauge.curvature @ z]), sides))
    matrix, sides = (np.concatenate(terms) for terms in zip(*inequalities, *cones, strict=True))
    if not (np.isfinite(matrix).all() and np.isfinite(sides).all() and np.isfinite(gain).all()):
        return None
    kinds = [clarabel.NonnegativeConeT(sum(len(room) for _, room in inequalities))]
    kinds += [clarabel.SecondOrderConeT(len(own)) for _, own in cones]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    squares, cost = sparse.csc_matrix(damping * z.T @ z), price * excess - gain @ z
    found = clarabel.DefaultSolver(squares, cost, sparse.csc_matrix(matrix), sides, kinds, settings).solve()
    is_solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return np.array(found.x[:dimension]) if is_solved else None
