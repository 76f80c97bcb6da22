"""From a counterfactual's settings to its table of quantities."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.job.data import read_table
from raysearch.job.frames import table_of
from raysearch.job.settings import CounterfactualSettings, DataSettings, SelectionRule, Shift, rule_in_words
from raysearch.job.table import Table
from raysearch.models.protocol import Block, Theta
from raysearch.models.restructuring import Restructuring
from raysearch.models.view import Law, assuming
from raysearch.problem.parameters import require_known
from raysearch.problem.states import States, are_aligned, rows_of, with_shocks
from raysearch.quantities.calculations import Counterfactual
from raysearch.quantities.contrasts import Contrast, Part
from raysearch.quantities.families import QuantityTable, Row
from raysearch.quantities.measures import Measures, measures_of
from raysearch.quantities.measures.outcomes import ANY_NUMBER, SHARE, Limits
from raysearch.support.arrays import Flags, Floats

_MERGED = {
    "best": "the better of its parts' covariates and of their shocks",
    "mean": "the mean of its parts' covariates and shocks",
    "new": "the better of its parts' covariates, and new shocks",
}


class _Population(NamedTuple):
    """Observations before and after. Those that do not count have a weight of 0."""

    before: Sequence[Block]
    after: Sequence[Block]
    weights: Sequence[Floats]


def counterfactual_table(
    name: str, settings: CounterfactualSettings, states: States, law: Law, start: Theta, assumed: SelectionRule | None
) -> QuantityTable:
    """`start` is any feasible θ, and `assumed` is the job's rule of selection."""
    caption = "Counterfactual" if name == "counterfactual" else f"Counterfactual '{name}'"
    selection = settings.selection or assumed or "any"
    rule = None if selection == "any" or selection == "kept" else selection
    changed, others = _populations(settings, states, caption, (rule is not None) - (law.rule is not None))
    if others and (settings.given_outcomes or settings.moves or selection == "kept"):
        raise InputError(
            f'{caption}: the data have other observations than the job, so none has a "before". Give data with the '
            'same rows, or remove `given_outcomes`, `moves` and selection = "kept".'
        )

    law = Law(assuming(law.model, rule))
    restructuring = Restructuring(settings.remove, settings.merge, settings.merged)
    examples = examples_of([*(others.before if others else []), *changed.before])
    measures = measures_of(law, examples, restructuring)
    measures.require_players(caption)
    if settings.moves and not measures.structures:
        raise InputError(f"{caption}: this model's outcomes fall into no few structures. Remove `moves`.")
    structures = measures.structures if settings.moves else []
    functions = {key: function for key, function in (settings.measures or {}).items() if function}
    usual = [own for own in measures.usual if all(_has(own, measures, group) for group in (changed, others or changed))]
    if not all(map(np.all, changed.weights)):
        usual += measures.of_spillovers
    limits = chosen_measures(measures, list(settings.measures or usual), f"{caption}: `measures`", list(functions))

    parameters = _changes_of_parameters(settings.parameters, law, start, caption)
    parts = []
    for block, after, weights in zip(*changed, strict=True):
        is_changed = (block.covariates != after.covariates).any(axis=1)
        is_changed |= restructuring.alters(measures.players_in(block))
        is_idle = ~is_changed & _is_idle(law, measures, block, list(parameters))
        parts += parts_of(block, after.covariates, weights, np.ones(len(block)), is_changed, is_idle)
    contrast = Contrast(
        parts,
        examples,
        [*limits, *structures],
        functions,
        parameters,
        restructuring,
        "kept" if selection == "kept" else "any",
        settings.given_outcomes,
        settings.moves,
    )
    of_others = others and replace(contrast, parts=changed_parts(*others), parameters={})

    table = QuantityTable(name, caption, ["part", "measure"])
    table.add(Counterfactual(contrast, of_others, len(limits), rule), _rows(limits, structures, measures.only_changes))
    table.notes += _notes(settings, selection, contrast, others is None, "fare" in limits)
    return table


def _populations(
    settings: CounterfactualSettings, states: States, caption: str, more_shocks: int
) -> tuple[_Population, _Population | None]:
    """The observations that change. If new data have other ones than the job, then also the job's, as they are."""
    new_table = None if settings.data is None else other_data(settings.data)
    rows = states.rows_where(settings.where, caption, new_table)
    before = with_shocks(states.blocks, more_shocks)
    after = states.changed(states.new_columns(settings.change, rows, caption, new_table), new_table)
    after = with_shocks(after, more_shocks)

    def population(first: list[Block], second: list[Block], table: Table | None, flags: Flags) -> _Population:
        weights = states.weights(first, table)
        if not flags.all():
            weights = [own * flags[rows_of(block)].any(axis=1) for own, block in zip(weights, first, strict=True)]
        if not any(map(np.any, weights)):
            raise InputError(f"{caption}: all its observations have a weight of 0. Pick others in `where`.")
        return _Population(first, second, weights)

    if are_aligned(before, after):
        return population(before, after, None, rows), None
    as_they_are = population(before, before, None, states.rows_where(settings.where, caption))
    return population(after, after, new_table, rows), as_they_are


def _has(name: str, measures: Measures, population: _Population) -> bool:
    """Whether any observation that counts has this measure. A player may be absent from them all."""
    blocks = [block for block, weights in zip(population.before, population.weights, strict=True) if weights.any()]
    return any(name in measures.values(block, measures.observed(block).outcomes) for block in examples_of(blocks))


