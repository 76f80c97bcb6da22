"""The shocks with which an estimate simulates a model. They do not depend on the job's seed, or on θ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raysearch.estimation.sample import MergedBlock, Sample
from raysearch.models.view import Law
from raysearch.models.view.sobol import sobol_shocks
from raysearch.support.arrays import Floats, Ints

SEED = 0
_FEWEST_DRAWS = 2  # of a cell
_DRAWS_AT_ONCE = 2**15  # few enough that their sets stay in the processor's cache


class Batch(NamedTuple):
    """The draws of some cells of one block, with those of each cell together."""

    block_number: int
    x: Floats  # (draws, covariates)
    shocks: Floats  # (draws, shocks)
    cells: Ints  # of each draw, within the block
    chances: Floats  # of each draw, within its cell


def batches(law: Law, sample: Sample, draws: int, copy: int = 0) -> Iterator[Batch]:
    """About so many `draws` in all, shared out among the cells by their observations. Each `copy` has other shocks.

    A cell gets a whole net of a scrambled Sobol sequence, whose noise is far less than that of independent draws.
    """
    for number, block in enumerate(sample.blocks):
        wanted = np.maximum(block.counts * draws / sample.size, _FEWEST_DRAWS)
        sizes = 2 ** np.round(np.log2(wanted)).astype(np.int64)
        order = _dealing_order(block, sizes)
        sizes = sizes[order]
        starts = np.append(0, np.cumsum(sizes))
        shocks = sobol_shocks(law.shock_distribution, block.shocks, starts[-1], (SEED, copy, number))
        cells = np.repeat(order, sizes)
        chances = np.repeat(1 / sizes, sizes)
        cuts = np.unique(starts[np.searchsorted(starts, np.arange(0, starts[-1], _DRAWS_AT_ONCE))])
        for first, last in zip(cuts, [*cuts[1:], starts[-1]], strict=True):
            if last > first:
                part = slice(first, last)
                yield Batch(number, block.x[cells[part]], shocks[part], cells[part], chances[part])


def _dealing_order(block: MergedBlock, sizes: Ints) -> Ints:
    """The largest nets go first, so that each is whole. The rest goes by ranks, which ignore the columns' order."""
    ranks = np.zeros(block.x.shape)
    for place, column in enumerate(block.x.T):
        ranks[:, place] = np.unique(column, return_inverse=True)[1]
    return np.lexsort((block.counts, (ranks**2).sum(axis=1), ranks.sum(axis=1), -sizes))
