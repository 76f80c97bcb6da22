"""The data in another state. Columns are changed and then read again, so that terms and dummies follow them."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.job.categories import Dummies, add_known_dummies
from raysearch.job.columns import as_label
from raysearch.job.settings import Job, Shift
from raysearch.job.table import Table
from raysearch.job.terms import PLACEHOLDER, Terms
from raysearch.models.calls import guarded_without_theta
from raysearch.models.protocol import Block, Model
from raysearch.models.view import Layout
from raysearch.problem.survey import by_observation
from raysearch.support.arrays import Flags, Floats


class States:
    """Reads the job's data, changed or not, and other data as it reads those.

    Attributes:
        blocks: The job's data as they are, in the model's own order.
        dummies: Those of the job's categorical columns.
    """

    def __init__(self, job: Job, model: Model, dummies: Dummies, table: Table) -> None:
        self._job = job
        self._model = model
        self._layout = Layout(model)
        self.dummies = dummies
        self.table = self._readable(table, {})
        self.blocks = self._layout.blocks(self.table)
        self._numbers = dict(self.table.read_as_numbers)

    def _readable(self, table: Table, columns: Mapping[str, Any]) -> Table:
        table = table.with_columns(columns)
        add_known_dummies(table, self._job.categorical or {}, self.dummies)
        return table

    @functools.cached_property
    def covariates(self) -> dict[str, np.ndarray]:
        """The columns behind the model's covariates, as numbers or as categories."""
        table = self.table
        outcomes = [*self._model.outcomes, *self._layout.blank_outcomes(table)]
        headers = {table.header(name) for name in outcomes if table.has_column(name)}
        headers |= {table.header(name) for outcome in outcomes for name in table.sources(outcome) if name != outcome}
        found = {name: values for name, values in self._numbers.items() if table.header(name) not in headers}
        return found | {column: table.categories(column) for column in self.dummies}

    def base_of(self, column: str) -> str:
        """The base category of a categorical column."""
        return as_label((self._job.categorical or {})[column])

    def columns_named(self, name: str, where: str) -> list[str]:
        """The `covariates` that a user's name stands for. With a placeholder, they are those of all members."""
        table = self.table
        pattern = ".+".join(map(re.escape, re.split(PLACEHOLDER, name)))
        header = table.header(name) if table.has_column(name) else None
        found = [own for own in self.covariates if re.fullmatch(pattern, own) or table.header(own) == header]
        if not found:
            sources = table.sources(name)
            hint = suggestion(name, list(self.covariates)) if sources == [name] else f"Name its column, '{sources[0]}'."
            raise InputError(f"{where} names '{name}', which is no column of the model's covariates. {hint}")
        return found

    def changed(self, columns: Mapping[str, Any], table: Table | None = None) -> list[Block]:
        """The blocks with new values in these columns, and with any outcomes. `table` has other data."""
        is_new = table is not None
        table = self._readable(table or self.table, columns)
        table.standardize_like(self.table)
        if is_new or self._layout.can_blank_outcomes:
            table = self._readable(table, self._layout.blank_outcomes(table))
        return self._layout.blocks(table)

    def weights(self, blocks: Sequence[Block], table: Table | None = None) -> list[Floats]:
        """Of each block's observations: their counts times their sampling weights, if the table has those."""
        table = table or self.table
        weights = np.ones(sum(map(len, blocks)))
        for column in (self._job.estimate.counts, self._job.estimate.weights):
            if column is not None and table.has_column(column):
                weights *= by_observation(table, column, table.numbers(column), blocks)
        return np.split(weights, np.cumsum([len(block) for block in blocks])[:-1])

    def rows_where(self, where: Any, name: str, table: Table | None = None) -> Flags:
        """From a column of flags, a term, a function of the data, or the flags themselves. None picks all."""
        table = (table or self.table).with_columns({})
        if where is None:
            return np.ones(len(table), dtype=bool)
        if isinstance(where, str):
            table.terms = Terms(where)
            flags = table.flags(where)
        else:
            found = guarded_without_theta(where, table.typed_frame()) if callable(where) else where
            flags = _for_each_row(found, table, f"{name}: `where`")
            if not np.isin(flags, (0, 1)).all():
                raise InputError(f"{name}: `where` must be true or false in each row. Give a comparison, or a column.")
        if not flags.any():
            raise InputError(f"{name}: `where` holds in no row, so there is nothing to measure. Pick some.")
        return flags.astype(bool)

    def new_columns(
        self, change: Mapping[str, Any], rows: Flags, name: str, table: Table | None = None
    ) -> dict[str, Any]:
        """What a counterfactual's `change` makes of each column. Only these rows change."""
        table = self._readable(table, {}) if table else self.table
        columns = {}
        for key, how in change.items():
            for column in self.columns_named(key, f"{name}: `change`"):
                is_categorical = column in self.dummies
                old = table.categories(column) if is_categorical else table.any_numbers(column)
                new = _new_values(how, old, table, f"{name}: the change of '{key}'")
                columns[column] = np.where(rows, list(map(as_label, new)) if is_categorical else new, old)
        return columns


def _new_values(how: Any, old: np.ndarray, table: Table, what: str) -> np.ndarray:
    is_numeric = old.dtype.kind == "f"
    if isinstance(how, Shift) and not is_numeric:
        raise InputError(f"{what} is arithmetic, and the column holds categories. Name a category.")
    function: Callable[[Any], Any] = how if callable(how) else lambda _: how
    new = _for_each_row(guarded_without_theta(function, pd.Series(old, table.frame.index)), table, what)
    try:
        return new.astype(np.float64) if is_numeric else new
    except (TypeError, ValueError):
        raise InputError(
            f"{what} gives {str(new[0])!r}, which is no number. Give one, a function, or {{ times = 1.1, plus = 0 }}."
        ) from None


def _for_each_row(given: Any, table: Table, what: str) -> np.ndarray:
    """One value stands for all rows. An array may still have the rows that the job leaves out."""
    if isinstance(given, pd.Series) and table.users_index is not None and not given.index.equals(table.frame.index):
        is_reordered = given.index.is_unique and len(given) == len(table.users_index)
        if is_reordered and table.users_index.isin(given.index).all():
            given = given.reindex(table.users_index)
    values = np.asarray(given)
    if values.shape == table.is_kept.shape:
        return values[table.is_kept]
    if values.shape not in ((), (len(table),)):
        raise InputError(
            f"{what} has the shape {values.shape}. Give one value, or one for each of {len(table):,} rows."
        )
    return np.broadcast_to(values, len(table))


def rows_of(block: Block) -> np.ndarray:
    """The data's rows of each observation, as (observations, rows)."""
    if block.rows is None:
        raise InputError(
            "This needs to know which rows of the data each observation comes from. In the model's `blocks`, give each "
            "Block its `rows`, such as rows=np.arange(len(data))."
        )
    return np.reshape(block.rows, (len(block), -1))


def are_aligned(first: Sequence[Block], second: Sequence[Block]) -> bool:
    """Whether both have the same observations in the same blocks."""
    return len(first) == len(second) and all(
        (one.name, one.covariates.shape) == (other.name, other.covariates.shape)
        and np.array_equal(one.rows, other.rows)  # type: ignore[arg-type]
        and (one.network and one.network.as_bytes()) == (other.network and other.network.as_bytes())
        for one, other in zip(first, second, strict=True)
    )


def with_shocks(blocks: Sequence[Block], more: int) -> list[Block]:
    """For a law that assumes a rule where the job does not, or the reverse."""
    return [replace(block, shocks=block.shocks + more) for block in blocks]
