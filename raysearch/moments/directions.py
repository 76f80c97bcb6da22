"""For each target, the combination of the whitened moments that answers to it. It reads no observed outcome."""

import functools
import math

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.models.protocol import Theta
from raysearch.moments.ranges import Whitened
from raysearch.moments.slopes import find_slopes
from raysearch.moments.statistic import MomentStatistic
from raysearch.montecarlo.targets import Targets
from raysearch.support.arrays import Floats

# Of a finite difference, in standard deviations of one observation's moments. A shorter step makes the weights jump
# about as θ moves, which a search then chases, and a longer one biases them.
_STEP = 0.2
_RIDGE = 1e-4  # for directions in which the moments hardly change
_USUAL = 2.0  # about the standard errors between an estimate and the end of its interval
_WORTH_DIRECTING = 0.9  # the most of the joint interval's width that the typical parameter's may be expected to have


def with_directions(moments: MomentStatistic, targets: Targets, theta: Theta) -> Whitened | None:
    """The whitened moments followed by each target's combination, or None if the joint test would do as well."""
    if not len(moments.catalogue.joint):
        return None
    try:
        slopes, gradients = find_slopes(functools.partial(_means, moments), targets, theta)
    except (NumericalError, ModelError, np.linalg.LinAlgError):
        return None
    ranges = moments.whitened.ranges
    free = slopes.shape[1]
    ridge = _RIDGE * np.eye(free)
    weighted = slopes / (1 + ((ranges.high - ranges.low) / _USUAL) ** 2)[:, None]  # selection can move some far
    directions = weighted @ np.linalg.solve(slopes.T @ weighted + ridge, gradients.T)
    sizes = np.linalg.norm(directions, axis=0)
    whitened = moments.expectations.with_combinations(moments.whitened, directions / np.where(sizes > 0, sizes, np.inf))

    low, high, low_deviation, high_deviation = (side[len(slopes) :] for side in whitened.ranges)
    directed = sizes * (_USUAL * (low_deviation + high_deviation) + high - low) / 2
    # The joint test leaves at least this many efficient standard errors, once noise has used up its share.
    reach = math.sqrt(moments.typical_critical_value**2 - max(whitened.degrees_of_freedom - free, 0.0))
    joint = reach * np.sqrt(np.diag(gradients @ np.linalg.solve(slopes.T @ slopes + ridge, gradients.T)))
    return whitened if np.median(directed[:free] / (joint[:free] + 1e-300)) < _WORTH_DIRECTING else None


def _means(moments: MomentStatistic, theta: Theta) -> Floats:
    """Of the whitened moments, if the data came from another θ under a uniform selection."""
    return moments.joint_means(theta) @ moments.whitened.matrix / (_STEP * math.sqrt(moments.design.size))
