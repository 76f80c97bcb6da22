"""Data that a job's model could have made, in the layout that it reads."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.job.categories import add_dummies
from raysearch.job.data import read_table
from raysearch.job.frames import Frame, table_of
from raysearch.job.reading import validate
from raysearch.job.settings import Assumption, Job, SelectionRule
from raysearch.job.table import Table
from raysearch.models.loading import load_model
from raysearch.models.predictions import uniform_selection
from raysearch.models.protocol import Block, Theta
from raysearch.models.selection import RULES_OF_EVERY_MODEL, Rule, Sets, picked, require_closed
from raysearch.models.view import Law, Layout, assuming
from raysearch.models.view.network import predict_sample
from raysearch.problem.incomplete import complete_part
from raysearch.problem.limits import MOST_DISTINCT, MOST_OBSERVATIONS
from raysearch.problem.parameters import parameter_space, whole_theta
from raysearch.support.arrays import Floats

Selection = Rule | Mapping[str, Sequence[str]] | None


def generator(seed: int) -> np.random.Generator:
    """Not NumPy's own for this seed, from which the user may well have drawn the covariates."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed = {seed!r} is not a whole number from 0. Give one, or a NumPy generator.")
    return np.random.default_rng((seed, *b"simulate"))


def simulate_data(
    job: Job, values: Theta, data: Frame | None, size: int | None, selection: Selection, rng: np.random.Generator
) -> pd.DataFrame:
    """The covariates of `data`, of the job's file or of the model's own making, with simulated outcomes."""
    rule: Rule = "uniform"
    assumed = (
        job.selection if selection is None else validate(Assumption, {"selection": selection}, "simulate").selection
    )
    if callable(assumed) or (selection is not None and assumed in RULES_OF_EVERY_MODEL):
        rule = assumed
        assumed = None
    table = _given_covariates(job, data, size)
    table = table and complete_part(table, job.data, job.model, job.categorical)
    model = load_model(job.model, add_dummies(table, job.categorical), assumed)[0]
    if Law(model).interacts and assumed is None:  # people's outcomes cannot be selected one by one
        model = assuming(model, cast(SelectionRule, rule))
        rule = "first"
    layout = Layout(model)
    law = Law(model)
    law.require_shocks()
    truth = {name: value for name, value in job.truth.items() if name in law.parameters}
    space = parameter_space(law, job.parameters)
    theta = whole_theta(law, space, {k: v for k, v in truth.items() if k not in space.ties} | dict(values), "θ")
    table = table or Table(_own_covariates(layout, law, size, rng))
    frame = table.frame
    table.frame = frame.assign(**layout.blank_outcomes(table))
    columns: dict[str, np.ndarray] = {}
    blocks = [_in_order_of_rows(layout, block) for block in layout.blocks(table)]
    for block, shocks in zip(blocks, law.shocks_of_blocks(blocks, rng), strict=True):
        sets = predict_sample(law, theta, block, shocks)
        for name, own in layout.outcomes_as_columns(block, _selected(rule, block, sets, rng)).items():
            columns.setdefault(name, np.zeros(len(frame), np.asarray(own).dtype))[block.rows] = own
    return frame.assign(**columns)


def _given_covariates(job: Job, data: Frame | None, size: int | None) -> Table | None:
    if size is not None and (data is not None or not isinstance(size, int | np.integer) or size < 1):
        raise InputError("Give either `size`, a positive whole number, or `data` with the covariates.")
    if isinstance(data, pd.DataFrame) and not len(data.columns):
        data = data.assign(row=np.arange(len(data)))
    if data is not None:
        return table_of(data)
    if size is None and job.data is None:
        raise InputError("There are no covariates to simulate outcomes for. Pass data=DataFrame, or size=NUMBER.")
    return read_table(job.data) if size is None and job.data else None


def _own_covariates(layout: Layout, law: Law, size: Any, rng: np.random.Generator) -> pd.DataFrame:
    most = MOST_OBSERVATIONS if law.has_probabilities else MOST_DISTINCT
    if size > most:
        raise InputError(f"size = {size:,} is over this model's limit of {most:,} observations. Give a smaller one.")
    if not layout.covariates and not layout.makes_own_blocks:
        return pd.DataFrame({"row": np.arange(size)})
    try:
        covariates = layout.simulated_block(size, rng).covariates
    except InputError:
        raise InputError("This model makes no covariates. Pass them as data=DataFrame, in place of size.") from None
    frame = pd.DataFrame(covariates, columns=list(layout.covariates))
    return frame if layout.covariates else frame.assign(row=np.arange(size))


def _in_order_of_rows(layout: Layout, block: Block) -> Block:
    if block.rows is None:
        raise InputError(
            f"To simulate, each Block of {layout.name}.blocks needs its `rows`, such as np.arange(len(data))."
        )
    if block.network is not None:
        return block
    return block.subset(np.argsort(np.reshape(block.rows, (len(block), -1))[:, 0], kind="stable"))


def _selected(rule: Rule, block: Block, sets: Sets, rng: np.random.Generator) -> Floats:
    if rule != "uniform":
        return picked(rule, block.covariates, sets)
    require_closed(sets)
    return uniform_selection(sets, rng)
