"""Exact probabilities of the sets that a game of two players predicts."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from raysearch.models.entry.equilibria import profiles_of
from raysearch.models.predictions import Discrete
from raysearch.models.shock_laws import SymmetricLaw
from raysearch.support.arrays import Flags, Floats

_FAR = 40  # standard deviations, beyond which a normal has no mass in floating point
_FEWEST_NODES, _NODES_A_UNIT = 3, 7  # for an error below 1e-12
_LEAST_EXPONENT = -100.0
_LEAST_CHANCE = 1e-40
_PROFILES = profiles_of(2)
# The sets of profiles that can be predicted. In pure strategies, the last stands for no equilibrium.
_SETS = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 0, 1], [1, 1, 1, 1]], dtype=bool
)


def set_probabilities(
    alone: Floats, effects: Floats, correlation: float, law: SymmetricLaw, solve: Callable[[Floats], Flags]
) -> tuple[Discrete, Floats]:
    """Each standard shock has two thresholds, so the plane falls into nine rectangles, each with one predicted set.

    `solve` gives the sets of profiles at some payoffs alone.
    """
    rival = effects[-1]  # where both enter
    cuts = np.column_stack([-np.maximum(rival, 0), -np.minimum(rival, 0)])
    # Markets are on the last axis, along which NumPy is quick.
    first, second = np.clip(law.to_normal(cuts[:, :, None] - alone.T[:, None]), -_FAR, _FAR)
    corners = np.zeros((4, 4, len(alone)))
    corners[1:3, 3] = ndtr(first)
    corners[3, 1:3] = ndtr(second)
    corners[3, 3] = 1.0
    if_independent = corners[1:3, 3, None] * corners[None, 3, 1:3]
    corners[1:3, 1:3] = if_independent + _added_by_correlation(first[:, None], second[None], correlation)
    rectangles = np.diff(np.diff(corners, axis=0), axis=1).reshape(9, len(alone))
    rectangles[rectangles < _LEAST_CHANCE] = 0.0
    inside = np.column_stack([cuts[:, 0] - 1, cuts.mean(axis=1), cuts[:, 1] + 1])
    payoffs = np.column_stack([np.repeat(inside[0], 3), np.tile(inside[1], 3)])
    membership = (solve(payoffs)[:, None] == _SETS).all(axis=2)
    return Discrete(_PROFILES, _SETS, _SETS.sum(axis=1) == 4), (membership.T @ rectangles).T


def bivariate_normal_cdf(first: Floats, second: Floats, correlation: float) -> Floats:
    """The chance that two standard normals with this correlation are below `first` and `second`."""
    return ndtr(first) * ndtr(second) + _added_by_correlation(first, second, correlation)


def _added_by_correlation(first: Floats, second: Floats, correlation: float) -> Floats:
    """The integral of the bivariate normal density over the correlation (Drezner and Wesolowsky 1990):

        1/2π ∫ exp(−(h − k)²/(2 sin² t) − hk/(1 + cos t)) dt,   from t = arccos ρ to π/2.

    Near ρ = 1 the integrand is steep in t but smooth in its logarithm, so the quadrature is in that.
    """
    sign = math.copysign(1.0, correlation)
    least = math.log(math.acos(abs(correlation)))
    greatest = math.log(math.pi / 2)
    nodes, weights = _gauss_legendre(_FEWEST_NODES + math.ceil(_NODES_A_UNIT * (greatest - least)))
    angles = np.exp(least + (greatest - least) * (nodes + 1) / 2)
    terms = np.array([(first - sign * second) ** 2, sign * first * second])
    exponents = np.array([-0.5 / np.sin(angles) ** 2, -1 / (1 + np.cos(angles))]).T @ terms.reshape(2, -1)
    # An exponential that underflows is many times slower.
    integrand = np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)
    integral = (weights * angles * (greatest - least) / 2) @ integrand
    return sign / (2 * math.pi) * integral.reshape(terms.shape[1:])


_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)
