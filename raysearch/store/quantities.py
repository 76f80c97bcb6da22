"""The stored values of a run's quantities, by the evaluation at whose θ each was computed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from raysearch.search.history import History
from raysearch.support.arrays import Flags, Floats

Key = tuple[int, int, int]  # an evaluation's round, ray and step
_UNKNOWN = (np.nan, np.nan)


def keys_of(history: History) -> Iterator[Key]:
    """The key of each evaluation."""
    return zip(history.round.tolist(), history.ray.tolist(), history.step.tolist(), strict=True)


class QuantityValues:
    """Rows of other definitions than the job's present ones stay in the folder, and are passed over."""

    def __init__(self, definitions: Mapping[str, str]) -> None:
        """`definitions` labels the rows that each quantity's present function has computed."""
        self._definitions = definitions
        self._bounds: dict[str, dict[Key, tuple[float, float]]] = {name: {} for name in definitions}
        self._errors: dict[str, dict[Key, str]] = {name: {} for name in definitions}

    def add(self, row: Mapping[str, Any]) -> None:
        """Take in a row of the table."""
        name = row["quantity"]
        key = (row["round"], row["ray"], row["step"])
        if self._definitions.get(name) == row["definition"]:
            self._bounds[name][key] = row["lower"], row["upper"]
            if row["error"] is not None:
                self._errors[name][key] = row["error"]

    def bounds(self, name: str, history: History) -> Floats:
        """The quantity's lower and upper bound at each evaluation, as (evaluations, 2). NaN where it has none."""
        known = self._bounds[name]
        return np.array([known.get(key, _UNKNOWN) for key in keys_of(history)]).reshape(-1, 2)

    def is_stored(self, name: str, history: History) -> Flags:
        """Which evaluations have a row, be it one of failure."""
        return np.array([key in self._bounds[name] for key in keys_of(history)], dtype=bool)

    def errors(self, name: str, history: History) -> list[str]:
        """Why the quantity could not be computed at some of these evaluations."""
        return [self._errors[name][key] for key in keys_of(history) if key in self._errors[name]]
