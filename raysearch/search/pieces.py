"""A piece of the region: its first point, the scale learned there, and the status of each of its ends."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.arrays import Floats
from raysearch.search import tuning
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, MOVING, UNBOUNDED, End, Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.space import Space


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
        local = float(np.linalg.norm(target.weights @ frame.axes))
        alone = float(np.linalg.norm(target.weights * frame.lengths_alone))
        own_side = max(
            4 * float(values.max() - target.weights @ self.origin), tuning.LOCAL_WIDTHS / 5 * min(alone, local)
        )
        return min(max(float(np.ptp(values)), 1e-3 * min(alone, local)), own_side, tuning.LOCAL_WIDTHS * local)

    def judge(self, target: Target, own: History, tolerance: float, progress: str, frame: Frame) -> End:
        """An end's status, from the piece's evaluations and its search's `progress`: moving, stalled or settled."""
        accepted = own[own.accepted]
        values = target.values(accepted)
        best, point, width = float(values.max()), accepted.points[values.argmax()], self.width(target, values, frame)
        if target.limit(self.space) - best <= tolerance * width / 10:
            status = AT_BOUND
        elif self._is_unbounded(target, point):
            return End(UNBOUNDED, np.finfo(np.float64).max.item())
        elif progress == MOVING:
            status = MOVING
        elif _failures_hold(target, own, point, frame):
            status = AT_FAILURES
        elif (frame.condition_limits(self.space, point)[1] < tuning.TOUCHING).any():
            status = AT_CONSTRAINT
        else:
            status = progress
        return End(status, best + tolerance * width)

    def _is_unbounded(self, target: Target, point: Floats) -> bool:
        gains, far = target.weights * (point - self.origin), tuning.UNBOUNDED_AT * np.abs(target.weights) * self.scale
        return bool(((far > 0) & (gains >= far) & (gains.sum() >= far)).any())


def _failures_hold(target: Target, own: History, point: Floats, frame: Frame) -> bool:
    """Whether points beyond this end could not be evaluated: near it, or nearer than any that was rejected."""
    beyond = own[(target.values(own) > target.weights @ point) & (own.failed | own.rejected)]
    distances = frame.distances(beyond.points - point)
    limit = max(distances[beyond.rejected].min(initial=np.inf), tuning.FAILURE_NEARBY)
    return bool((distances[beyond.failed] <= limit).any())
