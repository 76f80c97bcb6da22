"""The ends of a quantity: a function of θ that is known only where it has been computed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from raysearch.search import tuning
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.space import Space
from raysearch.support.arrays import Flags, Floats

if TYPE_CHECKING:  # it imports SciPy, which reading a run does not need
    from raysearch.search.frame import Frame

_NEIGHBOURS_A_PARAMETER = 4
_NEAR = 0.5  # in the frame: points within this distance count about equally towards a slope
_OLD_SLOPE = 1e-3  # the weight of the slope so far, which decides only in directions that no neighbour lies in
_NOMINAL_SLOPE = 1e-12  # for a quantity that seems constant, as a share of its value


@dataclass(frozen=True, eq=False)
class QuantityTarget(Target):
    """Its weights and offset are a linear approximation, which `near` moves about."""

    is_linear: ClassVar[bool] = False
    bounds: Callable[[History], Floats] = field(kw_only=True)  # (evaluations, 2), with NaN where they are unknown
    denominator: Floats | None = field(kw_only=True)  # of a ratio, as weights of the free parameters

    def _outward(self, history: History) -> Floats:
        bounds = self.bounds(history)
        return -bounds[:, 0] if self.side == "lower" else bounds[:, 1]

    def values(self, history: History) -> Floats:
        """How far each evaluation goes towards this end; −inf where the quantity is not known and finite."""
        values = self._outward(history)
        return np.where(np.isfinite(values), values, -np.inf)

    def limit(self, space: Space) -> float:
        """Nothing is known of how far the bounds let it go."""
        return np.inf

    def near(self, point: Floats, frame: "Frame", points: Floats, values: Floats) -> "QuantityTarget":
        """By weighted least squares on the nearest known values. It is exact at the very nearest."""
        known = np.flatnonzero(np.isfinite(values))
        distances = frame.distances(points[known] - point)
        order = np.argsort(distances, kind="stable")[: _NEIGHBOURS_A_PARAMETER * (len(point) + 1)]
        rows, closeness = known[order], 1 / (_NEAR**2 + distances[order, None] ** 2)
        anchor, value = (points[rows[0]], values[rows[0]]) if len(rows) else (point, 0.0)
        slope = self.weights @ frame.axes
        steps = frame.steps(points[rows] - anchor)
        system = np.column_stack([steps, np.ones(len(rows)), values[rows] - value - steps @ slope]) * closeness
        ridge = _OLD_SLOPE * np.eye(len(point), system.shape[1])
        system = np.vstack([system, ridge])
        slope = slope + np.linalg.lstsq(system[:, :-1], system[:, -1])[0][:-1]
        if not np.linalg.norm(slope):  # a search needs some direction
            slope = np.full(len(point), _NOMINAL_SLOPE * (abs(value) or 1.0))
        weights = frame.steps(np.eye(len(point))) @ slope
        return replace(self, weights=weights, offset=float(value - weights @ anchor))

    def has_a_pole(self, accepted: History) -> bool:
        """Whether it is infinite at an accepted point, or is a ratio whose denominator has both signs among them."""
        signs = np.sign(accepted.points @ self.denominator) if self.denominator is not None else np.zeros(1)
        return bool(signs.min() < 0 < signs.max() or (self._outward(accepted) == np.inf).any())

    def has_failed(self, accepted: History) -> bool:
        """Whether it could not be computed at some accepted point."""
        return bool(np.isnan(self._outward(accepted)).any())


def quantity_targets(
    space: Space, name: str, bounds: Callable[[History], Floats], denominator: str | None = None
) -> list[Target]:
    """Both ends of a quantity. `denominator` names a ratio's."""
    weights = None if denominator is None else space.linear({denominator: 1.0})[0]
    return [
        QuantityTarget(name, side, np.zeros(space.dimension), bounds=bounds, denominator=weights)
        for side in ("lower", "upper")
    ]


def needs_value(name: str, history: History) -> Flags:
    """The evaluations at which a quantity is computed: those that may be its end, or that show its slope there."""
    is_aimed = (history.aim == f"lower {name}") | (history.aim == f"upper {name}")
    return history.accepted | (is_aimed & ~history.failed) | (history.margin < tuning.MEASURED_BELOW)
