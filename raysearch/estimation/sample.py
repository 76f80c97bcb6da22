"""The observations as an estimate sees them: equal ones merged, each with its weight and its cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysearch.models.protocol import Block
from raysearch.support.arrays import Floats, Ints, runs_of_equal_rows


class Survey(NamedTuple):
    """How the sample was drawn. Both arrays have an entry for each observation of each block in turn."""

    weights: Floats  # 0 leaves an observation out
    clusters: Ints

    @classmethod
    def simple(cls, blocks: Sequence[Block]) -> "Survey":
        """Equal weights. A panel's units are its clusters, and otherwise each observation is one."""
        size = sum(map(len, blocks))
        units = [block.units for block in blocks if block.units is not None]
        return cls(np.ones(size), np.concatenate(units) if units else np.arange(size))

    @property
    def size(self) -> int:
        """The number of observations that count."""
        return int(np.count_nonzero(self.weights))

    @property
    def cluster_count(self) -> int | None:
        """None if no two observations share a cluster."""
        count = int(np.count_nonzero(np.bincount(self.clusters[self.weights > 0])))
        return count if count < self.size else None

    def without_weightless(self, blocks: Sequence[Block]) -> tuple[list[Block], "Survey"]:
        """The blocks and the survey, less the observations whose weight is 0."""
        counts = self.weights > 0
        if counts.all():
            return list(blocks), self
        by_block = np.split(counts, np.cumsum([len(block) for block in blocks])[:-1])
        kept = [block.subset(flags) for block, flags in zip(blocks, by_block, strict=True) if flags.any()]
        return kept, Survey(self.weights[counts], self.clusters[counts])


@dataclass(frozen=True)
class MergedBlock:
    """One block. A *cell* is a distinct row of covariates, and a *row* is a cell with a distinct outcome."""

    x: Floats  # (cells, covariates)
    y: Floats  # (rows, outcomes)
    cell_of_row: Ints  # counted within the block
    counts: Ints  # of each cell's observations
    first_cell: int  # among those of all blocks
    shocks: int
    outcome_names: Sequence[str]


class Sample:
    """Cells and rows are numbered over all blocks. The weights of all observations add up to their number."""

    def __init__(self, blocks: Sequence[Block], survey: Survey) -> None:
        """No weight may be 0."""
        self.size = survey.size
        self.cluster_count = survey.cluster_count
        self.blocks: list[MergedBlock] = []
        rows_by_block = []
        cell_count = row_count = 0
        for block in blocks:
            merged, row_of_observation = _merge(block, cell_count)
            self.blocks.append(merged)
            rows_by_block.append(row_count + row_of_observation)
            cell_count += len(merged.x)
            row_count += len(merged.y)
        row_of_observation = np.concatenate(rows_by_block)
        self.cell_of_row = np.concatenate([block.first_cell + block.cell_of_row for block in self.blocks])
        self.cell_counts = np.concatenate([block.counts for block in self.blocks])

        weights = survey.weights / survey.weights.mean()
        self.weights = np.bincount(row_of_observation, weights).astype(np.float64)
        self.squared_weights = np.bincount(row_of_observation, weights**2).astype(np.float64)
        self.cell_weights = np.bincount(self.cell_of_row, self.weights).astype(np.float64)
        self.squared_cell_weights = np.bincount(self.cell_of_row, self.squared_weights).astype(np.float64)

        # A row of this matrix adds up one independent part of the sample.
        self._independent = sparse.diags_array(np.sqrt(self.squared_weights)).tocsr()
        self._parts = self.cluster_count or self.size
        self._merged: Ints | int = np.bincount(row_of_observation)  # how many such parts each row stands for
        if self.cluster_count:
            self._merged = 1
            clusters = np.unique(survey.clusters, return_inverse=True)[1]
            self._independent = sparse.csr_array((weights, (clusters, row_of_observation)))

    def centred(self, values: Floats) -> Floats:
        """Values by row, less their weighted mean."""
        return values - self.weights @ values / self.size

    def independent_sums(self, values: Floats) -> Floats:
        """Terms whose squares add up to the variance of Σ weight·value: one for each cluster, or else each row."""
        return self._independent @ self.centred(values) * np.sqrt(self._parts / (self._parts - 1))

    def sum_of_fourth_powers(self, values: Floats) -> float:
        """Of the clusters' or the observations' terms in Σ weight·value. It says how precise their variance is."""
        return float(np.sum(self.independent_sums(values) ** 4 / self._merged))

    def unclustered_covariance(self, values: Floats) -> Floats:
        """Of Σ weight·value, for values as (rows, columns), if the observations were independent."""
        terms = np.sqrt(self.squared_weights)[:, None] * self.centred(values)
        return terms.T @ terms


def _merge(block: Block, first_cell: int) -> tuple[MergedBlock, Ints]:
    """The block's cells and rows, and the row of each observation."""
    # Most equal observations are neighbours already, and merging those first leaves little to sort.
    runs = runs_of_equal_rows(block.covariates, block.outcomes)
    x = block.covariates[runs[:-1]]
    y = block.outcomes[runs[:-1]]
    order = np.lexsort(np.hstack([x, y]).T[::-1])
    row_starts = runs_of_equal_rows(x[order], y[order])
    row_of_run = np.empty(len(order), dtype=np.int64)
    row_of_run[order] = _numbered(row_starts)
    row_of_observation = np.repeat(row_of_run, np.diff(runs))

    rows = order[row_starts[:-1]]
    cell_starts = runs_of_equal_rows(x[rows])
    cell_of_row = _numbered(cell_starts)
    merged = MergedBlock(
        x[rows[cell_starts[:-1]]],
        y[rows],
        cell_of_row,
        np.bincount(cell_of_row[row_of_observation]),
        first_cell,
        block.shocks,
        block.named_outcomes(),
    )
    return merged, row_of_observation


def _numbered(starts: Ints) -> Ints:
    """For each member of runs that begin at `starts`, the number of its run."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))
