"""What a design of the battery is, and the independent references that designs share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

BEST_FIT = "the estimate from a very large sample"


@dataclass
class Design:
    """`draw(size, rng)` makes a sample, without any code of the package.

    `covers` has the values that each parameter's interval should hold: the truth, or the ends of its identified set.
    For a wrong model it is `BEST_FIT`. `log_likelihood(values, data)` is by row, for a complete model.
    """

    job: dict
    size: int
    draw: Callable
    covers: dict | str
    cost: int = 1  # the design gets so many times fewer samples
    log_likelihood: Callable | None = None
    is_wrong: bool = False
    name: str = ""


def any_size(rng, most=5000):
    return int(rng.choice([size for size in (200, 300, 500, 1000, 2000, 5000) if size <= most]))


def signed(rng, least, most):
    return float(rng.choice([-1, 1]) * rng.uniform(least, most))


def truths(values):
    return {name: [float(value)] for name, value in values.items()}


def identified_ends(truth, slack, bounds=None, equal=None):
    """Each parameter's least and greatest value at which no `slack` is negative, and all of `equal` are 0."""
    names, start = list(truth), np.array(list(truth.values()))
    conditions = [{"type": "ineq", "fun": slack}] + ([{"type": "eq", "fun": equal}] if equal else [])
    limits = [(bounds or {}).get(name, (None, None)) for name in names]
    ends = {}
    for place, name in enumerate(names):
        found = [start[place]]
        for sign in (-1, 1):
            result = minimize(
                lambda values, sign=sign, place=place: -sign * values[place],
                start,
                method="SLSQP",
                bounds=limits,
                constraints=conditions,
                options={"maxiter": 300},
            )
            if slack(result.x).min() > -1e-5 and (not equal or np.abs(equal(result.x)).max() < 1e-5):
                found.append(result.x[place])
        ends[name] = [float(min(found)), float(max(found))]
    return ends


def by_likelihood(design, data, start, steps):
    """The maximum, and the widths of its 95% intervals. They are the sandwich's unless the model is right and simple.

    `steps` are about the parameters' standard errors.
    """
    keys = design.job.get("estimate", {})
    weights = data[keys["weights"]].to_numpy() if "weights" in keys else 1.0
    values, axes = np.array(start, dtype=float), np.diag(steps)

    def by_row(point):
        return weights * design.log_likelihood(point, data)

    def scores(point):
        return np.column_stack([(by_row(point + 0.01 * axis) - by_row(point - 0.01 * axis)) / 0.02 for axis in axes.T])

    for _ in range(6):  # Newton's method, in coordinates that each step makes rounder
        own = scores(values)
        hessian = np.array(
            [(scores(values - 0.01 * axis) - scores(values + 0.01 * axis)).sum(axis=0) for axis in axes.T]
        )
        inverse = np.linalg.inv((hessian + hessian.T) / 0.04)
        step = inverse @ own.sum(axis=0)
        values = values + axes @ step
        if "cluster" in keys:
            own = np.array(
                [own[data[keys["cluster"]] == cluster].sum(axis=0) for cluster in set(data[keys["cluster"]])]
            )
        covariance = axes @ (inverse @ own.T @ own @ inverse if keys or design.is_wrong else inverse) @ axes.T
        if step @ np.linalg.solve(inverse, step) < 1e-4:
            break
        axes = axes @ np.linalg.cholesky(inverse)
    return values, 2 * 1.96 * np.sqrt(np.diag(covariance))
