"""The pieces of an estimate that a worker does. Each is a pure function, so its result can be stored."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raysearch.errors import RaysearchError
from raysearch.estimation import resampling
from raysearch.estimation.criterion import Anchor, CriterionDesign
from raysearch.estimation.moment_sets import EXCESS_VARIANCE
from raysearch.estimation.resampling import Linearised
from raysearch.inference.fit import moment_rows
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.survey import Survey
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.measuring import measure
from raysearch.support.arrays import Floats

_MANY_WIDE, _CLEARLY = 0.25, 5.0  # a share of sets with several outcomes, and standard deviations
_designs: weakref.WeakKeyDictionary[Tester, CriterionDesign] = weakref.WeakKeyDictionary()


class Feedback(NamedTuple):
    """Noise moves the anchor too. To an observation's share of the misses, that adds its row of `steps @ slopes.T`."""

    steps: Floats
    slopes: Floats


def _design(tester: Tester) -> CriterionDesign:
    if tester not in _designs:
        blocks = [cached.block for cached in tester.blocks]
        _designs[tester] = CriterionDesign(
            tester.model, blocks, tester.settings, tester.survey or Survey.simple(blocks)
        )
    return _designs[tester]


def misses(tester: Tester, anchor: Anchor, thetas: Sequence[Theta]) -> Floats:
    """`Criterion.misses` at each θ, as rows."""
    criterion = _design(tester).anchored(anchor)
    return np.array([criterion.misses(theta) for theta in thetas])


def hides_a_miss(tester: Tester, theta: Theta, usual: float = 0.0) -> bool:
    """Whether θ leaves many outcomes open, while a single moment misses by clearly more than the `usual` amount.

    A whitened moment mixes features, so that wide sets can give it a range which allows nearly anything.
    """
    criterion = _design(tester).anchored(Anchor(theta))
    if not len(criterion.catalogue.joint) or criterion.share_of_wide_sets <= _MANY_WIDE:
        return False
    return max(abs(row["miss"]) for row in moments(tester, Anchor(theta))) > usual + _CLEARLY


def bounds(tester: Tester, quantity: Quantity, theta: Theta) -> Floats:
    """A quantity's least and greatest value at θ."""
    (found,) = measure(tester, quantity, [theta])
    if found.error:
        raise RaysearchError(found.error)
    return np.array([found.lower, found.upper])


def shares(tester: Tester, anchor: Anchor, theta: Theta, combination: Floats) -> Floats:
    """Each observation's share of the noise in this combination of the misses at θ."""
    return _design(tester).anchored(anchor).shares(theta) @ combination


def scores(tester: Tester, anchor: Anchor, slopes: Floats, misfit: Floats) -> Floats:
    """Each observation's share of the noise in `misses @ slopes`: alone, and with what it does through the weights."""
    design = _design(tester)
    own = design.anchored(anchor).shares(anchor.theta)
    plain = own @ slopes
    through_weights = plain * (own @ misfit / design.roots)[:, None] / EXCESS_VARIANCE
    mean = (design.weights / design.roots) @ through_weights / design.size
    return np.array([plain, plain - through_weights + np.outer(design.roots, mean)])


def fit_p_value(tester: Tester, anchor: Anchor, model: Linearised) -> Floats:
    """Of the hypothesis that the model is right, as an array of one. `anchor` and `model` are at the best fit."""
    design = _design(tester)
    covariance = design.survey.covariance(design.anchored(anchor).shares(anchor.theta)[:, model.rows(tester.size)])
    return np.array([resampling.fit_p_value(model, covariance, tester.size)])


def cuts(
    tester: Tester, anchor: Anchor, theta: Theta, model: Linearised, outwards: Floats, feedback: Feedback | None
) -> Floats:
    """`resampling.cuts` for the end at θ."""
    design, rows = _design(tester), model.rows(tester.size)
    own = design.anchored(anchor).shares(theta)[:, rows]
    if feedback is not None:
        own += feedback.steps @ feedback.slopes[rows].T
    return resampling.cuts(model, design.survey.covariance(own), tester.size, outwards)


def moments(tester: Tester, anchor: Anchor) -> list[dict[str, Any]]:
    """A row for each single moment: its observed mean, its predicted range at the anchor, and its miss."""
    criterion = _design(tester).anchored(anchor)
    catalogue, weights = criterion.catalogue, criterion.design.weights
    sums = (criterion.instruments.T * weights) @ criterion.features
    return moment_rows(catalogue, criterion.single_ranges, sums.ravel())
