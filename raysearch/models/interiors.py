"""Points inside predicted intervals, at which to look for a function that does not have its extremes at the ends."""

import numpy as np

from raysearch.models.predictions import Interval
from raysearch.support.arrays import Floats

_NEAR_AN_END = (1 / 64, 16.0)  # the least and greatest distance from an end, in standard deviations of the ends
_BEYOND_ROUNDING = 1e-9  # as a share of the function's size


def landmarks(box: Interval, observed: Floats, count: int) -> Floats:
    """Values at which outcomes often lie, as (values, outcomes): 0, and quantiles of the data and of both ends."""
    shares = np.linspace(0, 1, count)
    quantiles = [np.quantile(values, shares, axis=0, method="nearest") for values in (observed, box.lower, box.upper)]
    return np.vstack([np.zeros(observed.shape[1]), *quantiles])


def inner_points(box: Interval, marks: Floats, count: int) -> Floats:
    """Points of each row's box, as (points, rows, outcomes).

    An even grid would miss all that happens beside one end of an interval whose other end is a far cap. So there are
    `count` even points, as many near each end, and the `marks`, each moved into the box.
    """
    lower = box.lower
    upper = box.upper
    shares = ((np.arange(count) + 0.5) / count)[:, None, None]
    spread = np.maximum(*((end - end[0]).std(axis=0) for end in (lower, upper)))  # exactly 0 for a cap
    distances = np.geomspace(*_NEAR_AN_END, count)[:, None, None] * spread
    everywhere = np.broadcast_to(marks[:, None], (len(marks), *lower.shape))
    points = np.concatenate([lower + shares * (upper - lower), lower + distances, upper - distances, everywhere])
    if lower.shape[1] > 1:  # each outcome's values meet the other outcomes' ends, and their inner values at random
        ends = np.resize([lower, upper], points.shape)
        mixed = np.concatenate([points, ends])
        rng = np.random.default_rng(0)
        shuffled = [rng.permutation(mixed[:, :, outcome]) for outcome in range(lower.shape[1])]
        points = np.concatenate([points, np.stack(shuffled, axis=2)])
    return np.clip(points, lower, upper)


def lies_beyond(values: Floats, least: Floats, greatest: Floats) -> np.ndarray:
    """Which `values` are outside the range by more than rounding. Rows are the first axis of `least` and `greatest`."""
    slack = _BEYOND_ROUNDING * np.maximum(np.abs(least), np.abs(greatest))
    slack = slack + np.median(slack, axis=0)
    return (values < least - slack) | (values > greatest + slack)
