"""The moments of people who interact. Their set is a sum over clumps, and their variance is that of whole networks."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from raysearch.estimation import shocks
from raysearch.estimation.instruments import Instruments
from raysearch.estimation.moments import Spread
from raysearch.estimation.sample import Survey
from raysearch.estimation.sets import Cells, FiniteSets, MomentSet, Options, Selection
from raysearch.models.networks import sums
from raysearch.models.networks.clumps import Parts
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.models.view.network import NetworkLaw
from raysearch.support.arrays import Floats

_SURPRISE = "too unlikely an equilibrium"
_TOLERATED_SURPRISE = 7.0  # which the truth passes once in a thousand samples at most. Each further 7 is a miss of 1
_FEWEST_SAMPLES = 4  # behind the means
_SAMPLES_AT_THE_ANCHOR, _SAMPLES_AT_AN_END = 400, 100  # behind a covariance


class _Sets(FiniteSets):
    """The whole network is one cell, whose sets each have the chance of one person in one sample."""

    def __init__(self, cells: Cells, parts: Sequence[Options], simulate: Callable[[], Floats]) -> None:
        super().__init__(cells, parts)
        self._simulate = simulate

    def covariance(self, selection: Selection) -> Floats:
        """That of whole simulated samples, under an even selection."""
        terms = self._simulate()
        return terms.T @ terms


class NetworkMoments:
    """The variances come from the clusters if the `survey` has any, and else from simulating the anchor's model."""

    is_simulated = True

    def __init__(
        self, law: Law, block: Block, survey: Survey, anchor: Theta, draws: int, correction: Sequence[float] = ()
    ) -> None:
        """About so many `draws` of people are simulated. Any `correction` is added to the predicted moments."""
        self._law = NetworkLaw(law, block)
        self._standard_shocks = law.standard_shocks
        self._is_normal = law.shock_distribution == "normal"
        self._shape = len(block), block.shocks
        self._samples = max(round(draws / len(block)), _FEWEST_SAMPLES)
        self._anchor = anchor
        table = self._law.table(anchor)
        self.features: Sequence[str] = [*table.names, *[_SURPRISE] * self._law.has_surprise]
        self.instruments = Instruments([""], np.ones((1, 1)))
        further = len(self.features) - len(table.names)
        self._values = np.pad(table.values, ((0, 0), (0, further)))
        self._jumps = np.append(table.jumps() * table.values.any(axis=0), np.ones(further))

        seen = self._law.parts_of_outcomes(block.outcomes)
        self._observed = sums.sure_sums(self._values, seen)[0]
        size = np.array([len(block)], dtype=np.float64)
        self._cells = Cells(np.ones((1, 1)), size, size, self._observed - np.array(correction or 0.0))
        self._first_shocks = self._stratified_shocks(0)
        self._simulated_terms = self._terms_of_samples(anchor, _SAMPLES_AT_THE_ANCHOR)
        # Weights fit the noise of the samples that they come from, which then seem to vary too little.
        self._terms = self._simulated_terms * np.sqrt(1 + 2 * len(table.names) / _SAMPLES_AT_THE_ANCHOR)
        if survey.cluster_count:
            self._terms = self._terms_of_clusters(anchor, seen, survey)

    def _stratified_shocks(self, copy: int) -> Floats:
        """Each person's are spread evenly over the samples, and are independent of the others' within a sample."""
        rng = np.random.default_rng((shocks.SEED, copy))
        shape = (self._samples, *self._shape)
        strata = rng.permuted(np.broadcast_to(np.arange(self._samples)[:, None, None], shape), axis=0)
        cube = (strata + rng.uniform(1e-9, 1 - 1e-9, shape)) / self._samples
        return np.ascontiguousarray(ndtri(cube) if self._is_normal else cube)

    def _terms_at(self, theta: Theta) -> Floats:
        return self._simulated_terms if theta == self._anchor else self._terms_of_samples(theta, _SAMPLES_AT_AN_END)

    def _terms_of_samples(self, theta: Theta, count: int) -> Floats:
        rng = np.random.default_rng(shocks.SEED)
        people, width = self._shape
        found = []
        for first in range(0, count, self._law.batch_size):
            samples = min(self._law.batch_size, count - first)
            batch = self._standard_shocks(rng, samples * people, width).reshape(samples, people, width)
            parts = self._law.parts(theta, batch)
            found.append(sums.sure_sums(self._values, parts) + sums.open_sums(self._values, parts)[1])
        totals = np.vstack(found)
        return self._with_surprise((totals - totals.mean(axis=0)) / np.sqrt(count - 1))

    def _with_surprise(self, terms: Floats) -> Floats:
        """It is weighed as a moment of variance 1."""
        return np.vstack([terms, np.eye(terms.shape[1])[-1]]) if self._law.has_surprise else terms

    def _terms_of_clusters(self, anchor: Theta, seen: Parts, survey: Survey) -> Floats:
        """Each cluster's moments, less their means under an even selection."""
        places = self._law.places
        excess = sums.frequencies(seen, len(self._values))
        for batch in self._law.in_batches(self._first_shocks):
            excess -= sums.frequencies(self._law.parts(anchor, batch), len(excess)) * len(batch) / self._samples
        clusters = np.unique(survey.clusters, return_inverse=True)[1]
        of_places = np.append(clusters, clusters[places.group_starts[:-1]])[places.owners()]
        terms = sparse.csr_array((excess, (of_places, np.arange(len(excess))))) @ self._values
        sizes = np.bincount(clusters)[:, None]
        centred = terms - sizes * terms.sum(axis=0) / sizes.sum()
        return self._with_surprise(centred * np.sqrt(len(terms) / (len(terms) - 1)))

    def at(self, theta: Theta, copy: int = 0) -> MomentSet:
        """The set at θ. Any `copy` but the first is simulated with other shocks.

        Loose people are too many to choose one by one, so each moment may move within their range by itself.
        """
        count = self._values.shape[1]
        ends = np.zeros((2, count))
        silent = 0
        choices = []
        for batch in self._law.in_batches(self._stratified_shocks(copy) if copy else self._first_shocks):
            parts = self._law.parts(theta, batch)
            of_loose = sums.ranges(sums.of_loose(self._values, parts), len(batch))[::2]
            ends += (sums.sure_sums(self._values, parts) + of_loose).sum(axis=1) / self._samples
            silent += parts.silent.sum()
            choices.append(sums.of_clumps(self._values, parts))

        if self._law.has_surprise:
            ends[:, -1] = max(self._law.surprise(theta) / _TOLERATED_SURPRISE - 1, 0.0)

        options = [self._options(*own[:3], 1 / self._samples) for own in choices if len(own.samples)]
        # One set holds the least sums alone. Each other holds 0 and the width of one moment's range.
        moving = np.flatnonzero(ends[1] > ends[0])
        table = np.vstack([np.zeros(count), np.diag(ends[1] - ends[0])[moving], ends[0]])
        places = np.append(np.outer(np.arange(1, len(moving) + 1), [0, 1]), len(table) - 1)
        options.append(self._options(table, places, np.append(2 * np.arange(len(moving) + 1), len(places)), 1.0))
        sets = _Sets(self._cells, options, functools.cache(lambda: self._terms_at(theta)))
        sets.no_equilibrium = silent / self._samples
        return sets

    def _options(self, table: Floats, places: np.ndarray, starts: np.ndarray, share: float) -> Options:
        count = len(starts) - 1
        chances = np.full(count, share / self._shape[0])
        return Options(table, places, starts, np.zeros(count, dtype=np.int64), chances, np.zeros(count, dtype=bool))

    def spread(self, sets: MomentSet, selection: Selection | None) -> Spread:
        """For the weights: that of the anchor's model, since clusters can be too few to give any."""
        return Spread(self._simulated_terms.T @ self._simulated_terms, np.diag(self._jumps**2))

    def terms(self, sets: MomentSet, selection: Selection, directions: Floats) -> Floats:
        """One for each cluster, or else each simulated sample."""
        return self._terms @ directions

    def as_shown(self, sets: MomentSet, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """The observed moments and their ranges."""
        return self._observed, low, high
