"""Instruments: functions of the covariates. A moment is the sum over observations of a feature times an instrument."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.errors import RaysearchError
from raysearch.estimation.sample import Sample
from raysearch.models.predictions import are_same
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_MOST_MOMENTS_OF_CELLS = 130
_MOST_MOMENTS_OF_POLYNOMIALS = 64
_TRIMMED_SHARE = 0.01  # at each end of a column, so that no instrument rests on a few observations
_TRIAL_ROWS = 256
_TRIAL_THETAS = 3
_ENORMOUS = 1e30


class Instruments(NamedTuple):
    """`values` is (cells, instruments), and each of the `suffixes` is what an instrument adds to a feature's name."""

    suffixes: Sequence[str]
    values: Floats


def build_instruments(law: Law, sample: Sample, features: int) -> Instruments:
    """The richest of four sets that leaves few enough moments. Each spans the same whatever the columns' units.

    They are an indicator of each distinct row of the model's instruments; or a constant and those columns, with all
    their squares and products, with their squares, or alone.
    """
    columns = _varying_columns(law, sample)
    if columns and (indicators := _indicators(columns, sample, _MOST_MOMENTS_OF_CELLS // features)):
        return indicators

    levels = {f" × {name}": _standardized(column, sample) for name, column in columns.items()}
    squares = {name + name: level**2 for name, level in levels.items() if len(np.unique(level)) > 2}
    if features * len(levels) <= _MOST_MOMENTS_OF_POLYNOMIALS:
        pairs = itertools.combinations(levels, 2)
        products = {first + second: levels[first] * levels[second] for first, second in pairs}
        candidates = [squares | products, squares]
    else:
        candidates = []
    room = _MOST_MOMENTS_OF_POLYNOMIALS // features - len(levels) - 1
    further = next((terms for terms in candidates if len(terms) <= room), {})
    named = {"": np.ones(len(sample.cell_weights))} | levels
    named |= {name: term - sample.cell_weights @ term / sample.size for name, term in further.items()}
    return Instruments(list(named), np.column_stack(list(named.values())))


def _varying_columns(law: Law, sample: Sample) -> dict[str, Floats]:
    """The model's instruments by cell, with NaN in the blocks that lack one. None is constant or repeated."""
    columns: dict[str, Floats] = {}
    for block in sample.blocks:
        names, values = law.instruments(block.x)
        for name, column in zip(names, values.T, strict=True):
            pooled = columns.setdefault(name, np.full(len(sample.cell_weights), np.nan))
            pooled[block.first_cell : block.first_cell + len(column)] = column
    distinct: dict[bytes, str] = {}
    for name, column in columns.items():
        if np.nanmax(column) - np.nanmin(column) > 1e-12 * np.nanmax(np.abs(column)):
            distinct.setdefault(column.tobytes(), name)
    return {name: columns[name] for name in distinct.values()}


def _indicators(columns: dict[str, Floats], sample: Sample, most: int) -> Instruments | None:
    """Scaled so that a moment is a mean within its group. None if there are more than `most` groups."""
    if any(len(np.unique(column)) > most for column in columns.values()):
        return None
    matrix = np.nan_to_num(np.column_stack(list(columns.values())), nan=np.inf)
    groups, group_of_cell = np.unique(matrix, axis=0, return_inverse=True)
    if len(groups) > most:
        return None
    is_member = group_of_cell.reshape(-1, 1) == np.arange(len(groups))
    suffixes = [
        " | " + ", ".join(f"{name} = {value:.5g}" for name, value in zip(columns, group, strict=True) if value < np.inf)
        for group in groups
    ]
    return Instruments(suffixes, is_member * sample.size / (sample.cell_weights @ is_member))


def _standardized(column: Floats, sample: Sample) -> Floats:
    """Trimmed, with mean 0 and variance 1, and 0 where the column is missing."""
    known = ~np.isnan(column)
    counts = sample.cell_counts[known]
    limits = np.quantile(column[known], [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], weights=counts, method="inverted_cdf")
    trimmed = np.clip(column, *limits) if limits[0] < limits[1] else column  # a rare dummy stays whole
    centred = trimmed - np.average(trimmed[known], weights=counts)
    return np.nan_to_num(centred / np.sqrt(np.average(centred[known] ** 2, weights=counts)))


def without_idle_covariates(law: Law, blocks: Sequence[Block], space: Space) -> list[Block]:
    """The blocks with 0 for each covariate that no prediction depends on, as its coefficient is fixed at 0.

    It would otherwise add moments, and under a wrong model those would change what is estimated.
    """
    if all(value != 0 for name, value in space.values.items() if space.ties.get(name, name) not in space.names):
        return list(blocks)
    rng = np.random.default_rng(0)
    wanted = space.start + space.first_steps() * rng.standard_normal((_TRIAL_THETAS, space.dimension))
    thetas = [space.theta((space.start + space.towards(space.start, point)) / 2) for point in wanted]
    cleared = []
    for block in blocks:
        x = block.covariates[rng.integers(len(block), size=_TRIAL_ROWS)]
        shocks = law.standard_shocks(rng, _TRIAL_ROWS, block.shocks)
        is_idle = [
            all(_is_idle(law, theta, x, shocks, place, block.outcomes.shape[1]) for theta in thetas)
            for place in range(x.shape[1])
        ]
        cleared.append(replace(block, covariates=np.where(is_idle, 0.0, block.covariates)))
    return cleared


def _is_idle(law: Law, theta: Theta, x: Floats, shocks: Floats, place: int, width: int) -> bool:
    """Whether the sets stay as they are when one covariate changes: a little, and then beyond any units."""
    column = x[:, place]
    alternating = np.resize([_ENORMOUS, -_ENORMOUS], len(x))
    try:
        usual = law.predict(theta, x, shocks, width)
        for values in (column[::-1], 0.0, alternating):
            changed = x.copy()
            changed[:, place] = values
            with np.errstate(all="ignore"):
                sets = law.predict(theta, changed, shocks, width)
            if not are_same(sets, usual):
                return False
    except RaysearchError:
        return False
    return True
