"""Instruments: functions of covariates alone. A moment is the sum of one feature times one instrument."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.models.features import Columns
from raysearch.support.arrays import Floats, Ints, standardized

MOST_MOMENTS = 1500
MOST_JOINT_MOMENTS = 120  # a sum of squares loses power with each further term, and a draw costs their square
_MOST_JOINT_WITH_PRODUCTS = 40
_TAIL_SHARES = (0.5, 0.2, 0.05)
_LEAST_ROWS_IN_A_TAIL = 8
_MOST_MOMENTS_OF_CELLS = 200
_LEAST_ROWS_IN_A_CELL = 20
_MOST_COLUMNS_IN_PRODUCTS = 4


class Instruments(NamedTuple):
    """The first is the constant. The first `joint` of them enter the sum of squares."""

    suffixes: Sequence[str]  # what each adds to a feature's name
    values: Floats  # (cells of equal covariates in all blocks, instruments)
    joint: int
    rows: Floats  # how many observations each averages over
    squared_jumps: Floats  # each one's typical square where it is not 0


def pooled(by_block: Sequence[Columns]) -> dict[str, Floats]:
    """Each named column over all blocks, with NaN in the blocks that lack it."""
    ends = np.cumsum([len(block.values) for block in by_block])
    columns: dict[str, Floats] = {}
    for block, end in zip(by_block, ends, strict=True):
        for name, values in zip(block.names, block.values.T, strict=True):
            columns.setdefault(name, np.full(ends[-1], np.nan))[end - len(values) : end] = values
    return columns


def build_instruments(columns: dict[str, Floats], cell_starts: Ints, features: int, with_cells: bool) -> Instruments:
    """The constant, each column's level, their products if there is room, and indicators of each column's tails.

    The columns have a row for each observation. `with_cells` adds an indicator of each distinct row, if those are few.
    """
    firsts = cell_starts[:-1]
    counts = np.diff(cell_starts)

    def by_cell(named: Iterable[tuple[str, Floats]]) -> list[tuple[str, Floats]]:
        return [(suffix, values[firsts]) for suffix, values in named]

    varying = {name: column for name, column in columns.items() if np.nanmax(column) > np.nanmin(column)}
    levels = {name: standardized(column) for name, column in varying.items()}
    linear = _distinct([("", np.ones(len(firsts))), *by_cell((f" × {name}", own) for name, own in levels.items())])
    products = _distinct([*linear, *by_cell(_products(levels))]) if len(levels) <= _MOST_COLUMNS_IN_PRODUCTS else linear
    joint = products if features * len(products) <= _MOST_JOINT_WITH_PRODUCTS else linear
    tails = (tail for share in _TAIL_SHARES for name, column in varying.items() for tail in _tails(name, column, share))
    cells = cell_instruments(columns, cell_starts, features) if with_cells else None
    further = [*by_cell(tails), *(zip(cells.suffixes, cells.values.T, strict=True) if cells else ())]
    suffixes, values = zip(*_distinct([*joint, *further])[: max(MOST_MOMENTS // features, 1)], strict=True)
    matrix = np.column_stack(values)
    rows = np.where([suffix.startswith(" | ") for suffix in suffixes], counts @ matrix, cell_starts[-1])
    jumps = np.array([(counts @ own**4) / (counts @ own**2) for own in values])
    return Instruments(suffixes, matrix, min(len(joint), MOST_JOINT_MOMENTS // features), rows, jumps)


def cell_instruments(columns: dict[str, Floats], cell_starts: Ints, features: int) -> Instruments | None:
    """The constant, and an indicator of each distinct row of the columns. None unless those are few and all common."""
    distinct = {name: len(np.unique(column[cell_starts[:-1]])) for name, column in columns.items()}
    varying = {name: columns[name][cell_starts[:-1]] for name, count in distinct.items() if count > 1}
    if not varying or max(distinct.values()) * features > _MOST_MOMENTS_OF_CELLS:
        return None
    matrix = np.nan_to_num(np.column_stack(list(varying.values())), nan=np.inf)
    rows, row_of = np.unique(matrix, axis=0, return_inverse=True)
    counts = np.bincount(row_of.ravel(), np.diff(cell_starts))
    if len(rows) * features > _MOST_MOMENTS_OF_CELLS or counts.min() < _LEAST_ROWS_IN_A_CELL:
        return None
    named = (
        [f"{name} = {value:.5g}" for name, value in zip(varying, row, strict=True) if value < np.inf] for row in rows
    )
    values = np.column_stack([np.ones(len(matrix)), row_of.reshape(-1, 1) == np.arange(len(rows))])
    suffixes = ["", *(" | " + ", ".join(own) for own in named)]
    return Instruments(suffixes, values, len(suffixes), np.append(cell_starts[-1], counts), np.ones(len(suffixes)))


def _products(levels: dict[str, Floats]) -> Iterator[tuple[str, Floats]]:
    for first, second in itertools.combinations_with_replacement(levels, 2):
        product = levels[first] * levels[second]
        if first != second or len(np.unique(levels[first])) > 2:
            yield f" × {first} × {second}", product - product.mean()


def _tails(name: str, column: Floats, share: float) -> Iterator[tuple[str, Floats]]:
    """The lowest and the highest `share` of the column, or as near to that as ties allow."""
    # Rounding keeps values tied that differ only by the arithmetic of a change of units.
    rounded = np.round((column - np.nanmean(column)) / np.nanstd(column), 10)
    for sign, relation, edge in ((-1, "≤", np.max), (1, "≥", np.min)):
        cut = np.nanquantile(sign * rounded, 1 - share, method="lower")
        inside = sign * rounded > cut if (sign * rounded > cut).any() else sign * rounded == cut
        if inside.sum() >= _LEAST_ROWS_IN_A_TAIL:
            yield f" | {name} {relation} {edge(column[inside]):.5g}", inside.astype(np.float64)


def _distinct(instruments: Sequence[tuple[str, Floats]]) -> list[tuple[str, Floats]]:
    kept: dict[bytes, tuple[str, Floats]] = {}
    for suffix, values in instruments:
        if values.any():
            kept.setdefault((np.round(values, 8) + 0.0).tobytes(), (suffix, values))
    return list(kept.values())
