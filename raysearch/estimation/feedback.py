"""How a wrong model's best fit answers to noise, beyond what fixed features and weights would give.

The best fit solves G(a)'m(a) = 0, where m are the misses and G their slopes at the anchor a. If the model is right, the
derivative of that in a is G'G, and only m is noisy. Otherwise the derivative is measured here, and G and the weights
add noise of their own, as in the sandwich of Hansen and Lee (2021). That of G includes the simulation's.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from raysearch.errors import NumericalError
from raysearch.estimation import tasks
from raysearch.estimation.best_fit import BestFit, linearised
from raysearch.estimation.tasks import Feedback
from raysearch.search import options
from raysearch.support.arrays import Floats

_DOING = "standard errors"
_NARROW = 2.0  # a range of fewer standard deviations holds θ like an equality
_LEAST_SLOPE = 0.2  # directions in which those moments change less are left to the inequalities
_AT_A_LIMIT = 0.1  # in standard deviations
_LEAST_DERIVATIVE = 0.2  # as a share of G'G, so that noise in it cannot make an interval endless


class _Held(NamedTuple):
    """The directions in which equalities hold the best fit, in coordinates in which G'G is the identity."""

    fit: BestFit
    basis: Floats  # a step along a column of this, in standard deviations,
    moments: Floats  # adds that column of this to the misses that hold

    def probes(self, point: Floats, signs: tuple[int, ...]) -> list[Floats]:
        """Feasible points along each direction from `point`."""
        space, frame = self.fit.model.space, self.fit.model.frame
        changes = (frame.axes @ self.basis * options.PROBE).T
        return [frame.nearest(space, point, point + sign * change) for sign in signs for change in changes]

    def coordinates(self, differences: Floats) -> Floats:
        """Of these changes of the parameters."""
        return self.fit.unit * self.fit.model.frame.steps(differences) @ np.linalg.pinv(self.basis).T


def measure_feedback(fit: BestFit, misfits: bool) -> Feedback | None:
    """Unless the model `misfits`, the parts that grow with the misses are negligible, and they are the dearer."""
    model = linearised(fit.model, fit.unit, np.zeros(len(fit.point)))
    below, above = np.split(fit.misses, 2)
    holds = np.flatnonzero((np.maximum(below, above) > 0) | (below + above > -_NARROW))
    rows = np.isin(np.arange(len(fit.misses)), holds + len(below) * (above > below)[holds])
    walls = model.normals[model.room < _AT_A_LIMIT]
    free = null_space(walls) if len(walls) else np.eye(len(fit.point))
    moments, sizes, directions = np.linalg.svd(rows[:, None] * model.slopes @ free, full_matrices=False)
    if not (kept := sizes > _LEAST_SLOPE).any():
        return None
    held = _Held(fit, free @ directions[kept].T / sizes[kept], moments[:, kept])
    misfit = np.maximum(fit.misses, 0.0) * misfits
    anchor = fit.evaluations.anchor
    (scores,) = fit.evaluations.workers.map(_DOING, tasks.scores, [(anchor, held.moments, misfit)])
    if scores is None:
        raise NumericalError(f"The standard errors could not be computed. {fit.evaluations.workers.errors[-1]}")
    plain, with_weights = scores
    whole = with_weights + (_noise_of_slopes(held, misfit) if misfit.any() else 0.0)
    return Feedback(whole @ _inverse_derivative(held, misfit).T - plain, model.slopes @ held.basis)


def _noise_of_slopes(held: _Held, misfit: Floats) -> Floats | float:
    """Each observation's part of G'm, with the misses held as they are."""
    fit, points = held.fit, np.array(held.probes(held.fit.point, (1, -1)))
    calls = [(fit.evaluations.anchor, fit.model.space.theta(point), misfit) for point in points]
    found = fit.evaluations.workers.map(_DOING, tasks.shares, calls)
    if (known := np.array([own is not None for own in found])).sum() < 2:
        return 0.0
    return _slopes(held.coordinates(points[known] - fit.point), np.array([own for own in found if own is not None]))[0]


def _inverse_derivative(held: _Held, misfit: Floats) -> Floats:
    fit, identity = held.fit, np.eye(held.basis.shape[1])
    anchors, theta = held.probes(fit.point, (1, -1)), fit.model.space.theta
    groups = [np.array([anchor, *held.probes(anchor, (1,) if misfit.any() else ())]) for anchor in anchors]
    calls = [(fit.evaluations.anchor._replace(theta=theta(own[0])), list(map(theta, own))) for own in groups]
    found = fit.evaluations.workers.map(_DOING, tasks.misses, calls)
    places, scores = [], []
    for points, misses in zip(groups, found, strict=True):
        if misses is not None and misses.shape[1] == len(fit.misses) + 1:
            misses = misses[:, :-1]
            places.append(held.coordinates(points[0] - fit.point))
            scores.append(held.moments.T @ misses[0])
            if misfit.any():
                scores[-1] += _slopes(held.coordinates(points - points[0]), misses @ misfit)[0]
    if len(places) < 2:
        return identity
    departure, noise = _slopes(np.array(places), np.array(scores) - places)
    # Noise alone would give singular values of up to about this size, so only what exceeds it is believed.
    left, sizes, right = np.linalg.svd(departure)
    departure = left * np.sqrt(np.maximum(sizes**2 - 4 * len(sizes) * noise**2, 0.0)) @ right
    left, sizes, right = np.linalg.svd(identity + departure)
    return right.T / np.maximum(sizes, _LEAST_DERIVATIVE) @ left.T


def _slopes(places: Floats, values: Floats) -> tuple[Floats, float]:
    """By least squares: the slopes of each column of `values`, as rows, and their typical standard error."""
    places, values = places - places.mean(axis=0), values - values.mean(axis=0)
    inverse = np.linalg.pinv(places, rcond=0.01)
    slopes = inverse @ values
    return slopes.T, float(np.median(np.abs(values - places @ slopes)) * 2 * np.median(np.linalg.norm(inverse, axis=1)))
