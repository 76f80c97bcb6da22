"""Features of a bracket whose ends are given as standard normal shocks."""

import itertools

import numpy as np
from scipy.special import expit, log_ndtr

from raysearch.models.features import Columns
from raysearch.support.arrays import Floats

_STEPS = (-1.5, -0.75, 0.0, 0.75, 1.5)
_STEEPNESS = 4.0
_LINEAR_UP_TO = 4.0  # beyond this many standard deviations, an end counts by its logarithm
_NARROW = 1e-5  # a bracket narrower than this is taken for a point
_SCORE_RANGE = np.array([3.0, 6.0, 6.0])  # beyond about these, the three scores grow like logarithms


def _tamed(ends: Floats) -> Floats:
    """Keeps the order of ends, so that a far θ is told from a farther one."""
    size = np.maximum(np.abs(ends), _LINEAR_UP_TO)
    return np.where(size > _LINEAR_UP_TO, np.sign(ends) * _LINEAR_UP_TO * (1 + np.log(size / _LINEAR_UP_TO)), ends)


def containment(lower: Floats, upper: Floats) -> Columns:
    """Smooth indicators that a bracket lies within a range. That happens at most as often as the shock does so.

    Each rises with the lower end and falls with the upper, so it is greatest for an exact value.
    """
    above = {step: expit(_STEEPNESS * (lower - step)) for step in _STEPS}
    below = {step: expit(_STEEPNESS * (step - upper)) for step in _STEPS}
    features = {f"bracket above {step:g} sigma": values for step, values in above.items()}
    features |= {f"bracket below {step:g} sigma": values for step, values in below.items()}
    for low, high in itertools.combinations(_STEPS, 2):
        if low < 0 < high:
            features[f"bracket within {low:g} to {high:g} sigma"] = above[low] * below[high]
    # These two grow without end, and so still steer a search where the others are flat.
    features["lower end's excess"] = np.logaddexp(0.0, 2 * _tamed(lower))
    features["upper end's shortfall"] = np.logaddexp(0.0, -2 * _tamed(upper))
    return Columns(list(features), np.column_stack(list(features.values())))


def scores(lower: Floats, upper: Floats) -> Columns:
    """The means of u, u² − 1 and u³ − 3u within the bracket. The first two are the likelihood's scores."""
    lower, upper = _tamed(lower), _tamed(upper)
    side = np.where(lower + upper > 0, -1.0, 1.0)  # in the lower tail, probabilities keep their digits
    a, b = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    is_point = b - a < _NARROW
    a = np.where(is_point, b - 1, a)
    log_mass = log_ndtr(b) + np.log(-np.expm1(log_ndtr(a) - log_ndtr(b)))
    at_a, at_b = (np.exp(-(end**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for end in (a, b))
    means = np.where(
        is_point,
        [b, b**2 - 1, b**3 - 3 * b],
        [at_a - at_b, a * at_a - b * at_b, (a**2 - 1) * at_a - (b**2 - 1) * at_b],
    ).T
    means[:, ::2] *= side[:, None]
    names = ["expected residual", "expected squared residual", "expected cubed residual"]
    return Columns(names, _SCORE_RANGE * np.arcsinh(means / _SCORE_RANGE))
