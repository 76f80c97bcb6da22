"""The probability of a choice from a whole menu, under taste shocks of the extreme-value law."""

import functools

import numpy as np
from scipy.special import ndtri

from raysearch.support.arrays import Floats

_GRID = np.linspace(-5.0, 5.0, 41)  # the trapezoid rule converges exponentially on a smooth function times a normal
_SOBOL_POINTS = 2**8
_NUMBERS_AT_ONCE = 2**16


def log_probabilities(means: Floats, loadings: Floats, chosen: Floats) -> Floats:
    """log E[exp(v_chosen) / Σ exp(v)], for utilities v = means + loadings·ν, with ν standard normal.

    `means` and `chosen` are (choices, alternatives), and `loadings` is (choices, alternatives, random coefficients).
    """
    nodes, weights = _quadrature(loadings.shape[2])
    found = np.empty(len(means))
    at_once = max(_NUMBERS_AT_ONCE // len(weights), 1)
    for first in range(0, len(means), at_once):
        part = slice(first, first + at_once)
        # As (alternatives, choices, nodes), since sums over a first axis are the quickest.
        utility = means[part].T[:, :, None] + loadings[part].transpose(1, 0, 2) @ nodes.T
        utility = np.ascontiguousarray(utility)
        utility -= utility.max(axis=0)
        logs = np.einsum("acn,ca->cn", utility, chosen[part]) - np.log(np.exp(utility).sum(axis=0))
        greatest = logs.max(axis=1)
        found[part] = greatest + np.log(np.exp(logs - greatest[:, None]) @ weights)
    return found


@functools.cache
def _quadrature(dimension: int) -> tuple[Floats, Floats]:
    """Nodes (any, dimension) and their weights, for a mean over standard normals."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    if dimension == 1:
        density = np.exp(-(_GRID**2) / 2)
        return _GRID[:, None], density / density.sum()
    from scipy.stats import qmc  # slow to import

    nodes = ndtri(qmc.Sobol(dimension, scramble=False).random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS)
    # With the exact mean and covariance, the rule is exact for a quadratic.
    sizes, axes = np.linalg.eigh(nodes.T @ nodes / _SOBOL_POINTS)
    return nodes @ (axes / np.sqrt(sizes) @ axes.T), np.full(_SOBOL_POINTS, 1 / _SOBOL_POINTS)
