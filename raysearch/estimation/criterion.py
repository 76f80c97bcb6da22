"""The criterion: the sum of the moments' squared misses, with features and weights that are held at an *anchor*.

A wrong model could lower its misses by moving to a θ with larger variances or flatter features. Held at an anchor,
they give it no such gain. A best fit is a θ that minimises the criterion which is anchored at that same θ.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from raysearch.errors import NumericalError
from raysearch.job.settings import MOMENTS_REVISION, TestSettings
from raysearch.models.protocol import Block, Model, Theta
from raysearch.moments.design import MomentDesign
from raysearch.moments.extremes import HIGH, LOW, MIDDLE, describe_laws, transformed_by_law
from raysearch.moments.ranges import Expectations, products
from raysearch.moments.sets import FeaturedBlock, Laws
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.randomness import Purpose, stream
from raysearch.montecarlo.survey import Survey
from raysearch.support.arrays import Floats, Ints

EXCESS_VARIANCE = 2.0  # of the data over the model, beyond which the data set a weight
_SEED = 0  # and not the job's, so that no estimate depends on that
_SIMULATED_ROWS, _PILOTS = 2**13, (8, 256)  # small samples get more simulations for each observation, within limits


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
        self.survey, self.firsts = survey, np.cumsum([0, *map(len, blocks)])
        self._anchored = functools.lru_cache(maxsize=2)(lambda items: Criterion(self, dict(items)))

    def anchored(self, anchor: Theta) -> "Criterion":
        """The criterion with the features and weights of this θ."""
        return self._anchored(tuple(anchor.items()))


class Criterion:
    """Its moments are the whitened joint ones, or where sets are wide the single ones, each over its deviation."""

    def __init__(self, design: CriterionDesign, anchor: Theta) -> None:
        self.design, self._blocks = design, design.featured(anchor)
        self.catalogue = catalogue = design.catalogue_for(self._blocks)
        for block in self._blocks:
            block.place_among(catalogue.features)
        expectations = Expectations(catalogue, None)
        self.features = np.vstack([_observed_features(block) for block in self._blocks])
        residuals = self.features.copy()
        for laws, instruments, covered, law_of in self._laws(anchor):
            expectations.add(laws, instruments)
            residuals[covered] -= describe_laws(*laws[:4])[0][MIDDLE][law_of]
        self.single_ranges = ranges = expectations.single()
        self._matrix: Floats | None = None
        if len(catalogue.joint):
            try:
                self._matrix, ranges, _ = expectations.whitened()
            except np.linalg.LinAlgError:
                raise NumericalError("The features' covariance overflowed. Bound the parameters.") from None
        self._deviations = np.concatenate([ranges.low_deviation, ranges.high_deviation])
        self._allow_for(self._moments(residuals, catalogue.instruments.values))
        self._observed = self._moments(self.features, catalogue.instruments.values)
        self._observed_sums = design.survey.weights @ self._observed

    def _allow_for(self, residuals: Floats) -> None:
        """Give less weight to directions in which the data vary far more than the model allows.

        The model's own weights are the more precise if it is right. If it is wrong, they let a few outliers decide.
        """
        weights = self.design.survey.weights
        scaled = np.sqrt(weights)[:, None] * (residuals - weights @ residuals / len(weights))
        if not np.isfinite(np.sum(scaled**2)):
            raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
        if self._matrix is None:
            own = np.tile(np.linalg.norm(scaled, axis=0), 2)
            self._deviations = np.maximum(self._deviations, own / np.sqrt(EXCESS_VARIANCE))
            return
        sizes, axes = np.linalg.eigh(scaled.T @ scaled)
        # This is the Cholesky factor of the widened covariance, so whitening stays triangular.
        root = np.linalg.qr((axes * np.sqrt(np.maximum(sizes / EXCESS_VARIANCE, 1.0))).T, mode="r")
        self._matrix = self._matrix @ np.linalg.inv(root * np.sign(np.diag(root))[:, None])

    def _laws(self, theta: Theta) -> Iterator[tuple[Laws, Floats, Ints, Ints]]:
        """Laws that count weights, their instruments, and the observations that they cover with the law of each."""
        design = self.design
        for block, first in zip(self._blocks, design.firsts, strict=False):
            block, cached = block.predicting_at(theta), block.cached
            if design.model.provides("probabilities"):
                parts = iter([(block.exact_laws(), np.arange(cached.size), cached.cell_of)])
            else:
                simulated = block.simulated_laws(design.pilots)
                parts = ((laws, laws.observations, np.arange(len(laws.counts))) for laws in simulated)
            for laws, covered, law_of in parts:
                counts = np.bincount(law_of, design.survey.weights[first + covered]).astype(np.float64)
                instruments = self.catalogue.instruments.values[first + laws.observations]
                yield laws._replace(counts=counts), instruments, first + covered, law_of

    def _moments(self, features: Floats, instruments: Floats) -> Floats:
        if self._matrix is None:
            of_instrument, of_feature = np.divmod(self.catalogue.single, features.shape[1])
            return instruments[:, of_instrument] * features[:, of_feature]
        return products(features, instruments[:, : self.catalogue.joint_instruments]) @ self._matrix

    def _expected(self, laws: Laws, instruments: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest mean of each moment over selections, each as (laws, moments)."""
        means = describe_laws(*laws[:4])[0]
        if self._matrix is None:
            rising, falling = np.maximum(instruments, 0.0), np.minimum(instruments, 0.0)
            low, high = (
                self._moments(means[side], rising) + self._moments(means[other], falling)
                for side, other in ((LOW, HIGH), (HIGH, LOW))
            )
            return low, high
        low = self._moments(means[MIDDLE], instruments)
        high = low.copy()
        if (several := laws.options() > np.diff(laws.law_starts)).any():  # extremes are taken after whitening
            laws, count = laws.subset(several), self.catalogue.joint_instruments
            by_law = (instruments[several, :count] @ self._matrix.reshape(count, -1)).reshape(
                -1, *means.shape[2:], low.shape[1]
            )
            white = describe_laws(transformed_by_law(laws.values, laws.option_starts(), by_law), *laws[1:4])[0]
            low[several], high[several] = white[LOW], white[HIGH]
        return low, high

    def misses(self, theta: Theta) -> Floats:
        """How far each moment lies below its range at θ, and then how far above, in standard deviations.

        One more number follows them: the share of observations that θ leaves without an equilibrium.
        """
        sums, silent = [], 0.0
        for laws, instruments, _, _ in self._laws(theta):
            sums.append([laws.counts @ side for side in self._expected(laws, instruments)])
            if laws.silent is not None:
                silent += float(laws.counts[laws.law_of_sets()] @ (laws.chances * laws.silent))
        low, high = np.sum(sums, axis=0)
        misses = np.concatenate([low - self._observed_sums, self._observed_sums - high]) / self._deviations
        if not np.isfinite(misses).all():
            raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
        return np.append(misses, silent / self.design.size)

    def shares(self, theta: Theta) -> Floats:
        """Each observation's part of the `misses`, about their mean, which need not be 0."""
        weights = self.design.survey.weights
        shares = np.empty((len(weights), len(self._deviations)))
        for laws, instruments, covered, law_of in self._laws(theta):
            (low, high), observed = self._expected(laws, instruments), self._observed[covered]
            shares[covered] = np.hstack([low[law_of] - observed, observed - high[law_of]])
        return weights[:, None] * (shares - weights @ shares / len(weights)) / self._deviations


def _observed_features(block: FeaturedBlock) -> Floats:
    return block.values(block.cached.block.outcomes, np.arange(block.cached.size))
