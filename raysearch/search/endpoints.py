"""The ends of the intervals, and how far each can be trusted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from raysearch.arrays import Floats
from raysearch.search.history import History
from raysearch.search.space import Space

SETTLED, MOVING, AT_BOUND, UNBOUNDED = "settled", "still moving", "at a bound", "apparently unbounded"
_HORIZON = 1e6
_QUIET_ROUNDS = 3


class Target(NamedTuple):
    """One end of an interval: the largest `weights @ point` in the region."""

    name: str
    side: str
    weights: Floats

    @property
    def aim(self) -> str:
        return f"{self.side} {self.name}"


def targets_of(space: Space, combinations: Mapping[str, Mapping[str, float]]) -> list[Target]:
    rows = dict(zip(space.names, np.eye(space.dimension), strict=True))
    rows |= {name: np.array([weights.get(free, 0.0) for free in space.names]) for name, weights in combinations.items()}
    return [
        Target(name, side, sign * row) for name, row in rows.items() for side, sign in (("lower", -1), ("upper", 1))
    ]


def horizon(space: Space) -> Floats:
    """How far from its start a parameter is followed."""
    return _HORIZON * np.maximum(space.first_steps(), np.abs(space.start))


def status(space: Space, target: Target, history: History, tolerance: float) -> str:
    """The endpoint's status, given a history of whole rounds with at least one accepted point."""
    accepted = np.flatnonzero(history.accepted)
    values = history.points[accepted] @ target.weights
    best, moving = values.max(), target.weights != 0
    # Measured from the first point, so that an unbounded far end does not make every move look small.
    width = min(np.ptp(values), 4 * (best - values[0])) or np.ptp(values)
    limit = target.weights[moving] @ np.where(target.weights > 0, space.upper, space.lower)[moving]
    if limit - best <= min(1e-4 * width, 1e-4 * np.abs(target.weights) @ space.first_steps()):
        return AT_BOUND
    if best - target.weights @ space.start >= 0.01 * (np.abs(target.weights) * horizon(space))[moving].min():
        return UNBOUNDED
    reached = history.round[accepted[values >= best - tolerance * width]].min()
    since = history.stages(history.stage[np.searchsorted(history.round, reached, side="right") - 1] + 1, 2**62)
    tries = since.round[since.aim == target.aim]
    enough = len(np.unique(tries)) >= _QUIET_ROUNDS and len(tries) >= 10 + 14 * space.dimension
    return SETTLED if enough else MOVING
