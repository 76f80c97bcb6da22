"""The ends of a quantity: a function of θ that is known only where it has been computed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from raysearch.search import options
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.space import Space
from raysearch.support.arrays import Flags, Floats

if TYPE_CHECKING:  # it imports SciPy, which reading a run does not need
    from raysearch.search.frame import Frame

_NOMINAL_SLOPE = 1e-12  # for a quantity that seems constant, as a share of its value


@dataclass(frozen=True, eq=False)
class QuantityTarget(Target):
    """Its weights and offset are a linear approximation, which `near` moves about."""

    is_linear: ClassVar[bool] = False
    bounds: Callable[[History], Floats] = field(kw_only=True)  # (evaluations, 2), with NaN where they are unknown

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
        """By the regression that gives the misses their slopes. It is exact at the nearest known value."""
        from raysearch.search.local import neighbours, regress  # reading a run does not need SciPy

        points = points[np.isfinite(values)]
        values = values[np.isfinite(values)]
        near = neighbours(frame, points - point)
        anchor = points[near[0]]
        value = values[near[0]]
        slope = regress(frame.steps(points[near] - anchor), values[near, None] - value, np.zeros(1, int))[1][0]
        if not np.linalg.norm(slope):  # a search needs some direction
            slope = np.full(len(point), _NOMINAL_SLOPE * (abs(value) or 1.0))
        weights = slope @ frame.inverse
        return replace(self, weights=weights, offset=float(value - weights @ anchor))

    def is_infinite(self, accepted: History) -> bool:
        """Whether it is so at an accepted point."""
        return bool((self._outward(accepted) == np.inf).any())

    def has_failed(self, accepted: History) -> bool:
        """Whether it could not be computed at some accepted point."""
        return bool(np.isnan(self._outward(accepted)).any())


def quantity_targets(space: Space, name: str, bounds: Callable[[History], Floats]) -> list[Target]:
    """Both ends of a quantity."""
    return [QuantityTarget(name, side, np.zeros(space.dimension), bounds=bounds) for side in ("lower", "upper")]


def needs_value(name: str, history: History) -> Flags:
    """The evaluations at which a quantity is computed: those that may be its end, or that show its slope there."""
    is_aimed = (history.aim == f"lower {name}") | (history.aim == f"upper {name}")
    return history.accepted | (is_aimed & ~history.failed) | (history.margin < options.MEASURED_BELOW)
