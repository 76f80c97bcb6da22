"""How the moments' means and the targets change with θ, by finite differences on the pilots. It reads no outcome.

Simulated means are rough, so the steps must be long, in every direction. They are taken along axes that each move the
means by the same amount, and such axes are first searched for. Poor slopes cost a test power, and never its level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.models.protocol import Theta
from raysearch.montecarlo.targets import Targets
from raysearch.support.arrays import Floats

Means = Callable[[Theta], Floats]  # the whitened means, in units of the change that a step should make
_FIRST_SHARE, _LEAST_SIZE = 0.1, 0.5  # the first steps are this share of a parameter, or of this if that is smaller
_MOST_PASSES = 8
_MOST_STRETCH = 30.0
_ABOUT_RIGHT = 5.0  # a pass that changes no axis by a larger factor leaves them about right


class Slopes(NamedTuple):
    """Both have a column for each axis."""

    of_means: Floats
    of_targets: Floats


def find_slopes(means: Means, targets: Targets, theta: Theta) -> Slopes:
    """Central differences, around θ or as near to it as the bounds allow."""
    lower, upper = targets.bounds
    axes = np.diag(
        np.minimum(_FIRST_SHARE * np.maximum(np.abs(targets.point(theta)), _LEAST_SIZE), (upper - lower) / 2)
    )
    for _ in range(_MOST_PASSES):
        centre = _clear_of_bounds(targets, theta, axes)
        at_centre = means(centre)
        changes, lost = zip(*(_one_sided(means, targets, centre, at_centre, axis) for axis in axes.T), strict=True)
        # An axis is also too long if it cannot be followed, or if it spans over half of a parameter's range.
        rows = np.vstack([np.transpose(changes), np.diag(lost), 2 * axes / (upper - lower)[:, None]])
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        stretch = 1 / np.clip(sizes, 1 / _MOST_STRETCH, _MOST_STRETCH)
        axes = axes @ (directions.T * stretch @ directions)
        if stretch.min() > 1 / _ABOUT_RIGHT and stretch.max() < _ABOUT_RIGHT:
            break
    return _differences(means, targets, _clear_of_bounds(targets, theta, axes), axes)


def _tried(means: Means, theta: Theta) -> Floats | None:
    try:
        found = means(theta)
    except (NumericalError, ModelError):
        return None
    return found if np.isfinite(found).all() else None


def _share_taken(targets: Targets, centre: Theta, reached: Theta, axis: Floats) -> float:
    place = np.abs(axis).argmax()
    return float((targets.point(reached) - targets.point(centre))[place] / axis[place])


def _one_sided(means: Means, targets: Targets, centre: Theta, at_centre: Floats, axis: Floats) -> tuple[Floats, float]:
    """The change of the means along the axis, on its better side, and a penalty for what could not be followed."""
    ends = {sign: targets.moved(centre, sign * axis) for sign in (1, -1)}
    shares = {sign: round(_share_taken(targets, centre, end, sign * axis), 6) for sign, end in ends.items()}
    for sign in sorted(ends, key=lambda sign: -shares[sign]):
        if (found := _tried(means, ends[sign])) is not None:
            return sign * (found - at_centre), 1 - shares[sign]
    return 0 * at_centre, 2 * _ABOUT_RIGHT


def _clear_of_bounds(targets: Targets, theta: Theta, axes: Floats) -> Theta:
    """A θ nearby, from which a step along any axis stays within the bounds."""
    lower, upper = targets.bounds
    point = targets.point(theta)
    reach = np.abs(axes).max(axis=1)
    wanted = np.clip(point, lower + reach, upper - reach) - point
    if not (near := wanted != 0).any():
        return theta
    change = axes @ np.linalg.lstsq(axes[near] / reach[near, None], wanted[near] / reach[near])[0]
    return targets.moved(theta, np.clip(point + change, lower + reach, upper - reach) - point)


def _differences(means: Means, targets: Targets, centre: Theta, axes: Floats) -> Slopes:
    columns = []
    for axis in axes.T:
        ends = [targets.moved(centre, sign * axis) for sign in (-1, 1)]
        found = [(end, own) for end in ends if (own := _tried(means, end)) is not None]
        while len(found) < 2:
            found.append((centre, means(centre)))
        (first, at_first), (second, at_second) = found
        length = _share_taken(targets, first, second, axis) or np.inf
        columns.append(((at_second - at_first) / length, (targets.values(second) - targets.values(first)) / length))
    of_means, of_targets = (np.array(own).T for own in zip(*columns, strict=True))
    return Slopes(of_means, np.where(np.isfinite(of_targets).all(axis=1, keepdims=True), of_targets, 0.0))
