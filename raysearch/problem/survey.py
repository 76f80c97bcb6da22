"""Reading each observation's sampling weight and cluster."""

from collections.abc import Sequence

import numpy as np

from raysearch.errors import InputError
from raysearch.job.settings import EstimateSettings
from raysearch.job.table import Table
from raysearch.models.protocol import Block
from raysearch.montecarlo.survey import Survey
from raysearch.support.arrays import runs_of_equal_rows

_FEWEST_CLUSTERS = 5


def read_survey(table: Table, settings: EstimateSettings, blocks: Sequence[Block]) -> Survey:
    """`blocks` are in canonical order."""
    weights, clusters = simple = Survey.simple(blocks)
    if settings.weights is None and settings.cluster is None:
        return simple
    digests = dict(table.digests)  # the test does not read these columns, so they may change between runs
    if settings.weights is not None:
        values = table.numbers(settings.weights)
        fix = "Give positive sampling weights, and drop the rows that have none."
        table.refuse(values <= 0, f"'{settings.weights}' is not positive", fix, settings.weights)
        weights = _by_observation(table, settings.weights, values, blocks)
    if settings.cluster is not None:
        codes = np.unique(table.labels(settings.cluster), return_inverse=True)[1]
        clusters = np.unique(_by_observation(table, settings.cluster, codes, blocks), return_inverse=True)[1]
        _check_clusters(settings.cluster, clusters, simple.clusters)
    table.digests = digests
    # Observations that are otherwise the same must not keep the file's order.
    sizes = np.concatenate([np.diff(runs_of_equal_rows(own.covariates, own.outcomes)) for own in blocks])
    is_clustered = Survey(weights, clusters).cluster_count is not None
    order = np.lexsort((clusters, weights, np.repeat(np.arange(len(sizes)), sizes)))
    return Survey(weights[order] / np.sort(weights).mean(), clusters[order] if is_clustered else np.arange(len(order)))


def _by_observation(table: Table, column: str, values: np.ndarray, blocks: Sequence[Block]) -> np.ndarray:
    varies, found = np.zeros(len(table), dtype=bool), []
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
    if (count := clusters.max() + 1) < _FEWEST_CLUSTERS:
        raise InputError(
            f"estimate.cluster = '{column}' gives {count} clusters, which are too few to say how much they vary. Name "
            "a finer grouping, or remove the key."
        )
    if len(np.unique(units * count + clusters)) > units.max() + 1:
        raise InputError(
            f"estimate.cluster = '{column}' splits a unit of the panel, whose observations share shocks. Name a column "
            "that is constant within each unit, or remove the key to cluster by unit."
        )
