"""Quantities that are computed together, such as all the numbers of one counterfactual."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from raysearch.errors import NumericalError
from raysearch.models.calls import describe
from raysearch.models.live_code import Live
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.support.arrays import Floats

_REMEMBERED = 2**14  # values of θ, for each family


class Bound(NamedTuple):
    """A calculation that is ready for any θ."""

    function: Callable[[Theta], Floats]  # it gives (rows, 2)
    is_simulated: bool


class Calculation(Protocol):
    """Plain data, and users' functions, from which any process computes the same numbers."""

    def bind(self, law: Law, copy: int) -> Bound:
        """Each `copy` has other shocks."""


class Family:
    """A calculation that remembers its results, so that each of its rows can be asked for by itself."""

    def __init__(self, calculation: Calculation, name: str) -> None:
        """`name` is for messages."""
        self._calculation = Live(calculation, name)
        self._latest: tuple[Law, Bound] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def bound(self, law: Law) -> Bound:
        """With the shocks that every search uses."""
        if self._latest is None or self._latest[0] is not law:
            function, is_simulated = self._calculation.value.bind(law, 0)
            at_items = functools.lru_cache(_REMEMBERED)(lambda items: function(dict(items)))
            self._latest = law, Bound(lambda theta: at_items(tuple(theta.items())), is_simulated)
        return self._latest[1]

    def correction(self, law: Law, theta: Theta, copies: int) -> Floats:
        """What the mean of so many copies of the simulation adds to the first, as (rows, 2)."""
        first = self.bound(law).function(theta)
        if not self.bound(law).is_simulated:
            return np.zeros(first.shape)
        others = [self._calculation.value.bind(law, copy).function(theta) for copy in range(1, copies)]
        with np.errstate(invalid="ignore"):
            differences = np.array([first, *others]) - first
        return np.where(np.isfinite(differences), differences, 0.0).mean(axis=0)


@dataclass(frozen=True)
class Member:
    """The quantity that is one row of a family. It never leaves its `limits`."""

    name: str
    family: Family
    row: int
    limits: tuple[float, float]

    def bounds(self, law: Law, theta: Theta) -> tuple[float, float]:
        """Its least and greatest value at θ."""
        lower, upper = np.clip(self.family.bound(law).function(theta)[self.row], *self.limits).tolist()
        if math.isnan(lower) or math.isnan(upper):
            raise NumericalError(f"'{self.name}' has no value at {describe(theta)}.")
        return min(lower, upper), upper


class Row(NamedTuple):
    """Of a table."""

    keys: Sequence[str]  # one for each of the table's levels
    limits: tuple[float, float]
    observed: tuple[float, float] | None = None


class QuantityTable:
    """Families of quantities that are shown together, with all that a reader of their intervals needs to know."""

    def __init__(self, name: str, caption: str, levels: Sequence[str]) -> None:
        self.name = name
        self._heading = {"caption": caption, "levels": list(levels)}
        self.notes: list[str] = []
        self.members: list[Member] = []
        self._rows: dict[str, Row] = {}

    def add(self, calculation: Calculation, rows: Sequence[Row | None]) -> None:
        """The calculation gives these rows, in order. None stands for one that is not shown."""
        family = Family(calculation, self.name)
        for place, row in enumerate(rows):
            if row is None:
                continue
            name = f"{self.name}: {', '.join(row.keys)}"
            self.members.append(Member(name, family, place, row.limits))
            self._rows[name] = row

    def description(self) -> dict[str, Any]:
        """As a folder keeps it. An infinite number is None."""

        def finite(pair: Sequence[float]) -> list[float | None]:
            return [float(value) if math.isfinite(value) else None for value in pair]

        rows: Mapping[str, Any] = {
            name: {
                "keys": list(row.keys),
                "limits": finite(row.limits),
                "observed": row.observed and finite(row.observed),
            }
            for name, row in self._rows.items()
        }
        return self._heading | {"notes": self.notes, "rows": rows}
