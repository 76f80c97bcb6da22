"""How a wrong model's best fit answers to noise, once features and weights move with it.

The best fit solves G(a)'m(a) = 0, where m are the misses and G their slopes at the anchor a. If the model is right, the
derivative of that in a is G'G. Otherwise it is measured here, as the bread of a sandwich.
"""

import numpy as np
from scipy.linalg import null_space

from raysearch.estimation import tasks
from raysearch.estimation.best_fit import BestFit, linearised
from raysearch.estimation.tasks import Feedback
from raysearch.search import options
from raysearch.support.arrays import Floats

_NARROW = 2.0  # a range of fewer standard deviations holds θ like an equality
_LEAST_SLOPE = 0.2  # directions in which those moments change less are left to the inequalities
_AT_A_LIMIT = 0.1  # in standard deviations
_LEAST_DERIVATIVE = 0.2  # as a share of G'G, so that noise in it cannot make an interval endless


def measure_feedback(fit: BestFit, misfits: bool) -> Feedback:
    """Unless the model `misfits`, the part that comes from the change of G is negligible, and it is the dearer."""
    model = linearised(fit.model, fit.unit, np.zeros(len(fit.point)))
    below, above = np.split(fit.misses, 2)
    holds = np.flatnonzero((np.maximum(below, above) > 0) | (below + above > -_NARROW))
    rows = np.sort(holds + len(below) * (above > below)[holds])
    walls = model.normals[model.room < _AT_A_LIMIT]
    free = null_space(walls) if len(walls) else np.eye(len(fit.point))
    moments, sizes, directions = np.linalg.svd(model.slopes[rows] @ free, full_matrices=False)
    kept = sizes > _LEAST_SLOPE
    moments, basis = moments[:, kept], free @ directions[kept].T / sizes[kept]
    if not kept.any():
        return Feedback(rows[:0], np.zeros((len(fit.misses), 0)))
    left, sizes, right = np.linalg.svd(_derivative(fit, rows, moments, basis, misfits))
    inverse = right.T / np.maximum(sizes, _LEAST_DERIVATIVE) @ left.T
    return Feedback(rows, model.slopes @ basis @ (inverse - np.eye(len(sizes))) @ moments.T)


def _derivative(fit: BestFit, rows: np.ndarray, moments: Floats, basis: Floats, misfits: bool) -> Floats:
    """In coordinates in which G'G is the identity: a step along a column of `basis` adds that of `moments`."""
    space, frame = fit.model.space, fit.model.frame
    changes = frame.axes @ basis * options.PROBE
    anchors = [frame.nearest(space, fit.point, fit.point + change) for change in (*changes.T, *-changes.T)]
    groups = [
        [anchor, *(frame.nearest(space, anchor, anchor + change) for change in changes.T if misfits)]
        for anchor in anchors
    ]
    calls = [(space.theta(points[0]), [space.theta(point) for point in points]) for points in groups]
    found = fit.evaluations.workers.map("standard errors", tasks.misses, calls)

    def coordinates(differences: Floats) -> Floats:
        return fit.unit * frame.steps(differences) @ np.linalg.pinv(basis).T

    places, departures = [], []
    for points, misses in zip(map(np.array, groups), found, strict=True):
        if misses is None or misses.shape[1] != len(fit.misses):
            continue
        misses, place = misses[:, rows], coordinates(points[0] - fit.point)
        score = moments.T @ misses[0]
        if misfits:
            pulls = (misses[1:] - misses[0]) @ np.maximum(fit.misses[rows], 0.0)
            score += np.linalg.lstsq(coordinates(points[1:] - points[0]), pulls, rcond=0.01)[0]
        places.append(place)
        departures.append(score - place)
    if len(places) < 2:
        return np.eye(basis.shape[1])
    centred = (np.array(own) - np.mean(own, axis=0) for own in (places, departures))
    return np.eye(basis.shape[1]) + np.linalg.lstsq(*centred, rcond=0.01)[0].T
