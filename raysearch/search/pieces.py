"""A piece of the region: its first point, the scale learned there, and the status of each of its ends."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.search import tuning
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, MOVING, UNBOUNDED, End, Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.quantity_targets import QuantityTarget
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_LARGEST = np.finfo(np.float64).max.item()
_AT_A_BOUND_WITHIN = 10  # an end is at its bound if the gap is this many times less than the tolerance

# Limits on the width that an end's moves are measured against
_OWN_SIDES = 4  # at most so many times the end's distance from the origin,
_RADII_BESIDE_THE_ORIGIN = 10.0  # or so many local radii, for an end that lies beside the origin
_LEAST_WIDTH = 1e-3  # at least this share of a local radius, or of a quantity's interquartile range


@dataclass(frozen=True)
class Piece:
    """A part of the region with a first point of its own. Each is modelled and searched separately."""

    number: int
    space: Space  # the job's
    origin: Floats
    margin: float  # at the origin
    frame: Frame
    scale: Floats  # of each parameter

    def within_horizon(self) -> Space:
        """The feasible set, as far as the search follows it."""
        reach, space = tuning.HORIZON * self.scale, self.space
        lower, upper = np.maximum(space.lower, self.origin - reach), np.minimum(space.upper, self.origin + reach)
        return replace(space, lower=lower, upper=upper)

    def width(self, target: Target, values: Floats, frame: Frame) -> float:
        """What a move of an end is measured against, given the target's `values` inside and the end's own frame.

        That is the interval's width, unless a far or unbounded other end would make every move look small.
        """
        if not target.is_linear:
            return _quantity_width(values[np.isfinite(values)])
        local = float(np.linalg.norm(target.weights @ frame.axes))
        alone = float(np.linalg.norm(target.weights * frame.lengths_alone))
        radius = min(alone, local)
        from_origin = float(values.max() - target.weights @ self.origin)
        own_side = max(_OWN_SIDES * from_origin, _RADII_BESIDE_THE_ORIGIN * radius)
        return min(max(float(np.ptp(values)), _LEAST_WIDTH * radius), own_side, tuning.LOCAL_WIDTHS * local)

    def judge(self, target: Target, own: History, tolerance: float, progress: str, frame: Frame) -> End:
        """An end's status, from the piece's evaluations and its search's `progress`: moving, stalled or settled."""
        accepted = own[own.accepted]
        values = target.values(accepted)
        best, point, width = float(values.max()), accepted.points[values.argmax()], self.width(target, values, frame)
        if best == -np.inf:  # a quantity without one finite value
            return End(AT_FAILURES, -_LARGEST)
        target = target.near(point, frame, own.points, target.values(own))
        if target.limit(self.space) - best <= tolerance * width / _AT_A_BOUND_WITHIN:
            status = AT_BOUND
        elif self._is_unbounded(target, accepted, point, progress, tolerance * width):
            return End(UNBOUNDED, _LARGEST)
        elif progress == MOVING:
            status = MOVING
        elif _failures_hold(target, own, point, frame):
            status = AT_FAILURES
        elif (frame.condition_limits(self.space, point)[1] < tuning.TOUCHING).any():
            status = AT_CONSTRAINT
        else:
            status = progress
        return End(status, best + tolerance * width)

    def _is_unbounded(self, target: Target, accepted: History, point: Floats, progress: str, least_gain: float) -> bool:
        move = point - self.origin
        gains = target.weights * move
        if isinstance(target, QuantityTarget):
            # It may level off along an unbounded direction. Only a finished search has its slope far out.
            gain_far_out = gains[np.abs(move) >= tuning.UNBOUNDED_AT * self.scale].sum()
            values, reach = target.values(accepted), np.abs((accepted.points - self.origin) / self.scale).max(axis=1)
            gain_beyond_horizon = values.max() - values[reach <= max(2 * tuning.HORIZON, reach.min())].max()
            still_grows = progress != MOVING and max(gain_far_out, gain_beyond_horizon) > least_gain
            return target.has_a_pole(accepted) or bool(still_grows)
        far = tuning.UNBOUNDED_AT * np.abs(target.weights) * self.scale
        return bool(((far > 0) & (gains >= far) & (gains.sum() >= far)).any())


def _quantity_width(values: Floats) -> float:
    """The first of `values` lies about at the piece's origin."""
    if not len(values):
        return 0.0
    own_side = _OWN_SIDES * (values.max() - min(values[0], np.median(values)))
    return float(max(min(np.ptp(values), own_side), _LEAST_WIDTH * np.ptp(np.quantile(values, [0.25, 0.75]))))


def _failures_hold(target: Target, own: History, point: Floats, frame: Frame) -> bool:
    """Whether points beyond this end could not be evaluated: near it, or nearer than any that was rejected."""
    if isinstance(target, QuantityTarget) and target.has_failed(own[own.accepted]):
        return True
    beyond = own[(target.expected(own.points) > target.expected(point)) & (own.failed | own.rejected)]
    distances = frame.distances(beyond.points - point)
    limit = max(distances[beyond.rejected].min(initial=np.inf), tuning.FAILURE_NEARBY)
    return bool((distances[beyond.failed] <= limit).any())
