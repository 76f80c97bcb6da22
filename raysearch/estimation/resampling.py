"""The large-sample laws of the criterion, by redoing the estimate on a linear model of the misses with fresh noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raysearch.solvers.hinges import least_excess
from raysearch.support.arrays import Floats, Ints

SCORES = np.array([0.0, 0.7, 1.3, 1.65, 1.96, 2.3, 2.6])  # the normal quantiles at which an end's law is tabulated
DRAWS = 1000
_OUT_OF_REACH = 4.0  # standard deviations of slack, beyond which an inequality is left out
_WALL = 30.0  # the weight that turns a limit on the parameters into one more miss
_PRECISION = 0.01  # of a least criterion, so that those of about 0 tie


class Linearised(NamedTuple):
    """Around a point, the misses are `values + slopes @ h`, in standard deviations. A unit of h moves them by about 1.

    They come in pairs, with the lower sides of the ranges first. A step h is feasible if `normals @ h ≤ room`.
    """

    values: Floats
    slopes: Floats
    normals: Floats
    room: Floats

    def drifts(self, size: int) -> Floats:
        """The misses' means if this point were the truth. An inequality that may bind is taken to."""
        below, above = np.split(self.values, 2)
        nearer = np.minimum(np.maximum(below, above) + np.sqrt(np.log(size)), 0.0)
        further = np.minimum(below + above - nearer, nearer)
        return np.where(below > above, [nearer, further], [further, nearer]).ravel()

    def rows(self, size: int) -> Ints:
        """The misses that noise could make positive."""
        return np.flatnonzero(self.drifts(size) > -_OUT_OF_REACH)

    def least(self, samples: Floats, rows: Ints, outwards: Floats | None = None) -> Floats:
        """For each sample of these misses, their positive parts at the best step, which may have to go `outwards`."""
        normals, room = self.normals, self.room
        if outwards is not None:
            normals, room = np.vstack([normals, -outwards]), np.append(room, 0.0)
        values = np.hstack([samples, np.tile(-_WALL * room, (len(samples), 1))])
        steps = least_excess(values, np.vstack([self.slopes[rows], _WALL * normals]))
        return np.maximum(samples + steps @ self.slopes[rows].T, 0.0)


def normal_draws(covariance: Floats) -> Floats:
    """In opposite pairs, and always from the same numbers."""
    sizes, axes = np.linalg.eigh(covariance)
    half = np.random.default_rng(0).standard_normal((len(covariance), DRAWS // 2)).T
    half = half @ (axes * np.sqrt(np.maximum(sizes, 0.0)) @ axes.T)
    return np.vstack([half, -half])


def fit_p_value(model: Linearised, covariance: Floats, size: int) -> float:
    """How often a right model's least criterion is as large. `covariance` is that of the model's `rows`.

    The observed misses get the same best step as the resampled ones. Otherwise, whatever the search for the best fit
    left undone would count against the model.
    """
    rows = model.rows(size)
    samples = np.vstack([model.values[rows], model.drifts(size)[rows] + normal_draws(covariance)])
    least = (model.least(samples, rows) ** 2).sum(axis=1)
    return float(np.mean(least >= least[0] - _PRECISION))


def cuts(model: Linearised, covariance: Floats, size: int, outwards: Floats) -> Floats:
    """For each of `SCORES`: the root of the criterion at which an end must lie to pass the true end so often.

    Where equalities hold the end, that is the score times a standard error. Resampling only adds what several
    inequalities cost beyond this, so it adds no noise otherwise. `covariance` is that of the model's `rows`.
    """
    rows, pairs = model.rows(size), len(model.values) // 2
    weights = np.maximum(model.values[rows], 0.0)
    weights /= np.linalg.norm(weights)
    noise = normal_draws(covariance)
    samples = model.drifts(size)[rows] + noise
    misfit = np.zeros((DRAWS, 2 * pairs))
    misfit[:, rows] = model.least(samples, rows)
    recentred = samples - (misfit - np.roll(misfit, pairs, axis=1))[:, rows]
    roots = np.linalg.norm(model.least(recentred, rows, outwards), axis=1)
    excess = np.quantile(roots, ndtr(SCORES)) - np.quantile(noise @ weights, ndtr(SCORES))
    return np.maximum.accumulate(SCORES * np.sqrt(weights @ covariance @ weights) + np.maximum(excess, 0.0))
