"""What a quantity's function is given to simulate the model with."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError, suggestion
from raysearch.job.terms import columns_in
from raysearch.models.predictions import Discrete, Listed, Prediction, as_listed
from raysearch.models.protocol import Block, Model, Theta
from raysearch.models.view import Law
from raysearch.models.view.network import NetworkLaw
from raysearch.montecarlo.randomness import Purpose, reference_points, stream
from raysearch.quantities.extremes import extremes
from raysearch.support.arrays import Floats, Ints, runs_of_equal_rows

Change = float | Callable[[Floats], ArrayLike]
Changes = Mapping[str, Change]
OfOutcome = Callable[[Floats, Floats], ArrayLike]
_LEAST_ROWS = 20_000  # a simulated probability then has a standard error of at most 0.0035


class Simulation:
    """The job's model on the data's covariates. A quantity's function gets one as its argument `simulation`.

    The shocks are the same in every call, and are fixed by the job's seed. Each observation is simulated often enough
    to make 20,000 rows in all.

    A function in `changes` is given a covariate's old values in one array, with a row for each row of your data and in
    their order. If an observation has several rows, the array has one for each observation, in the order of their
    first rows. Its columns are those that the model keeps the covariate in. Values that the job leaves out are masked.

    Attributes:
        model: The job's model.

    Examples:
        A function for `[quantities]`, which bounds the mean bid if every quality were 1:

        >>> def mean_bid(theta, simulation):
        ...     return simulation.mean(theta, lambda x, y: y[:, 0], {"quality": 1.0})
    """

    def __init__(self, model: Model, blocks: Sequence[Block], seed: int) -> None:
        self.model = model
        self._law = Law(model)
        self._seed = seed
        self._size = sum(map(len, blocks))
        self._repeats = math.ceil(_LEAST_ROWS / self._size)
        self._blocks = [_by_covariates(block) for block in _with_positions(blocks)]

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """The data as the model reads them, with the observed outcomes. Each block is in the order of the data."""
        return [block.subset(_data_order(block)) for block in self._blocks]

    @functools.cached_property
    def _shocks(self) -> list[Floats]:
        distribution = self._law.shock_distribution
        kind = "iid" if self._law.interacts else "sobol"  # whose neighbouring points are not independent
        return [
            reference_points(
                kind, stream(self._seed, Purpose.QUANTITY, k), distribution, self._repeats * len(b), b.shocks
            )
            for k, b in enumerate(self._blocks)
        ]

    def sets(self, theta: Theta, changes: Changes | None = None) -> Iterator[tuple[Floats, Listed]]:
        """For each block, rows of covariates and the set of outcomes that each predicts. Of an interval, its corners.

        The rows are the block's observations in the order of the data, each repeated equally often.

        Args:
            theta: The value of every parameter.
            changes: For any covariates, a new value or a function from the old values to the new.

        Raises:
            InputError: `changes` names no covariate of the model.
        """
        for block, x, shocks in zip(self._blocks, self._changed(changes), self._shocks, strict=True):
            order = _data_order(block)
            x, prediction = self._predicted(theta, block, x, shocks, order)
            yield x, as_listed(prediction)

    def _predicted(
        self, theta: Theta, block: Block, x: Floats, shocks: Floats, order: Ints | slice = slice(None)
    ) -> tuple[Floats, Prediction]:
        """For the observations in this order, each repeated."""
        repeated = np.repeat(x[order], self._repeats, axis=0)
        if self._law.interacts:
            sets = NetworkLaw(self._law, block).sets(theta, shocks, x)
            allowed = sets.allowed.reshape(self._repeats, len(block), -1).swapaxes(0, 1)[order]
            return repeated, Discrete(sets.support, allowed.reshape(len(repeated), -1))
        shocks = shocks.reshape(len(block), self._repeats, -1)[order].reshape(shocks.shape)
        return repeated, self._law.predict(theta, repeated, shocks, block.outcomes.shape[1])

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
        changed = self._changed(changes)
        if self._law.has_probabilities:
            for x in changed:
                totals += self._exact_totals(theta, function, x)
        else:
            for block, covariates, shocks in zip(self._blocks, changed, self._shocks, strict=True):
                x, sets = self._predicted(theta, block, covariates, shocks)
                totals += extremes(functools.partial(_row_values, function), x, sets, block.outcomes).sum(axis=1)
            totals /= self._repeats
        return float(totals[0] / self._size), float(totals[1] / self._size)

    def _exact_totals(self, theta: Theta, function: OfOutcome, x: Floats) -> Floats:
        starts = runs_of_equal_rows(x)
        x = x[starts[:-1]]
        counts = np.diff(starts)
        sets, chances = self._law.probabilities(theta, x)
        values = _row_values(function, np.repeat(x, len(sets.support), axis=0), np.tile(sets.support, (len(x), 1)))
        by_set = values.reshape(len(x), 1, -1)
        least = np.where(sets.allowed, by_set, np.inf).min(axis=2)
        greatest = np.where(sets.allowed, by_set, -np.inf).max(axis=2)
        return np.array([counts @ (chances * extreme).sum(axis=1) for extreme in (least, greatest)])

    def _changed(self, changes: Changes | None) -> list[Floats]:
        """Each block's covariates."""
        changed = [block.covariates.copy() for block in self._blocks]
        places = [self._law.covariate_places(x.shape[1]) for x in changed]
        _require_terms_changed(list(changes or {}), places[0])
        for name, change in (changes or {}).items():
            if not all(name in own for own in places):
                hint = suggestion(name, places[0])
                raise InputError(f"A quantity changes '{name}', which is no covariate here. {hint}")
            columns = [list(own[name]) for own in places]
            new = self._new_values(name, change, changed, columns)
            for block, x, own in zip(self._blocks, changed, columns, strict=True):
                x[:, own] = new[block.positions, : len(own)]
            if not all(np.isfinite(x).all() for x in changed):
                raise InputError(f"A quantity changes '{name}' to NaN or infinity. Give a number for each row.")
        return changed

    def _new_values(self, name: str, change: Change, covariates: list[Floats], columns: list[list[int]]) -> Floats:
        """Of one covariate, in the order of the data. `columns` says where each block has it."""
        old = np.full((self._blocks[0].positions_in_all, max(map(len, columns))), np.nan)
        for block, x, own in zip(self._blocks, covariates, columns, strict=True):
            old[block.positions, : len(own)] = x[:, own]
        if callable(change):
            new = np.ma.filled(change(np.ma.masked_invalid(old) if np.isnan(old).any() else old), np.nan)
        else:
            new = np.asarray(change)
        if new.shape == old.shape[:1]:
            new = new[:, None]
        try:
            return np.broadcast_to(new, old.shape)
        except ValueError:
            raise InputError(
                f"A quantity changes '{name}' to values of the shape {new.shape}, where {old.shape} is needed. Note "
                "that the old values have two axes: write a mask of rows as mask[:, None]."
            ) from None


