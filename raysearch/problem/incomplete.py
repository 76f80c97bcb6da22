"""Observations that lack a covariate, and leaving them out under `data.drop_incomplete`."""

from raysearch.errors import InputError
from raysearch.job.categories import add_dummies
from raysearch.job.settings import Categories, DataSettings, ModelSettings
from raysearch.job.table import Table
from raysearch.models.loading import load_model
from raysearch.models.view import Layout


def complete_part(table: Table, data: DataSettings | None, settings: ModelSettings, categorical: Categories) -> Table:
    """The table that the job uses. Its warnings, which every result carries, say what was left out."""
    if data is None or not data.drop_incomplete:
        return table
    layout = Layout(load_model(settings, add_dummies(table, categorical))[0])
    if not layout.knows_incomplete_rows:
        raise InputError(
            f"{layout.name} makes its own blocks, so data.drop_incomplete cannot tell which rows belong "
            "together. Give it a method incomplete_rows(self, data) that returns data.incomplete(COVARIATES), with "
            "together=COLUMN if an observation has several rows."
        )
    rows = layout.incomplete_rows(table)
    if rows.all():
        raise InputError(f"{table.source}: every observation lacks a covariate. Remove the emptiest from the model.")
    complete = table.without(rows)
    if rows.any():
        complete.add_warning(
            f"{rows.sum():,} of {len(table):,} rows were left out, since their observations lack a covariate. "
            "The results hold if that has nothing to do with the shocks."
        )
    return complete
