"""What holds an end, and the width against which its moves are measured."""

import numpy as np

from raysearch.search import options
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, MOVING, SETTLED, UNBOUNDED, End, Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.pieces import Piece
from raysearch.search.quantity_targets import QuantityTarget
from raysearch.support.arrays import Floats

_LARGEST = np.finfo(np.float64).max.item()
_AT_A_BOUND_WITHIN = 0.1  # in tolerances

# Limits on the width, so that a far or unbounded other end does not make every move look small
_OWN_SIDES = 4  # at most so many times the end's distance from the origin,
_RADII_BESIDE_THE_ORIGIN = 10.0  # or so many radii, for an end that lies beside the origin
_MOST_RADII = 50.0
_LEAST_WIDTH = 1e-3  # as a share of a radius, or of a quantity's interquartile range


def width(piece: Piece, target: Target, values: Floats, frame: Frame) -> float:
    """The interval's width, given the target's `values` inside and the end's own frame."""
    if not len(values := values[np.isfinite(values)]):
        return 0.0
    if not target.is_linear:  # the first value lies about at the origin
        own_side = _OWN_SIDES * (values.max() - min(values[0], np.median(values)))
        return float(max(min(np.ptp(values), own_side), _LEAST_WIDTH * np.ptp(np.quantile(values, [0.25, 0.75]))))
    local = float(np.linalg.norm(target.weights @ frame.axes))
    radius = min(float(np.linalg.norm(target.weights * frame.lengths_alone)), local)
    own_side = max(_OWN_SIDES * (values.max() - target.weights @ piece.origin), _RADII_BESIDE_THE_ORIGIN * radius)
    return float(min(max(np.ptp(values), _LEAST_WIDTH * radius), own_side, _MOST_RADII * local))


def judge(piece: Piece, target: Target, frame: Frame, progress: str, tolerance: float) -> End:
    """An end's status, given its climb's `progress`: moving, stalled or settled."""
    accepted = piece.history[piece.history.accepted]
    values = target.values(accepted)
    best = float(values.max())
    point = accepted.points[values.argmax()]
    least = tolerance * width(piece, target, values, frame)
    if best == -np.inf:  # a quantity without one finite value
        return End(AT_FAILURES, -_LARGEST)
    if target.limit(piece.space) - best <= _AT_A_BOUND_WITHIN * least:
        status = AT_BOUND
    elif _is_unbounded(piece, target, accepted, frame, progress, least):
        return End(UNBOUNDED, _LARGEST)
    elif progress == MOVING:
        status = MOVING
    elif _failures_hold(target, piece.history, point, frame):
        status = AT_FAILURES
    elif progress == SETTLED and touches_a_condition(piece, frame, point):
        status = AT_CONSTRAINT
    else:
        status = progress
    return End(status, best + least)


def touches_a_condition(piece: Piece, frame: Frame, point: Floats) -> bool:
    """Whether one of the model's conditions holds the point."""
    return bool((frame.condition_limits(piece.space, point)[1] < options.TOUCHING).any())


def _is_unbounded(piece: Piece, target: Target, accepted: History, frame: Frame, progress: str, least: float) -> bool:
    point = accepted.points[target.values(accepted).argmax()]
    if isinstance(target, QuantityTarget):
        # It may level off along an unbounded direction. Only a finished climb has its slope far out.
        is_growing = progress != MOVING and _gain_far_out(piece, target, point, frame) > least
        return is_growing or target.is_infinite(accepted)
    gains = target.weights * (point - piece.origin)
    far = np.abs(target.weights) * piece.unbounded_at
    return bool(((far > 0) & (gains >= far) & (gains.sum() >= far)).any())


def _gain_far_out(piece: Piece, target: QuantityTarget, point: Floats, frame: Frame) -> float:
    """A quantity's slope at `point`, times the way there, in the parameters that have gone very far."""
    move = point - piece.origin
    if not (is_far := np.abs(move) >= piece.unbounded_at).any():
        return 0.0
    # Nearer values are left out, or a rise that has long ended would pass for a slope.
    shares = (piece.history.points - piece.origin)[:, is_far] / move[is_far]
    far = piece.history[(shares >= 1 / options.HORIZON).all(axis=1)]
    return float(target.near(point, frame, far.points, target.values(far)).weights[is_far] @ move[is_far])


def _failures_hold(target: Target, own: History, point: Floats, frame: Frame) -> bool:
    """Whether points beyond this end could not be evaluated: near it, or nearer than any that was rejected."""
    if isinstance(target, QuantityTarget) and target.has_failed(own[own.accepted]):
        return True
    beyond = own[(target.expected(own.points) > target.expected(point)) & (own.failed | own.rejected)]
    distances = frame.distances(beyond.points - point)
    limit = max(distances[beyond.rejected].min(initial=np.inf), options.FAILURE_NEARBY)
    return bool((distances[beyond.failed] <= limit).any())
