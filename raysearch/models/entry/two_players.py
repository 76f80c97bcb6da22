"""Exact probabilities of the sets that a game of two players predicts."""

import numpy as np
from scipy.special import ndtr, owens_t

from raysearch.models.entry.equilibria import best_replies, nash_profiles, profiles_of
from raysearch.models.laws import SymmetricLaw
from raysearch.models.predictions import Discrete
from raysearch.support.arrays import Floats

_FAR = 40  # standard deviations, beyond which a normal has no mass in floating point
_PROFILES = profiles_of(2)
# The sets of profiles that can be predicted; the last stands for no equilibrium.
_SETS = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 0, 1], [1, 1, 1, 1]], dtype=bool
)


def set_probabilities(alone: Floats, effects: Floats, correlation: float, law: SymmetricLaw) -> tuple[Discrete, Floats]:
    """Each standard shock has two thresholds, so the plane falls into nine rectangles, each with one predicted set."""
    rival = effects[-1]  # where both enter
    cuts = np.column_stack([-np.maximum(rival, 0), -np.minimum(rival, 0)])
    edges = np.pad(law.to_normal(cuts - alone[:, :, None]), ((0, 0), (0, 0), (1, 1)), constant_values=(-_FAR, _FAR))
    corners = bivariate_normal_cdf(edges[:, 0, :, None], edges[:, 1, None, :], correlation)
    rectangles = np.maximum(np.diff(np.diff(corners, axis=1), axis=2), 0).reshape(len(alone), 9)
    inside = np.column_stack([cuts[:, 0] - 1, cuts.mean(axis=1), cuts[:, 1] + 1])
    payoffs = np.column_stack([np.repeat(inside[0], 3), np.tile(inside[1], 3)])
    predicted = nash_profiles(payoffs, best_replies(_PROFILES, effects, np.zeros(1)))[0]
    membership = (predicted[:, None] == _SETS).all(axis=2)
    return Discrete(_PROFILES, _SETS, _SETS.sum(axis=1) == 4), rectangles @ membership


def bivariate_normal_cdf(first: Floats, second: Floats, correlation: float) -> Floats:
    """Owen's formula, for standard normals."""
    h, k = (np.where(bound == 0, 1e-100, np.clip(bound, -_FAR, _FAR)) for bound in (first, second))
    root = np.sqrt(1 - correlation**2)
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - tails
