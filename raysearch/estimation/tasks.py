"""The pieces of an estimate that a worker does. Each is a pure function, so its result can be stored."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raysearch.errors import RaysearchError
from raysearch.estimation import resampling
from raysearch.estimation.criterion import CriterionDesign
from raysearch.estimation.resampling import Linearised
from raysearch.inference.fit import moment_rows
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.survey import Survey
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.measuring import measure
from raysearch.support.arrays import Floats, Ints

_designs: weakref.WeakKeyDictionary[Tester, CriterionDesign] = weakref.WeakKeyDictionary()


class Feedback(NamedTuple):
    """Noise in the misses moves the anchor too. To the noise e, that adds `effects @ e[rows]`."""

    rows: Ints
    effects: Floats


def _design(tester: Tester) -> CriterionDesign:
    if tester not in _designs:
        blocks = [cached.block for cached in tester.blocks]
        _designs[tester] = CriterionDesign(
            tester.model, blocks, tester.settings, tester.survey or Survey.simple(blocks)
        )
    return _designs[tester]


def misses(tester: Tester, anchor: Theta, thetas: Sequence[Theta]) -> Floats:
    """The criterion's misses at each θ, as rows."""
    criterion = _design(tester).anchored(anchor)
    return np.array([criterion.misses(theta) for theta in thetas])


def bounds(tester: Tester, quantity: Quantity, theta: Theta) -> Floats:
    """A quantity's least and greatest value at θ."""
    (found,) = measure(tester, quantity, [theta])
    if found.error:
        raise RaysearchError(found.error)
    return np.array([found.lower, found.upper])


def fit_p_value(tester: Tester, theta: Theta, model: Linearised, criterion: float) -> Floats:
    """Of the hypothesis that the model is right, as an array of one. θ is the best fit, and `model` is around it."""
    covariance = _design(tester).anchored(theta).covariance(theta, model.rows(tester.size))
    return np.array([resampling.fit_p_value(model, covariance, tester.size, criterion)])


def cuts(
    tester: Tester, anchor: Theta, theta: Theta, model: Linearised, outwards: Floats, feedback: Feedback
) -> Floats:
    """`resampling.cuts` for the end at θ."""
    rows = model.rows(tester.size)
    needed = np.union1d(rows, feedback.rows)
    mixing = (rows[:, None] == needed).astype(np.float64)
    mixing[:, np.searchsorted(needed, feedback.rows)] += feedback.effects[rows]
    covariance = mixing @ _design(tester).anchored(anchor).covariance(theta, needed) @ mixing.T
    return resampling.cuts(model, covariance, tester.size, outwards)


def moments(tester: Tester, theta: Theta) -> list[dict[str, Any]]:
    """A row for each single moment: its observed mean, its predicted range at θ, and its miss."""
    criterion = _design(tester).anchored(theta)
    catalogue, weights = criterion.catalogue, criterion.design.survey.weights
    sums = (catalogue.instruments.values.T * weights) @ criterion.features
    return moment_rows(catalogue, criterion.single_ranges, sums.ravel())
