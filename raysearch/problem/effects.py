"""The tables that describe a fitted model as it is: its predictions, its fit, its effects and its thresholds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from raysearch.errors import InputError
from raysearch.job.categories import categories_of
from raysearch.job.table import Table
from raysearch.models.entry import EntryGame
from raysearch.models.protocol import Block, Theta
from raysearch.models.restructuring import Restructuring
from raysearch.models.view import Law
from raysearch.problem.counterfactuals import changed_parts, chosen_measures, examples_of
from raysearch.problem.states import States, rows_of
from raysearch.quantities.calculations import Effects, Levels, Thresholds
from raysearch.quantities.cells import Cells
from raysearch.quantities.contrasts import Contrast, Part
from raysearch.quantities.families import QuantityTable, Row
from raysearch.quantities.means import Ranges, mean_ranges
from raysearch.quantities.measures import Measures, measures_of
from raysearch.quantities.measures.outcomes import ANY_NUMBER
from raysearch.quantities.spillovers import LinkedPeople
from raysearch.support.arrays import Floats

# A derivative is a central difference over this share of a covariate's standard deviation, or of its value.
# A simulation needs the longer one, to see enough draws change their outcome.
_EXACT_STEP, _SIMULATED_STEP = 1e-3, 0.25
_DRAWS_OF_A_PREDICTION = 1024
_SAMPLES_OF_A_NETWORK = 256
_OBSERVATIONS_AT_ONCE = 128
_SIZES_READ, _SIZES_SEARCHED = 80, 4000
_BEYOND_THE_DATA = 100.0  # a threshold is sought up to this factor from the sizes that occur


def predictions(states: States, law: Law, theta: Theta, table: Table | None) -> pd.DataFrame:
    """Each measure's least and greatest mean, in every row of each observation. `table` has other data."""
    blocks = states.blocks if table is None else states.changed({}, table)
    table = table or states.table
    measures = measures_of(law, examples_of([*states.blocks, *blocks]), Restructuring())
    contrast = Contrast([], [], list(measures.usual))
    count = len(measures.usual)
    found = np.full((len(table), count, 2), np.nan)
    for block in blocks:
        found[rows_of(block)] = _predicted(contrast, measures, block, theta)[:, None]

    limits = np.array(list(measures.usual.values()))
    in_all_rows = np.full((len(table.is_kept), 2 * count), np.nan)
    in_all_rows[table.is_kept] = np.clip(found, limits[:, :1], limits[:, 1:]).reshape(len(table), -1)
    columns = [f"{name}_{side}" for name in measures.usual for side in ("lower", "upper")]
    return pd.DataFrame(in_all_rows, table.users_index, columns)