def _require_terms_changed(changed: Sequence[str], places: Mapping[str, Sequence[int]]) -> None:
    """Here a term is a covariate like any other, so it would not follow its column."""
    covered = {place for name in changed for place in places.get(name, ())}
    for term, columns in places.items():
        sources = [name for name in changed if name != term and name in columns_in(term)]
        if sources and not covered.issuperset(columns):
            raise InputError(
                f"A quantity changes '{sources[0]}' and not the term '{term}'. Change the term too, or use "
                "[counterfactuals], in which terms follow their columns."
            )


def _with_positions(blocks: Sequence[Block]) -> Sequence[Block]:
    """Blocks that were read from no table are taken to be in their order."""
    if blocks[0].positions is not None:
        return blocks
    stops = np.cumsum([len(block) for block in blocks]).tolist()
    return [
        replace(block, positions=np.arange(stop - len(block), stop), positions_in_all=stops[-1])
        for block, stop in zip(blocks, stops, strict=True)
    ]


def _data_order(block: Block) -> Ints:
    assert block.positions is not None
    return np.argsort(block.positions, kind="stable")


def _by_covariates(block: Block) -> Block:
    """The order in which observations get their shocks. Neither the outcomes nor a shuffle of the data changes it."""
    keys = np.column_stack([block.covariates, np.asarray(block.positions)])
    if block.network is None:
        return block.subset(np.lexsort(keys.T[::-1]))
    order = np.lexsort([*keys.T[::-1], block.network.groups])
    return block if block.network.links is not None else replace(block.subset(order), network=block.network)


def _row_values(function: OfOutcome, x: Floats, y: Floats) -> Floats:
    return row_values(function(x, y), len(y), "The function given to `mean`")


def row_values(returned: ArrayLike, rows: int, name: str) -> Floats:
    """What a user's function of covariates and outcomes returned, checked to be a number for each row."""
    values = np.asarray(returned, dtype=np.float64)
    if values.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"{name} returned the shape {values.shape}, where ({rows},) is needed. Return a "
            "number for each row. Note that x and y have two axes: take a column as y[:, 0]."
        )
    return values.ravel()
