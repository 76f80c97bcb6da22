"""Observations that lack a covariate, and leaving them out under `data.drop_incomplete`."""

import contextlib

from raysearch.errors import InputError
from raysearch.job.categories import add_dummies
from raysearch.job.settings import Categories, DataSettings, ModelSettings
from raysearch.job.table import Table
from raysearch.job.table_errors import MissingValueError
from raysearch.models import calls
from raysearch.models.loading import load_model
from raysearch.models.protocol import Model


def complete_part(table: Table, data: DataSettings | None, settings: ModelSettings, categorical: Categories) -> Table:
    """The table that the job uses. Its warnings, which every result carries, say what was left out."""
    if data is None or not data.drop_incomplete:
        return table
    model = load_model(settings, add_dummies(table, categorical))[0]
    if not _knows_its_covariates(model):
        raise InputError(
            f"{type(model).__name__} makes its own blocks, so data.drop_incomplete cannot tell which rows belong "
            "together. Give it a method incomplete_rows(self, data) that returns data.incomplete(COVARIATES), with "
            "together=COLUMN if an observation has several rows."
        )
    rows = calls.incomplete_rows(model, table)
    if rows.all():
        raise InputError(f"{table.source}: every observation lacks a covariate. Remove the emptiest from the model.")
    complete = table.without(rows)
    if rows.any():
        complete.add_warning(
            f"{rows.sum():,} of {len(table):,} rows were left out, since their observations lack a covariate. "
            "The results hold if that has nothing to do with the shocks."
        )
    return complete


def _knows_its_covariates(model: Model) -> bool:
    return model.provides("incomplete_rows") or not model.provides("blocks")


def with_advice(error: MissingValueError, model: Model, table: Table) -> InputError:
    """The refusal, which names `data.drop_incomplete` if that would leave out the rows."""
    with contextlib.suppress(InputError):
        if _knows_its_covariates(model) and calls.incomplete_rows(model, table)[error.rows].all():
            return InputError(f"{error} To leave out all that lack a covariate, set data.drop_incomplete = true.")
    return error
