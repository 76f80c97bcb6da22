"""Features of a bracket whose ends are given as standard shocks."""

import itertools

import numpy as np
from scipy.special import expit

from raysearch.models.features import Columns
from raysearch.models.laws import NORMAL, SymmetricLaw
from raysearch.models.predictions import OPEN
from raysearch.support.arrays import Flags, Floats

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


def scores(lower: Floats, upper: Floats, law: SymmetricLaw = NORMAL) -> Columns:
    """The likelihood's scores for the mean and the scale, and one for skewness.

    Under the normal law these are the means of u, u² − 1 and u³ − 3u within the bracket.
    """
    lower, upper = (law.deviation * _tamed(end / law.deviation) for end in (lower, upper))
    side = np.where(lower + upper > 0, -1.0, 1.0)  # in the lower tail, probabilities keep their digits
    a, b = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    is_point = b - a < _NARROW
    a, below, slope = np.where(is_point, b - 1, a), law.log_cdf(b), law.score(b)
    log_mass = below + np.log(-np.expm1(law.log_cdf(a) - below))
    at_a, at_b = (np.exp(law.log_density(end) - log_mass) for end in (a, b))
    means = np.where(
        is_point,
        [slope, b * slope - 1, (b**2 - 1) * slope - 2 * b],
        [at_a - at_b, a * at_a - b * at_b, (a**2 - 1) * at_a - (b**2 - 1) * at_b],
    ).T
    means[:, ::2] *= side[:, None]
    names = ["expected residual", "expected squared residual", "expected cubed residual"]
    return Columns(names, _SCORE_RANGE * np.arcsinh(means / _SCORE_RANGE))


def bounding_scores(lower: Floats, upper: Floats, declines: Flags, outer_cuts: Floats, law: SymmetricLaw) -> Columns:
    """The two scores, each twice: with the least value that it can have for those who decline, and with the greatest.

    Selection can then move each feature only one way. `outer_cuts` has each row's first and last cut point.
    """
    own, far = scores(lower, upper, law), np.full(declines.sum(), OPEN)
    lowest, highest = scores(-far, outer_cuts[declines, 0], law), scores(outer_cuts[declines, 1], far, law)
    least, greatest = own.values[:, :2].copy(), own.values[:, :2].copy()
    least[declines, 0], least[declines, 1] = lowest.values[:, 0], -1.0
    greatest[declines] = np.maximum(lowest.values, highest.values)[:, :2]
    names = [f"{name}, {which} if unanswered" for which in ("least", "greatest") for name in own.names[:2]]
    return Columns(names, np.hstack([least, greatest]))
