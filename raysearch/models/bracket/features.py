"""Features of a bracket whose ends are given as standard shocks."""

import numpy as np

from raysearch.models.features import Columns
from raysearch.models.predictions import OPEN
from raysearch.models.shock_laws import NORMAL, SymmetricLaw
from raysearch.support.arrays import Flags, Floats, Ints
from raysearch.support.compiled import kernel

_STEPS = np.array([-1.5, -0.75, 0.0, 0.75, 1.5])
_WITHIN = np.argwhere((_STEPS[:, None] < 0) & (_STEPS > 0))  # the pairs of steps on both sides of 0
_NOTHING_BELOW = 1e50  # an end so far out is open, and its features are 0 without being computed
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

    Each rises with the lower end and falls with the upper, so it is greatest for an exact value. The last two grow
    without end, and so still steer a search where the others are flat.
    """
    names = [f"bracket {side} {step:g} sigma" for side in ("above", "below") for step in _STEPS]
    names += [f"bracket within {_STEPS[low]:g} to {_STEPS[high]:g} sigma" for low, high in _WITHIN]
    values = _contained(np.ascontiguousarray(lower), np.ascontiguousarray(upper), np.exp(_STEEPNESS * _STEPS), _WITHIN)
    return Columns([*names, "lower end's excess", "upper end's shortfall"], values)


@kernel(inline=True)
def _excess(end: float) -> float:
    """The softplus of twice the tamed end."""
    if end < -_NOTHING_BELOW:
        return 0.0
    size = abs(end) if abs(end) <= _LINEAR_UP_TO else _LINEAR_UP_TO * (1 + np.log(abs(end) / _LINEAR_UP_TO))
    return (2 * size if end > 0 else 0.0) + np.log1p(np.exp(-2 * size))


@kernel(allocates=True)
def _contained(lower: Floats, upper: Floats, step_odds: Floats, within: Ints) -> Floats:
    steps = len(step_odds)
    values = np.empty((len(lower), 2 * steps + len(within) + 2))
    for row in range(len(lower)):
        against_above = np.inf if lower[row] < -_NOTHING_BELOW else np.exp(-_STEEPNESS * lower[row])
        against_below = np.inf if upper[row] > _NOTHING_BELOW else np.exp(_STEEPNESS * upper[row])
        for step in range(steps):
            values[row, step] = 1 / (1 + against_above * step_odds[step])
            values[row, steps + step] = 1 / (1 + against_below / step_odds[step])
        for place in range(len(within)):
            values[row, 2 * steps + place] = values[row, within[place, 0]] * values[row, steps + within[place, 1]]
        values[row, -2], values[row, -1] = _excess(lower[row]), _excess(-upper[row])
    return values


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
