"""What a quantity's function is given to simulate the model with."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError, suggestion
from raysearch.models import calls
from raysearch.models.predictions import Listed, Prediction, as_listed
from raysearch.models.protocol import Block, Model, Theta
from raysearch.montecarlo.randomness import Purpose, reference_points, stream
from raysearch.quantities.extremes import extremes
from raysearch.support.arrays import Floats, runs_of_equal_rows

Changes = Mapping[str, float | Callable[[Floats], ArrayLike]]
OfOutcome = Callable[[Floats, Floats], ArrayLike]
_LEAST_ROWS = 20_000  # a simulated probability then has a standard error of at most 0.0035


class Simulation:
    """The job's model on the data's covariates. A quantity's function gets one as its argument `simulation`.

    The shocks are the same in every call, and are fixed by the job's seed. Each observation is simulated often enough
    to make 20,000 rows in all.

    Attributes:
        model: The job's model.
        blocks: The data as the model reads them, with the observed outcomes.

    Examples:
        A function for `[quantities]`, which bounds the mean bid if every quality were 1:

        >>> def mean_bid(theta, simulation):
        ...     return simulation.mean(theta, lambda x, y: y[:, 0], {"quality": 1.0})
    """

    def __init__(self, model: Model, blocks: Sequence[Block], seed: int) -> None:
        self.model, self.blocks, self._seed = model, blocks, seed
        self._size = sum(map(len, blocks))
        self._repeats = math.ceil(_LEAST_ROWS / self._size)

    @functools.cached_property
    def _shocks(self) -> list[Floats]:
        law = self.model.shock_distribution
        return [
            reference_points("sobol", stream(self._seed, Purpose.QUANTITY, k), law, self._repeats * len(b), b.shocks)
            for k, b in enumerate(self.blocks)
        ]

    def sets(self, theta: Theta, changes: Changes | None = None) -> Iterator[tuple[Floats, Listed]]:
        """For each block, rows of covariates and the set of outcomes that each predicts. Of an interval, its corners.

        Args:
            theta: The value of every parameter.
            changes: For any covariates, a new value or a function from the old values to the new.

        Raises:
            InputError: `changes` names no covariate of the model.
        """
        for x, prediction in self._predictions(theta, changes):
            yield x, as_listed(prediction)

    def _predictions(self, theta: Theta, changes: Changes | None) -> Iterator[tuple[Floats, Prediction]]:
        for block, shocks in zip(self.blocks, self._shocks, strict=True):
            x = np.repeat(self._changed(block.covariates, changes), self._repeats, axis=0)
            yield x, calls.predict(self.model, theta, x, shocks, block.outcomes.shape[1])

    def mean(self, theta: Theta, function: OfOutcome, changes: Changes | None = None) -> tuple[float, float]:
        """The least and the greatest mean of `function` over the observations, whichever outcomes are selected.

        It is exact if the model gives probabilities, and otherwise simulated.

        Args:
            theta: The value of every parameter.
            function: From covariates `x` and outcomes `y`, each with two axes, to a number for each row. If the model
                predicts intervals and the function turns inside them, its extremes are found on a fine grid.
            changes: For any covariates, a new value or a function from the old values to the new.

        Raises:
            InputError: `changes` names no covariate of the model, or `function` gives no number for each row, or it
                turns too sharply inside the intervals for a grid to find its extremes.
        """
        totals = np.zeros(2)
        if self.model.provides("probabilities"):
            for block in self.blocks:
                totals += self._exact_totals(theta, function, self._changed(block.covariates, changes))
        else:
            for block, (x, sets) in zip(self.blocks, self._predictions(theta, changes), strict=True):
                totals += extremes(functools.partial(_row_values, function), x, sets, block.outcomes).sum(axis=1)
            totals /= self._repeats
        return float(totals[0] / self._size), float(totals[1] / self._size)

    def _exact_totals(self, theta: Theta, function: OfOutcome, x: Floats) -> Floats:
        starts = runs_of_equal_rows(x)
        x, counts = x[starts[:-1]], np.diff(starts)
        sets, chances = calls.probabilities(self.model, theta, x)
        values = _row_values(function, np.repeat(x, len(sets.support), axis=0), np.tile(sets.support, (len(x), 1)))
        by_set = values.reshape(len(x), 1, -1)
        least = np.where(sets.allowed, by_set, np.inf).min(axis=2)
        greatest = np.where(sets.allowed, by_set, -np.inf).max(axis=2)
        return np.array([counts @ (chances * extreme).sum(axis=1) for extreme in (least, greatest)])

    def _changed(self, x: Floats, changes: Changes | None) -> Floats:
        x, places = x.copy(), self.model.covariate_places(x.shape[1])
        for name, change in (changes or {}).items():
            if name not in places:
                raise InputError(f"A quantity changes '{name}', which is no covariate here. {suggestion(name, places)}")
            columns = list(places[name])
            x[:, columns] = change(x[:, columns]) if callable(change) else change
        return x


def _row_values(function: OfOutcome, x: Floats, y: Floats) -> Floats:
    values = np.asarray(function(x, y), dtype=np.float64)
    if values.shape not in ((len(y),), (len(y), 1)):
        raise InputError(
            f"The function given to `mean` returned the shape {values.shape}, where ({len(y)},) is needed. Return a "
            "number for each row. Note that x and y have two axes: take a column as y[:, 0]."
        )
    return values.ravel()
