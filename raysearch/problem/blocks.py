"""A model's blocks of the data, put in an order that the file's does not affect."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raysearch.job.doubts import raise_doubts
from raysearch.job.table import Table
from raysearch.models.protocol import Block
from raysearch.models.view import Layout

log = logging.getLogger("raysearch")


def canonical_blocks(layout: Layout, table: Table) -> list[Block]:
    """The model's blocks, sorted by name, each in canonical order. Doubts about the data are shown."""
    blocks = _with_positions(layout.blocks(table), table)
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
    positions = np.arange(sum(sizes))
    count = sum(sizes)
    if len(rows) == len(blocks):
        firsts = np.concatenate([own.min(axis=1) for own in rows])
        if all(own.shape[1] == 1 for own in rows):
            positions = np.flatnonzero(table.is_kept)[firsts]
            count = len(table.is_kept)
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
