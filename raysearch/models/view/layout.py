"""How a model's data are laid out: from columns to blocks of arrays, and back."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.job.table_errors import MissingValueError
from raysearch.models.calls import guarded_without_theta
from raysearch.models.inequalities import Inequalities
from raysearch.models.protocol import Block, Model, Parameter
from raysearch.support.arrays import Flags, Floats


class Layout:
    """A model's columns. It knows nothing of θ.

    Attributes:
        name: Of the model's class, for messages.
        makes_own_blocks: Whether it reads the data in a way of its own, and not simply by its lists of columns.
        knows_incomplete_rows: Whether it can tell which rows lack a covariate.
        can_blank_outcomes: Whether it has said which outcomes it can read beside any covariates.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.name = type(model).__name__
        self.covariates = model.covariates
        self.makes_own_blocks = model.provides("blocks")
        self.knows_incomplete_rows = model.provides("incomplete_rows") or not self.makes_own_blocks
        self.can_blank_outcomes = model.provides("blank_outcomes") or not self.makes_own_blocks
        self._shocks_of_a_rule = int(model._assumed_rule is not None)

    def blocks(self, table: Table) -> list[Block]:
        """The model's blocks, checked."""
        table.terms = self._model._job_terms
        try:
            blocks = list(guarded_without_theta(self._model.blocks, table) or ())
        except MissingValueError as error:
            raise self._with_advice(error, table) from None
        _check_blocks(blocks, self.name)
        return [replace(block, shocks=block.shocks + self._shocks_of_a_rule) for block in blocks]

    def _with_advice(self, error: MissingValueError, table: Table) -> InputError:
        """The refusal, which names `data.drop_incomplete` if that would leave out the rows."""
        with contextlib.suppress(InputError):
            if self.knows_incomplete_rows and self.incomplete_rows(table)[error.rows].all():
                return InputError(f"{error} To leave out all that lack a covariate, set data.drop_incomplete = true.")
        return error

    def incomplete_rows(self, table: Table) -> Flags:
        """The rows of the observations that lack a covariate."""
        table.terms = self._model._job_terms
        rows = np.asarray(guarded_without_theta(self._model.incomplete_rows, table))
        if rows.shape != (len(table),) or rows.dtype != bool:
            raise InputError(f"{self.name}.incomplete_rows must return a boolean for each row of the data.")
        return rows

    def simulated_block(self, size: int, rng: np.random.Generator, **design: Any) -> Block:
        """Covariates of the model's own making, with outcomes that are still to be drawn."""
        model = self._model
        x = np.asarray(model.simulate_covariates(size, rng, **design), dtype=np.float64)
        if x.shape != (size, len(self.covariates)):
            raise InputError(f"simulate_covariates gave shape {x.shape}. Give a column for each of `covariates`.")
        return Block("all", x, np.zeros((size, len(model.outcomes))), model.shocks, model.outcomes)

    def blank_outcomes(self, table: Table) -> Mapping[str, ArrayLike]:
        """Columns of any outcomes that `blocks` can read beside these covariates."""
        table.terms = self._model._job_terms
        return self._model.blank_outcomes(table)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """The cells that stand for these outcomes, each in the shape of `block.rows`."""
        return self._model.outcomes_as_columns(block, y)


def require_complete(model: Model) -> None:
    """Refuse a model that lacks what every one needs."""
    name = type(model).__name__
    parameters = getattr(model, "parameters", None)
    if not (
        isinstance(parameters, Mapping) and parameters and all(isinstance(p, Parameter) for p in parameters.values())
    ):
        raise InputError(f'{name}.parameters must map names to Parameters, like {{"slope": Parameter(start=1.0)}}.')
    if isinstance(model, Inequalities):
        return
    if model._interacts:
        if not (model.provides("best_response") or model.provides("predict_all")):
            raise InputError(f"{name} has no `best_response`. Add the method best_response(self, theta, x, u, peers).")
    elif not model.provides("predict"):
        raise InputError(f"{name} has no `predict`. Add the method predict(self, theta, x, u).")
    if isinstance(model.outcomes, str) or isinstance(model.covariates, str):
        raise InputError(f'{name}.outcomes and .covariates must be lists of column names, like ["y"].')
    if not model.outcomes and not model.provides("blocks"):
        raise InputError(f'{name} names no outcome. Set outcomes = ["y"] to the data\'s outcome columns.')
    if model.shock_distribution not in ("normal", "uniform"):
        raise InputError(f'{name}.shock_distribution must be "normal" or "uniform". Use `latent` for other laws.')


def _check_blocks(blocks: list[Block], name: str) -> None:
    if not blocks or len({block.name for block in blocks}) < len(blocks):
        raise InputError(f"{name}.blocks must return at least one Block, each with a name of its own.")
    for block in blocks:
        arrays = block.covariates, block.outcomes
        if any(np.ndim(a) != 2 or len(a) != len(block) or not np.isfinite(a).all() for a in arrays) or not len(block):
            raise InputError(f"Block '{block.name}' needs finite 2-D covariates and outcomes, with equally many rows.")
        if not isinstance(block.shocks, int | np.integer) or block.shocks < 1:
            raise InputError(f"{name} has shocks = {block.shocks!r}. Give the number of shocks an observation has.")
        _check_units(block, blocks[0])


def _check_units(block: Block, first: Block) -> None:
    if block.units is None and not block.shared_shocks and not first.shared_shocks:
        return
    units = block.units
    is_numbered = isinstance(units, np.ndarray) and units.shape == (len(block),) and units.dtype.kind in "iu"
    if units is None or not is_numbered or units.min() < 0:
        raise InputError(f"Block '{block.name}' needs `units`: an array with a whole number from 0 for each row.")
    if not 0 < block.shared_shocks <= block.shocks or block.shared_shocks != first.shared_shocks:
        raise InputError(f"Block '{block.name}' needs `shared_shocks` from 1 to `shocks`, the same in every block.")