def _predicted(contrast: Contrast, measures: Measures, block: Block, theta: Theta) -> Floats:
    """As (observations, measures, 2)."""
    if block.network is not None:
        whole = Part(block, block.covariates, np.ones(len(block)), np.ones(len(block)))
        people = LinkedPeople(contrast, whole, measures, _SAMPLES_OF_A_NETWORK, np.random.default_rng(0))
        return np.moveaxis(people.of_people(theta), 0, 2)
    count = len(contrast.names)
    distinct, firsts, places = np.unique(block.covariates, True, True, axis=0)
    bounds = np.empty((len(distinct), count, 2))
    for first in range(0, len(distinct), _OBSERVATIONS_AT_ONCE):
        some = block.subset(firsts[first : first + _OBSERVATIONS_AT_ONCE])
        part = Part(some, some.covariates, np.ones(len(some)), np.ones(len(some)))
        draws = _DRAWS_OF_A_PREDICTION * max(_OBSERVATIONS_AT_ONCE // len(distinct), 1)
        cells = Cells(contrast, part, measures, draws, np.random.default_rng(0))
        low, high, _ = cells.ranges(theta, theta, by_cell=True)[0].rows(cells.cell_of_observation.ravel())
        bounds[first : first + len(some)] = np.stack([low[:, :count], high[:, :count]], axis=2)
    return bounds[places.ravel()]


def goodness_table(states: States, law: Law) -> QuantityTable:
    """The measures that the data show, each beside its predicted mean."""
    blocks = states.blocks
    measures = measures_of(law, examples_of(blocks), Restructuring())
    names = measures.of_goodness
    weights = states.weights(blocks)
    observed = Ranges.stacked([_observed(measures, block, names) for block in blocks])
    counts = np.flatnonzero(np.concatenate(weights))
    means = mean_ranges(observed.rows(counts), np.concatenate(weights)[counts])

    parts = changed_parts(blocks, blocks, weights)
    rows = [Row([name], measures.limits[name], (means.low[0, k], means.high[0, k])) for k, name in enumerate(names)]
    table = QuantityTable("goodness", "Observed and predicted means", ["outcome"])
    table.add(Levels(Contrast(parts, examples_of(blocks), names)), rows)
    table.notes.append("The intervals are for the model's means. An observed mean has sampling noise of its own.")
    return table


def _observed(measures: Measures, block: Block, names: Sequence[str]) -> Ranges:
    seen = measures.observed(block)
    found = measures.values(block, seen.outcomes)
    values = np.column_stack([found.get(name, np.full(len(seen.outcomes), np.nan)) for name in names])
    return Ranges.of(values.astype(np.float64)).over_sets(seen.starts)


class _Step(NamedTuple):
    """The two states of one effect. `lengths` has the step of each row, or one for all."""

    label: str
    before: Mapping[str, Any]
    after: Mapping[str, Any]
    lengths: Floats | float | None = None  # None for a discrete change

    def scales(self, block: Block) -> Floats:
        """What turns each observation's difference into its effect."""
        if isinstance(self.lengths, np.ndarray):
            return 1 / self.lengths[rows_of(block)[:, 0]]
        return np.full(len(block), 1 / (self.lengths or 1.0))


def effects_table(
    states: States,
    law: Law,
    covariates: Sequence[str] | None,
    outcomes: Sequence[str] | None,
    as_elasticities: bool,
    unreported: Sequence[str],
) -> QuantityTable:
    """By default, of each covariate but those whose only coefficients are `unreported`."""
    examples = examples_of(states.blocks)
    measures = measures_of(law, examples, Restructuring())
    limits = chosen_measures(measures, outcomes or measures.of_effects, "`outcomes`")
    share = _EXACT_STEP if measures.is_exact(measures.law(examples[0], False)) else _SIMULATED_STEP
    groups = measures.covariates(list(states.covariates))
    if covariates is None:
        groups = {label: own for label, own in groups.items() if not _is_a_control(label, states, law, unreported)}
    else:
        wanted = {
            column for name in covariates for column in groups.get(name) or states.columns_named(name, "`covariates`")
        }
        groups = {label: columns for label, columns in groups.items() if wanted.intersection(columns)}

    table = QuantityTable(
        "effects", f"Average {'elasticities' if as_elasticities else 'effects'}", ["covariate", "outcome"]
    )
    weights = states.weights(states.blocks)
    for label, columns in groups.items():
        for step in _steps(states, measures, label, columns, share, as_elasticities):
            before = states.changed(step.before)
            parts = changed_parts(before, states.changed(step.after), weights, list(map(step.scales, before)))
            rows = [
                Row([step.label, name], (low - high, high - low) if step.lengths is None else ANY_NUMBER)
                for name, (low, high) in limits.items()
            ]
            table.add(Effects(Contrast(parts, examples, list(limits), hold="fixed"), as_elasticities), rows)
    if not table.members:
        kind = "covariate with more than two values" if as_elasticities else "covariate"
        raise InputError(f"There is no {kind} to give an effect for. Add one to the model, or name it in `covariates`.")
    table.notes += [
        "An elasticity is the percentage change in a mean when the covariate rises by 1% everywhere."
        if as_elasticities
        else "An effect is a derivative, or for a dummy the change from 0 to 1, and for a category that from the base.",
        "Selection is held fixed: each observation ranks the possible outcomes in the same way before and after. Any "
        "ranking is allowed, so an effect can be a range.",
    ]
    if law.interacts:
        table.notes.append("The covariate moves for everybody, and friends respond to each other.")
    return table


def _is_a_control(column: str, states: States, law: Law, unreported: Sequence[str]) -> bool:
    endings = tuple(states.dummies.get(column, [column]))
    own = [name for name in law.parameters if name in endings or name.endswith(tuple(f"_{end}" for end in endings))]
    return bool(own) and set(own) <= set(unreported)


def _steps(
    states: States, measures: Measures, label: str, columns: Sequence[str], share: float, are_relative: bool
) -> Iterator[_Step]:
    """The effects of one covariate. In long data on choices, each alternative's value has its own."""
    old = {column: states.covariates[column] for column in columns}
    first = old[columns[0]]
    steps = []
    if label in states.dummies:
        base = states.base_of(label)
        steps = [_Step(f"{label}_{own}", {label: base}, {label: own}) for own in categories_of(label, states.dummies)]
    elif len(columns) == 1 and np.isin(first, (0, 1)).all():
        steps = [_Step(label, {label: 0 * first}, {label: 0 * first + 1})]
    if are_relative and steps:
        return
    if are_relative:
        before, after = ({name: own * (1 + sign * share / 2) for name, own in old.items()} for sign in (-1, 1))
        steps = [_Step(label, before, after, share)]
    elif not steps:
        lengths = _step_lengths(states, first, share)
        back = np.where(np.nanmin(first) == 0, np.minimum(lengths / 2, np.nan_to_num(first)), lengths / 2)
        if states.blocks[0].network is not None and np.ndim(lengths):  # a spillover needs one length for all
            lengths = float(np.max(lengths))
            back = np.minimum(lengths, first) / 2
        before, after = ({name: own - back + way * lengths for name, own in old.items()} for way in (0, 1))
        steps = [_Step(label, before, after, lengths)]

    members = states.table.labels(measures.of_members) if measures.of_members else None
    for step in steps:
        if members is None:
            yield step
        for member in [] if members is None else np.unique(members).tolist():
            before, after = (
                {name: np.where(members == member, side[name], old[name]) for name in old} for side in step[1:3]
            )
            yield _Step(f"{step.label} of {member}", before, after, step.lengths)


def _step_lengths(states: States, values: Floats, share: float) -> Floats | float:
    """A covariate that is never negative may have a logarithm, so its steps are also small beside its values."""
    known = values[np.isfinite(values)]
    length = share * float(np.sort(known).std() or np.abs(known).max() or 1.0)
    if known.min() < 0 or not known.max() or states.blocks[0].rows is None:
        return length
    lengths = np.fmin(length, share * np.where(values > 0, values, np.median(known[known > 0])))
    for block in states.blocks:  # the rows of one observation move together
        lengths[rows_of(block)] = lengths[rows_of(block)].min(axis=1, keepdims=True)
    return lengths


def thresholds_table(states: States, law: Law, size: str) -> QuantityTable:
    """Bresnahan and Reiss's, in the units of the column `size`."""
    game = law.model
    x = states.blocks[0].covariates
    if (
        not isinstance(game, EntryGame)
        or game.profiles.max() > 1
        or states.blocks[1:]
        or not game.is_potential(x).all()
    ):
        raise InputError(
            "Thresholds are for an `entry` game with one outlet a player, and the same potential entrants in every "
            "market. Use `effects` or `counterfactual`."
        )
    columns = states.columns_named(size, "`size`")
    values = states.covariates[columns[0]]
    if columns[0] in states.dummies or not np.ptp(values):
        raise InputError(f"'{size}' is no measure of size. Name a column of numbers that differ between markets.")

    # The mean covariates are smooth in the size, so they are read at a few sizes and interpolated.
    is_positive = bool(values.min() >= 0)
    if is_positive:
        ends = np.log([values[values > 0].min() / _BEYOND_THE_DATA, values.max() * _BEYOND_THE_DATA])
    else:
        ends = values.mean() + np.array([-1, 1]) * _BEYOND_THE_DATA * values.std()
    read, searched = (np.linspace(ends[0], ends[1], count) for count in (_SIZES_READ, _SIZES_SEARCHED))
    as_sizes = np.exp if is_positive else np.asarray
    (weights,) = states.weights(states.blocks)
    means = [
        weights @ states.changed(dict.fromkeys(columns, own))[0].covariates / weights.sum() for own in as_sizes(read)
    ]

    numbers = range(1, len(game.players) + 1)
    limits = (0.0 if is_positive else -np.inf, np.inf)
    rows = [Row([f"S{number}"], limits) for number in numbers]
    rows += [Row([f"s{number}/s{number - 1}"], limits) for number in numbers[1:] if is_positive]
    table = QuantityTable("thresholds", f"Entry thresholds, in units of {size}", ["threshold"])
    table.add(Thresholds(as_sizes(searched), CubicSpline(read, means)(searched), is_positive), rows)
    table.notes.append(
        "SN is the least size at which N firms break even, at the mean of the other covariates and no shock."
    )
    table.notes.append(
        "sN is SN over N. A ratio above 1 means that competition still tightens."
        if is_positive
        else f"There are no ratios, since '{size}' has negative values, and so is no size itself."
    )
    return table
