"""Reading each observation's count, sampling weight and cluster."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from raysearch.errors import InputError
from raysearch.estimation.sample import Survey
from raysearch.job.settings import EstimateSettings
from raysearch.job.table import Table
from raysearch.models.protocol import Block
from raysearch.problem.limits import MOST_OBSERVATIONS
from raysearch.support.arrays import Floats, runs_of_equal_rows

_FEWEST_CLUSTERS = 5
_MANY_NETWORKS = 25  # of equal size. Of unequal ones it takes more


def repeated_by_counts(table: Table, settings: EstimateSettings, blocks: Sequence[Block]) -> list[Block]:
    """The blocks with each observation as often as `estimate.counts` says, so that every command sees the sample."""
    if (column := settings.counts) is None:
        return list(blocks)
    if blocks[0].network is not None:
        raise InputError("estimate.counts cannot say who is linked to whom. Give each person a row instead.")
    values = table.numbers(column)
    fix = "Give the number of observations that each row stands for. Sampling weights go in estimate.weights."
    table.refuse((values < 0) | (values % 1 != 0), f"'{column}' is not a whole number from 0", fix, column)
    counts = by_observation(table, column, values, blocks)
    if not 0 < counts.sum() <= MOST_OBSERVATIONS:
        raise InputError(
            f"estimate.counts = '{column}' adds up to {counts.sum():,.0f} observations, where 1 to "
            f"{MOST_OBSERVATIONS:,} are needed. If these are a population's sizes and not the sample's, name the "
            "column in estimate.weights."
        )
    if any(block.units is not None for block in blocks):
        raise InputError("estimate.counts cannot say which units of a panel a row stands for. Give each its own rows.")
    by_block = np.split(counts.astype(np.int64), np.cumsum([len(block) for block in blocks])[:-1])
    pairs = zip(blocks, by_block, strict=True)
    return [block.subset(np.repeat(np.arange(len(block)), times)) for block, times in pairs if times.any()]


def read_survey(table: Table, settings: EstimateSettings, blocks: Sequence[Block]) -> Survey:
    """`blocks` are in canonical order."""
    if blocks[0].network is not None:
        return _survey_of_network(table, settings, blocks[0])
    weights, clusters = simple = Survey.simple(blocks)
    if settings.weights is None and settings.cluster is None:
        return simple
    with _unrecorded(table):
        if settings.weights is not None:
            weights = _read_weights(table, settings.weights, blocks)
        if settings.cluster is not None:
            codes = np.unique(table.labels(settings.cluster), return_inverse=True)[1]
            clusters = by_observation(table, settings.cluster, codes, blocks)
            _check_clusters(settings.cluster, clusters[weights > 0], simple.clusters[weights > 0])

    # Observations that are otherwise the same must not keep the file's order.
    sizes = np.concatenate([np.diff(runs_of_equal_rows(block.covariates, block.outcomes)) for block in blocks])
    order = np.lexsort((clusters, weights, np.repeat(np.arange(len(sizes)), sizes)))
    is_clustered = Survey(weights, clusters).cluster_count is not None
    return Survey(weights[order] / np.sort(weights).mean(), clusters[order] if is_clustered else np.arange(len(order)))


def _survey_of_network(table: Table, settings: EstimateSettings, block: Block) -> Survey:
    """Its clusters are the parts that neither links nor groups join, if there are enough of those."""
    assert block.network is not None
    if settings.weights is not None:
        raise InputError("A game on a network counts each person once. Remove estimate.weights.")
    clusters = parts = block.network.separate_parts()
    if settings.cluster is not None:
        with _unrecorded(table):
            codes = np.unique(table.labels(settings.cluster), return_inverse=True)[1]
        clusters = by_observation(table, settings.cluster, codes, [block])
        if len(np.unique(parts * len(block) + clusters)) > parts.max() + 1:
            raise InputError(
                f"estimate.cluster = '{settings.cluster}' parts people who are linked, or share a group. Name a column "
                "that keeps each network whole, or remove the key."
            )
        _check_clusters(settings.cluster, clusters, parts)
    elif len(block) ** 2 / np.sum(np.bincount(parts) ** 2) < _MANY_NETWORKS:
        clusters = np.arange(len(block))
    return Survey(np.ones(len(block)), clusters)


@contextlib.contextmanager
def _unrecorded(table: Table) -> Iterator[None]:
    """For columns that the test does not read, and that may therefore change between runs."""
    digests = dict(table.digests)
    yield
    table.digests = digests


def _read_weights(table: Table, column: str, blocks: Sequence[Block]) -> Floats:
    values = table.numbers(column)
    table.refuse(values < 0, f"'{column}' is negative", "Give sampling weights, or 0 to leave a row out.", column)
    weights = by_observation(table, column, values, blocks)
    if not weights.any():
        raise InputError(f"estimate.weights = '{column}' is 0 in every row. Give positive sampling weights.")

    # A table of counts has whole numbers, each outcome once, and several outcomes for some covariates.
    rows = sum(len(runs_of_equal_rows(block.covariates, block.outcomes)) - 1 for block in blocks)
    is_tabulated = sum(block.cells() for block in blocks) < rows == len(weights)
    if is_tabulated and weights.max() > 1 and (weights % 1 == 0).all():
        table.add_warning(
            f"The weights '{column}' look like counts, but sampling weights leave the sample at {rows:,} observations.",
            "If each row stands for so many, name the column in estimate.counts instead.",
        )
    return weights


def by_observation(table: Table, column: str, values: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    """From a value for each row of a column to one for each observation of each block in turn."""
    varies = np.zeros(len(table), dtype=bool)
    found = []
    for block in blocks:
        if block.rows is None:
            raise InputError(
                f"To use '{column}', the estimate must know which rows of the data each observation comes from. In the "
                "model's `blocks`, give each Block its `rows`, such as rows=np.arange(len(data))."
            )
        rows = block.rows.reshape(len(block), -1)
        varies[rows[(values[rows] != values[rows[:, :1]]).any(axis=1)]] = True
        found.append(values[rows[:, 0]])
    fix = "Give one value to all the rows of a market or a choice."
    table.refuse(varies, f"'{column}' differs between the rows of one observation", fix, column)
    return np.concatenate(found)


def _check_clusters(column: str, clusters: np.ndarray, units: np.ndarray) -> None:
    if (count := len(np.unique(clusters))) < _FEWEST_CLUSTERS:
        raise InputError(
            f"estimate.cluster = '{column}' gives {count} clusters, which are too few to say how much they vary. Name "
            "a finer grouping, or remove the key."
        )
    if len(np.unique(units * (clusters.max() + 1) + clusters)) > len(np.unique(units)):
        raise InputError(
            f"estimate.cluster = '{column}' splits a unit of the panel, whose observations share shocks. Name a column "
            "that is constant within each unit, or remove the key to cluster by unit."
        )
