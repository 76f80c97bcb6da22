"""The ends of the intervals, and the words for how far each can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from raysearch.search.history import History
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

if TYPE_CHECKING:  # it imports SciPy, which reading a run does not need
    from raysearch.search.frame import Frame

SETTLED = "settled"
MOVING = "still moving"
AT_BOUND = "at a bound"
UNBOUNDED = "apparently unbounded"
AT_CONSTRAINT = "at a constraint"
AT_FAILURES = "stopped by failures"
STALLED = "stalled"


@dataclass(frozen=True, eq=False)
class Target:
    """One end of an interval: the largest `weights @ point + offset` in the region."""

    is_linear: ClassVar[bool] = True
    name: str
    side: str
    weights: Floats
    offset: float = 0.0

    @property
    def aim(self) -> str:
        """The label of rays that are aimed at this end."""
        return f"{self.side} {self.name}"

    def values(self, history: History) -> Floats:
        """How far each evaluation goes towards this end."""
        return self.expected(history.points)

    def expected(self, points: Floats) -> Floats:
        """How far points would go that have not been evaluated."""
        return points @ self.weights + self.offset

    def near(self, point: Floats, frame: "Frame", points: Floats, values: Floats) -> "Target":
        """The target with the weights that hold near `point`, judging by its `values` at `points`."""
        return self

    def limit(self, space: Space) -> float:
        """The furthest that the bounds allow."""
        moving = self.weights != 0
        return float(self.weights[moving] @ np.where(self.weights > 0, space.upper, space.lower)[moving])


class End(NamedTuple):
    """The search's judgement of an end. It holds as long as no accepted point goes further than `valid_to`."""

    status: str
    valid_to: float


def targets_of(
    space: Space, combinations: Mapping[str, Mapping[str, float]], report: Sequence[str] | None = None
) -> list[Target]:
    """Both ends of each free parameter in the `report`, and of each linear combination."""
    rows = {name: space.linear({name: 1.0})[0] for name in space.reported(report)}
    rows |= {name: space.linear(weights)[0] for name, weights in combinations.items()}
    return [
        Target(name, side, sign * row) for name, row in rows.items() for side, sign in (("lower", -1), ("upper", 1))
    ]


def outline_name(first: str, second: str) -> str:
    """The name of the targets that trace a pair of parameters."""
    return f"outline of {first} and {second}"


def outline_targets(space: Space, pair: tuple[str, str], axes: Floats, count: int) -> list[Target]:
    """The furthest points in `count` directions of a pair's plane, evenly spread in the frame with these `axes`."""
    places = [list(space.names).index(name) for name in pair]
    lengths = np.linalg.norm(axes[places], axis=1)
    shape = np.linalg.svd(axes[places] / lengths[:, None], full_matrices=False)
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    weights = np.zeros((count, space.dimension))
    weights[:, places] = np.column_stack([np.cos(angles), np.sin(angles)]) / shape.S @ shape.U.T / lengths
    return [Target(outline_name(*pair), f"{number + 1}/{count}", row) for number, row in enumerate(weights)]


def current_status(space: Space, target: Target, best: float, judged: End | None) -> str:
    """The status of an end whose furthest accepted value is `best`, given the search's last judgement of it."""
    if best >= target.limit(space):
        return AT_BOUND
    return judged.status if judged is not None and best <= judged.valid_to else MOVING
