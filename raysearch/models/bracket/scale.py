"""From the data's units to the regression's, and the cut points or codes that each row has."""

from collections.abc import Sequence

import numpy as np

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.support.arrays import Floats

_KNOWN_BEFOREHAND = (
    "Each row needs all the limits that it could have met, whatever its answer was: both bids that might have "
    "followed the first, or the time at which follow-up would have ended."
)


class Scale:
    """The `limits` are numbers, or names of columns. `x` ends with `columns`, in the data's units.

    Arrays have a row for each row of `x`, or one for all.
    """

    def __init__(self, limits: Sequence[float | str], divide_by: str | None, log: bool) -> None:
        self._limits = list(limits)
        self._divide_by = divide_by
        self._log = log
        self._named = [limit for limit in limits if isinstance(limit, str)]
        self.columns = list(dict.fromkeys([*self._named, *([divide_by] if divide_by else [])]))
        numbers = np.array([limit for limit in limits if not isinstance(limit, str)], dtype=np.float64)
        if (np.diff(numbers) <= 0).any() or (log and (numbers[np.isfinite(numbers)] <= 0).any()):
            raise InputError(
                "model.cut_points, or model.bottom_code and model.top_code, must increase, and under model.log be "
                "positive. Give them in the data's own units, and only those between two brackets."
            )
        self._for_all = None if self.columns else self.scaled(numbers[None], np.empty((1, 0)))

    def read(self, data: Table) -> Floats:
        """The `columns`, checked."""
        for name in self._named:
            data.refuse(data.incomplete([name]), f"the limit '{name}' is missing", _KNOWN_BEFOREHAND, name)
        x = data.matrix(self.columns)
        if self._divide_by:
            problem = f"'{self._divide_by}' is not positive"
            data.refuse(self._column(x, self._divide_by)[:, 0] <= 0, problem, "Correct it.", self._divide_by)
        limits = self.stated(x)
        fix = f"List them from the lowest to the highest. {_KNOWN_BEFOREHAND}"
        data.refuse(np.diff(limits).min(axis=1, initial=0) < 0, "the cut points or codes fall", fix, *self._named)
        if self._log:
            is_low = limits.min(axis=1, initial=1, where=np.isfinite(limits)) <= 0
            data.refuse(is_low, "a limit has no logarithm", "Correct it, or use model.log = false.", *self._named)
        return x

    def _column(self, x: Floats, name: str) -> Floats:
        return x[:, self.columns.index(name) - len(self.columns), None]

    def stated(self, x: Floats) -> Floats:
        """The limits in the data's units."""
        parts = [self._column(x, own) if isinstance(own, str) else np.full((1, 1), own) for own in self._limits]
        return np.hstack(np.broadcast_arrays(*parts)) if parts else np.empty((1, 0))

    def limits(self, x: Floats) -> Floats:
        """The limits in the regression's units."""
        return self.scaled(self.stated(x), x) if self._for_all is None else self._for_all

    def scaled(self, values: Floats, x: Floats) -> Floats:
        """From the data's units to the regression's."""
        values = values / self._column(x, self._divide_by) if self._divide_by else values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0)) if self._log else values

    def unscaled(self, values: Floats, x: Floats) -> Floats:
        """The inverse of `scaled`. A limit comes back exactly as it was stated."""
        with np.errstate(over="ignore"):
            found = np.exp(values) if self._log else values
        found = found * self._column(x, self._divide_by) if self._divide_by else found
        for limit, stated in zip(self.limits(x).T, self.stated(x).T, strict=True):
            found = np.where(values == limit[:, None], stated[:, None], found)
        return found