def other_data(data: object) -> Table:
    """A file or a DataFrame."""
    if isinstance(data, str | os.PathLike):
        return read_table(DataSettings(path=os.fspath(data)))
    return table_of(data)


def examples_of(blocks: Sequence[Block]) -> list[Block]:
    """One observation of each."""
    return [block.subset(np.arange(1)) for block in blocks]


def chosen_measures(measures: Measures, names: Sequence[str], where: str, own: Sequence[str] = ()) -> dict[str, Limits]:
    """The limits of each of these measures. Some may be the user's `own`."""
    known = measures.limits | dict.fromkeys(own, ANY_NUMBER)
    for name in names:
        if name not in known:
            raise InputError(f"{where} names '{name}', which is none here. {suggestion(name, list(known))}")
    return {name: known[name] for name in names}


def parts_of(
    block: Block, after: Floats, weights: Floats, scales: Floats, is_changed: Flags, is_idle: Flags
) -> list[Part]:
    """The block's observations that count, in a part for each way in which a change reaches them."""
    if block.network is not None:
        return [Part(block, after, weights, scales, bool(is_changed.any()), idle_people=is_idle)]
    parts = []
    for changed, idle in ((True, False), (False, True), (False, False)):
        rows = (is_changed == changed) & (is_idle == idle) & (weights > 0)
        if rows.any():
            parts.append(Part(block.subset(rows), after[rows], weights[rows], scales[rows], changed, idle))
    return parts


def changed_parts(
    before: Sequence[Block], after: Sequence[Block], weights: Sequence[Floats], scales: Sequence[Floats] | None = None
) -> list[Part]:
    """Of all blocks, if only covariates change."""
    parts = []
    for place, (block, changed) in enumerate(zip(before, after, strict=True)):
        is_changed = (block.covariates != changed.covariates).any(axis=1)
        own_scales = scales[place] if scales else np.ones(len(block))
        parts += parts_of(block, changed.covariates, weights[place], own_scales, is_changed, np.zeros_like(is_changed))
    return parts


def _changes_of_parameters(
    given: Mapping[str, float | Callable[..., float]], law: Law, start: Theta, title: str
) -> dict[str, Callable[[float], float]]:
    require_known(given, law.parameters, f"{title}: `parameters`")
    for name, value in given.items():
        parameter = law.parameters[name]
        if not callable(value) and not parameter.lower <= value <= parameter.upper:
            raise InputError(
                f"{title}: it sets {name} to {value:g}. Give a value from {parameter.lower} to {parameter.upper}."
            )
    return {name: value if callable(value) else Shift(times=0.0, plus=value) for name, value in given.items()}


def _is_idle(law: Law, measures: Measures, block: Block, names: Sequence[str]) -> Flags:
    """The observations in which each of these parameters multiplies 0, or belongs to a player who is absent."""
    is_idle = np.full(len(block), bool(names))
    regressors = law.regressors(block.covariates) if names else {}
    for name in names:
        if name in regressors and len(regressors[name]) % len(block) == 0:
            is_idle &= ~regressors[name].reshape(len(block), -1).any(axis=1)
        else:
            is_idle &= name in measures.idle_parameters(block)
    return is_idle


def _rows(limits: Mapping[str, Limits], structures: Sequence[str], only_changes: Sequence[str]) -> list[Row | None]:
    rows: list[Row | None] = []
    for part in ("before", "after"):
        rows += [None if name in only_changes else Row([part, name], own) for name, own in limits.items()]
    rows += [Row(["change", name], (low - high, high - low)) for name, (low, high) in limits.items()]
    return rows + [Row(["moves", first, second], SHARE) for first in structures for second in structures]


def _notes(
    settings: CounterfactualSettings, selection: object, contrast: Contrast, is_paired: bool, has_fares: bool
) -> list[str]:
    remove, merge, merged = contrast.restructuring
    changes = [f"{', '.join(remove)} removed"] if remove else []
    changes += [f"{' and '.join(merge)} merged, with {_MERGED[merged]}"] if merge else []
    changes += [f"new values of {', '.join(own)}" for own in (settings.change, settings.parameters) if own]
    changes += ["new data"] if settings.data is not None else []
    count = sum(np.count_nonzero(part.weights) for part in contrast.parts)
    notes = [f"Changes: {'; '.join(changes) or 'none'}. Each number is a mean over {count:,} observations."]
    if contrast.parts[0].block.network is not None:
        others = len(contrast.parts[0].block) - count
        notes.append("Friends respond to each other." + (f" The others are {others:,} more people." if others else ""))
    if has_fares:
        notes.append(
            "The fare is a mean over the markets that are served" + (" both before and after." if is_paired else ".")
        )
    if not is_paired:
        notes.append("Before and after are different observations.")
    if selection == "any":
        notes.append("Where the game changes, any outcome may be selected before, and any after.")
    elif selection == "kept":
        notes.append("An equilibrium that survives the change is kept. Otherwise any may be selected.")
    else:
        notes.append(f"Selection before and after is assumed to be {rule_in_words(selection)}.")
    if settings.given_outcomes:
        notes.append("Only shocks that agree with each observed outcome count, or all if no draw agrees.")
    return notes
