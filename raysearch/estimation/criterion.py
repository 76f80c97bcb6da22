"""The criterion: the sum of the moments' squared misses, with features and weights that are held at an *anchor*.

A wrong model could lower its misses by moving to a θ with larger variances or flatter features. Held at an anchor,
they give it no such gain. A best fit is a θ that minimises the criterion which is anchored at that same θ.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from raysearch.errors import NumericalError
from raysearch.estimation.moment_sets import Residuals, SingleMoments, WhitenedMoments
from raysearch.job.settings import MOMENTS_REVISION, TestSettings
from raysearch.models.protocol import Block, Model, Theta
from raysearch.moments.design import MomentDesign
from raysearch.moments.extremes import MIDDLE, describe_laws
from raysearch.moments.ranges import Expectations
from raysearch.moments.sets import Laws
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.randomness import Purpose, stream
from raysearch.montecarlo.survey import Survey
from raysearch.support.arrays import Flags, Floats, Ints

_SEED = 0  # and not the job's, so that no estimate depends on that
_SIMULATED_ROWS, _PILOTS = 2**13, (8, 256)  # small samples get more simulations for each observation, within limits
# Whitened moments are the most precise. Single ones cannot hide a miss in wide sets. With the whitened ranges' widths
# held at the anchor's, wider sets gain nothing.
Form = Literal["whitened", "single", "held widths"]


class Anchor(NamedTuple):
    """What fixes a criterion: the θ of its features and weights, and its form."""

    theta: Theta
    form: Form = "whitened"


class _StratifiedBlock(CachedBlock):
    """Each observation's simulations are a Latin hypercube, whose noise is small beside that of the sample."""

    def pilot_shocks(self, pilots: int) -> Floats:
        if not len(self._pilots):
            rng, shape = stream(self.seed, Purpose.MOMENT_PILOT, self.number), (self.size, pilots, self.block.shocks)
            strata = rng.permuted(np.broadcast_to(np.arange(pilots)[:, None], shape), axis=1)
            cube = np.clip((strata + rng.random(shape)) / pilots, 1e-15, 1 - 1e-15).reshape(-1, shape[2])
            self._pilots = ndtri(cube) if self._distribution == "normal" else cube
        return self._pilots


