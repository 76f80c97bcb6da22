"""A model's blocks of the data, checked and put in an order that the file's does not affect."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raysearch.errors import InputError, ModelError, RaysearchError
from raysearch.job.doubts import raise_doubts
from raysearch.job.table import Table
from raysearch.job.table_errors import MissingValueError
from raysearch.models import calls
from raysearch.models.protocol import Block, Model
from raysearch.problem.incomplete import with_advice

log = logging.getLogger("raysearch")


def blocks_of(model: Model, table: Table) -> list[Block]:
    """The model's blocks, checked."""
    name = type(model).__name__
    try:
        blocks = list(model.blocks(table))
    except MissingValueError as error:
        raise with_advice(error, model, table) from None
    except RaysearchError:
        raise
    except Exception as error:
        raise ModelError(f"{name}.blocks crashed:\n{calls.own_traceback(error)}") from None
    if not blocks or len({block.name for block in blocks}) < len(blocks):
        raise InputError(f"{name}.blocks must return at least one Block, each with a name of its own.")
    for block in blocks:
        arrays = block.covariates, block.outcomes
        if any(np.ndim(a) != 2 or len(a) != len(block) or not np.isfinite(a).all() for a in arrays) or not len(block):
            raise InputError(f"Block '{block.name}' needs finite 2-D covariates and outcomes, with equally many rows.")
        if not isinstance(block.shocks, int | np.integer) or block.shocks < 1:
            raise InputError(f"{name} has shocks = {block.shocks!r}. Give the number of shocks an observation has.")
        _check_units(block, blocks[0])
    return blocks


def canonical_blocks(model: Model, table: Table) -> list[Block]:
    """The model's blocks, sorted by name, each in canonical order. Doubts about the data are shown."""
    blocks = _with_positions(blocks_of(model, table), table)
    table.require_categories_used()
    raise_doubts(table)
    for warning in table.warnings:
        log.warning("Warning: %s", warning)
    return [block.in_canonical_order() for block in sorted(blocks, key=lambda block: block.name)]


def _with_positions(blocks: list[Block], table: Table) -> list[Block]:
    """An observation's position is its row. If it has several, observations are counted in the order that they begin.

    If the model does not say which rows it read, they are counted in the order of its blocks.
    """
    sizes = [len(block) for block in blocks]
    rows = [np.reshape(block.rows, (len(block), -1)) for block in blocks if block.rows is not None]
    positions, count = np.arange(sum(sizes)), sum(sizes)
    if len(rows) == len(blocks):
        firsts = np.concatenate([own.min(axis=1) for own in rows])
        if all(own.shape[1] == 1 for own in rows):
            positions, count = np.flatnonzero(table.is_kept)[firsts], len(table.is_kept)
        else:
            positions = np.unique(firsts, return_inverse=True)[1]
    by_block = np.split(positions, np.cumsum(sizes)[:-1])
    return [replace(block, positions=own, positions_in_all=count) for block, own in zip(blocks, by_block, strict=True)]


@contextlib.contextmanager
def logged_warnings(table: Table) -> Iterator[None]:
    """Show the warnings that the table gains meanwhile."""
    known = len(table.warnings)
    yield
    for warning in table.warnings[known:]:
        log.warning("Warning: %s", warning)


def _check_units(block: Block, first: Block) -> None:
    if block.units is None and not block.shared_shocks and not first.shared_shocks:
        return
    units = block.units
    is_numbered = isinstance(units, np.ndarray) and units.shape == (len(block),) and units.dtype.kind in "iu"
    if units is None or not is_numbered or units.min() < 0:
        raise InputError(f"Block '{block.name}' needs `units`: an array with a whole number from 0 for each row.")
    if not 0 < block.shared_shocks <= block.shocks or block.shared_shocks != first.shared_shocks:
        raise InputError(f"Block '{block.name}' needs `shared_shocks` from 1 to `shocks`, the same in every block.")
