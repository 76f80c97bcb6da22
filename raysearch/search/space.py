"""The free parameters as vectors, and the feasible set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raysearch.support.arrays import Floats

_ROUNDING = 4e-16  # of one addition and one product, relatively
_BISECTIONS = 50  # about the digits of a float
_FIRST_SHARE = (
    0.25  # a parameter's scale is first guessed as this share of its start, or of the room between its bounds
)
_LEAST_START = 0.5  # a start nearer to 0 says nothing of the scale, and counts as this


def _no_conditions(_: Mapping[str, float]) -> Mapping[str, float]:
    return {}


@dataclass(frozen=True)
class Space:
    """The feasible set. A *point* is an array of the free parameters, and a θ names all parameters."""

    names: Sequence[str]  # of the free parameters
    start: Floats
    lower: Floats
    upper: Floats
    scale: Floats  # NaN where the job gives none
    values: Mapping[str, float] = field(default_factory=dict)  # of all parameters, fixed ones too, in the model's order
    conditions: Callable[[Mapping[str, float]], Mapping[str, float]] = field(default=_no_conditions)
    ties: Mapping[str, str] = field(default_factory=dict)  # from a parameter to the untied one whose value it takes

    @classmethod
    def from_settings(cls, parameters: Mapping[str, Mapping[str, Any]]) -> "Space":
        """From a resolved `[parameters]` table, in which each has a start, is fixed, or is the same as such a one."""
        free = {name: settings for name, settings in parameters.items() if "start" in settings}
        start, lower, upper, scale = (
            np.array([settings.get(key, default) for settings in free.values()], dtype=np.float64)
            for key, default in (("start", 0.0), ("lower", -np.inf), ("upper", np.inf), ("scale", np.nan))
        )
        ties = {name: settings["same_as"] for name, settings in parameters.items() if "same_as" in settings}
        leaders = {name: ties.get(name, name) for name in parameters}
        values = {name: parameters[leader]["start" if leader in free else "fixed"] for name, leader in leaders.items()}
        return cls(list(free), start, lower, upper, scale, values, ties=ties)

    def to_settings(self) -> dict[str, dict[str, Any]]:
        """The table that `from_settings` reads."""
        settings: dict[str, dict[str, Any]] = {name: {"fixed": value} for name, value in self.values.items()}
        settings |= {name: {"same_as": leader} for name, leader in self.ties.items()}
        for place, name in enumerate(self.names):
            given = {key: float(getattr(self, key)[place]) for key in ("start", "lower", "upper", "scale")}
            settings[name] = {key: value for key, value in given.items() if np.isfinite(value)}
        return settings

    def in_alphabetical_order(self) -> "Space":
        """The same space, with its free parameters sorted by name."""
        order = np.argsort(self.names)
        arrays = {key: getattr(self, key)[order] for key in ("start", "lower", "upper", "scale")}
        return replace(self, names=sorted(self.names), **arrays)

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return len(self.names)

    def reported(self, report: Sequence[str] | None) -> list[str]:
        """The free parameters that a job's `report` names, also by one that is tied to them. None names all."""
        leaders = {self.ties.get(name, name) for name in report or ()}
        return [name for name in self.names if report is None or name in leaders]

    def unreported(self, report: Sequence[str] | None) -> list[str]:
        """The other free parameters."""
        reported = self.reported(report)
        return [name for name in self.names if name not in reported]

    def theta(self, point: Floats) -> dict[str, float]:
        """The value of every parameter at this point."""
        return self.tied({**self.values, **dict(zip(self.names, point.tolist(), strict=True))})

    def tied(self, theta: Mapping[str, float]) -> dict[str, float]:
        """θ with each tied parameter at its leader's value."""
        return {**theta, **{name: theta[leader] for name, leader in self.ties.items()}}

    def linear(self, weights: Mapping[str, float]) -> tuple[Floats, float]:
        """A weighted sum of any parameters, as weights of the free ones and a constant."""
        slopes = np.zeros(self.dimension)
        constant = 0.0
        for name, weight in weights.items():
            if (leader := self.ties.get(name, name)) in self.names:
                slopes[self.names.index(leader)] += weight
            else:
                constant += weight * self.values[name]
        return slopes, constant

    def point(self, theta: Mapping[str, float]) -> Floats:
        """θ's free parameters, with start values where it is silent."""
        return np.array([theta.get(name, start) for name, start in zip(self.names, self.start, strict=True)])

    def slack(self, point: Floats) -> Floats:
        """The model's conditions, none of which may be negative."""
        return np.array(list(self.conditions(self.theta(point)).values()), dtype=np.float64)

    def feasible(self, point: Floats) -> bool:
        """Whether a point meets the bounds and the model's conditions."""
        return bool((self.lower <= point).all() and (point <= self.upper).all() and (self.slack(point) >= 0).all())

    def along(self, origin: Floats, direction: Floats, step: float) -> Floats:
        """A point on a ray. A step cut at a bound lands on it exactly, despite rounding."""
        point = origin + step * direction
        dust = _ROUNDING * (np.abs(origin) + np.abs(point))
        return np.where(point <= self.lower + dust, self.lower, np.where(point >= self.upper - dust, self.upper, point))

    def cut(self, origin: Floats, direction: Floats, safe: float, wanted: float) -> float:
        """The largest feasible step up to `wanted`, given that the step `safe` is feasible."""
        moving = direction != 0
        room = (np.where(direction > 0, self.upper, self.lower) - origin)[moving] / direction[moving]
        wanted = max(safe, min(wanted, room.min(initial=np.inf)))
        if self.feasible(self.along(origin, direction, wanted)):
            return wanted
        for _ in range(_BISECTIONS):
            middle = (safe + wanted) / 2
            if self.feasible(self.along(origin, direction, middle)):
                safe = middle
            else:
                wanted = middle
        return safe

    def towards(self, origin: Floats, wanted: Floats) -> Floats:
        """A feasible stand-in for `wanted`: moved within the bounds, then cut back towards the feasible `origin`."""
        direction = np.clip(wanted, self.lower, self.upper) - origin
        return self.along(origin, direction, self.cut(origin, direction, 0.0, 1.0))

    def first_steps(self) -> Floats:
        """A guess at each parameter's scale, for searches that go on to learn it."""
        guess = _FIRST_SHARE * np.minimum(np.maximum(np.abs(self.start), _LEAST_START), self.upper - self.lower)
        return np.where(np.isnan(self.scale), guess, self.scale)