class CriterionDesign(MomentDesign):
    """What the criterion needs at every anchor."""

    def __init__(self, model: Model, blocks: Sequence[Block], settings: TestSettings, survey: Survey) -> None:
        law = model.shock_distribution
        cached = [_StratifiedBlock(block, number, _SEED, "iid", law, False) for number, block in enumerate(blocks)]
        super().__init__(model, cached, settings.model_copy(update={"moments_revision": MOMENTS_REVISION}))
        self.by_cell = not settings.omit_features  # which may name the test's instruments
        self.pilots = int(np.clip(_SIMULATED_ROWS // self.size, *_PILOTS))
        # A *row* is an observation, or where laws are exact and there are no clusters, a run of equal ones.
        merges = model.provides("probabilities") and survey.cluster_count is None
        self.rows = [own.distinct_starts[:-1] if merges else np.arange(own.size) for own in cached]
        self.firsts, offsets = np.cumsum([0, *map(len, self.rows)]), np.cumsum([0, *map(len, blocks)])
        starts = np.concatenate([offset + own for offset, own in zip(offsets, self.rows, strict=False)])
        self.weights = np.add.reduceat(survey.weights, starts)
        self.roots = np.sqrt(np.add.reduceat(survey.weights**2, starts))  # what a row's noise is multiplied by
        self.survey = survey
        self._anchored = functools.lru_cache(maxsize=2)(lambda items, form: Criterion(self, dict(items), form))

    def anchored(self, anchor: Anchor) -> "Criterion":
        """The criterion that this anchor fixes."""
        return self._anchored(tuple(anchor.theta.items()), anchor.form)


class Criterion:
    """Its moments are the whitened joint ones, or where sets are wide the single ones, each over its deviation."""

    def __init__(self, design: CriterionDesign, anchor: Theta, form: Form) -> None:
        self.design, self._blocks, self._form = design, design.featured(anchor), form
        self.catalogue = catalogue = design.catalogue_for(self._blocks, may_whiten=form != "single")
        for block in self._blocks:
            block.place_among(catalogue.features)
        expectations, weights = Expectations(catalogue, None), design.weights
        self.share_of_wide_sets = 0.0
        self._by_cell, pairs = design.instruments_by_block(catalogue), list(zip(self._blocks, design.rows, strict=True))
        self.features = np.vstack([block.values(block.cached.block.outcomes[rows], rows) for block, rows in pairs])
        self.instruments = np.vstack(
            [own[block.cached.cell_of[rows]] for own, (block, rows) in zip(self._by_cell, pairs, strict=True)]
        )
        residuals = self.features.copy()
        for laws, instruments, covered, law_of in self._laws(anchor):
            expectations.add(laws, instruments)
            residuals[covered] -= describe_laws(*laws[:4])[0][MIDDLE][law_of]
            self.share_of_wide_sets += _share_of(laws, np.diff(laws.starts) > 1) / design.size
        self.single_ranges, self._anchor = expectations.single(), anchor
        self._moments = (
            WhitenedMoments(catalogue, expectations, Residuals(residuals, self.instruments, weights))
            if len(catalogue.joint)
            else SingleMoments(catalogue, self.single_ranges, Residuals(residuals, self.instruments, weights))
        )
        self._deviations = self._moments.deviations.ravel()
        self._observed = self._moments.of(self.features, self.instruments)
        self._observed_sums = weights @ self._observed

    def _laws(self, theta: Theta) -> Iterator[tuple[Laws, Floats, Ints, Ints]]:
        """Laws that count weights, their instruments, and the rows that they cover with the law of each."""
        design = self.design
        for block, by_cell, rows, first in zip(self._blocks, self._by_cell, design.rows, design.firsts, strict=False):
            block, is_exact = block.predicting_at(theta), design.model.provides("probabilities")
            for laws in [block.exact_laws()] if is_exact else block.simulated_laws(design.pilots):
                law_of = block.cached.cell_of[rows] if is_exact else np.arange(len(laws.counts))
                covered, first = first + np.arange(len(law_of)), first + len(law_of)
                counts = np.bincount(law_of, design.weights[covered]).astype(np.float64)
                yield laws._replace(counts=counts), by_cell[laws.cells], covered, law_of

    def misses(self, theta: Theta) -> Floats:
        """How far each moment lies below its range at θ, and then how far above, in standard deviations.

        One more number follows them: the share of observations that θ leaves without an equilibrium.
        """
        misses = self._misses_of_own_ranges(theta)
        if self._form == "held widths":  # the ranges keep θ's centres
            misses[:-1] += np.tile(self._widths(misses) - self._widths_at_anchor, 2) / self._deviations / 2
        return misses

    def _misses_of_own_ranges(self, theta: Theta) -> Floats:
        sums, silent = [], 0.0
        for laws, instruments, _, _ in self._laws(theta):
            sums.append(laws.counts @ self._moments.expected(laws, instruments))
            if laws.silent is not None:
                silent += _share_of(laws, laws.silent)
        low, high = np.sum(sums, axis=0)
        misses = np.concatenate([low - self._observed_sums, self._observed_sums - high]) / self._deviations
        if not np.isfinite(misses).all():
            raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
        return np.append(misses, silent / self.design.size)

    @functools.cached_property
    def _widths_at_anchor(self) -> Floats:
        return self._widths(self._misses_of_own_ranges(self._anchor))

    def _widths(self, misses: Floats) -> Floats:
        return -(misses[:-1] * self._deviations).reshape(2, -1).sum(axis=0)

    def shares(self, theta: Theta) -> Floats:
        """Each row's part of the noise in the `misses`, about their mean, which need not be 0."""
        weights = self.design.weights
        shares = np.empty((len(weights), len(self._deviations)))
        for laws, instruments, covered, law_of in self._laws(theta):
            (low, high), observed = self._moments.expected(laws, instruments), self._observed[covered]
            shares[covered] = np.hstack([low[law_of] - observed, observed - high[law_of]])
        return self.design.roots[:, None] * (shares - weights @ shares / self.design.size) / self._deviations


def _share_of(laws: Laws, marked: Flags) -> float:
    """How many observations are expected to have one of the marked sets."""
    return float(laws.counts[laws.law_of_sets()] @ (laws.chances * marked))
