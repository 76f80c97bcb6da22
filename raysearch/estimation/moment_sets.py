"""The two kinds of moments in the criterion, each with its ranges' standard deviations at the anchor.

Both give less weight to directions in which the data vary far more than the model allows. The model's own weights are
the more precise if it is right. If it is wrong, they let a few outliers decide.
"""

from typing import NamedTuple

import numpy as np

from raysearch.errors import NumericalError
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.extremes import sum_extremes_by_sample, transformed_by_law
from raysearch.moments.ranges import Expectations, Ranges, products
from raysearch.moments.sets import Laws
from raysearch.support.arrays import Floats

EXCESS_VARIANCE = 2.0  # of the data over the model, beyond which the data set a weight


class Residuals(NamedTuple):
    """The observed features less their means, with each row's instruments and weight."""

    features: Floats
    instruments: Floats
    weights: Floats


class SingleMoments:
    """The moments one by one."""

    def __init__(self, catalogue: Catalogue, ranges: Ranges, residuals: Residuals) -> None:
        self._instruments, self._features = np.divmod(catalogue.single, residuals.features.shape[1])
        of_data = np.linalg.norm(_scaled(self.of(*residuals[:2]), residuals.weights), axis=0)
        self.deviations = np.maximum(ranges[2:], of_data / np.sqrt(EXCESS_VARIANCE))

    def of(self, features: Floats, instruments: Floats) -> Floats:
        """Each row's moments."""
        return instruments[:, self._instruments] * features[:, self._features]

    def expected(self, laws: Laws, instruments: Floats) -> Floats:
        """The least and the greatest mean of each moment over selections, as (2, laws, moments)."""
        extremes = sum_extremes_by_sample(_by_chance(laws), laws.starts, laws.law_of_sets(), len(laws.counts))
        least, greatest = (self.of(side, instruments) for side in extremes)
        return np.array([np.minimum(least, greatest), np.maximum(least, greatest)])


class WhitenedMoments:
    """The joint moments, in coordinates in which they are uncorrelated."""

    def __init__(self, catalogue: Catalogue, expectations: Expectations, residuals: Residuals) -> None:
        try:
            self._matrix, ranges = expectations.whitened()[:2]
        except np.linalg.LinAlgError:
            raise NumericalError("The features' covariance overflowed. Bound the parameters.") from None
        self._count, self.deviations = catalogue.joint_instruments, np.array(ranges[2:])
        scaled = _scaled(self.of(*residuals[:2]), residuals.weights)
        sizes, axes = np.linalg.eigh(scaled.T @ scaled)
        # This is the Cholesky factor of the widened covariance, so whitening stays triangular.
        root = np.linalg.qr((axes * np.sqrt(np.maximum(sizes / EXCESS_VARIANCE, 1.0))).T, mode="r")
        self._matrix = self._matrix @ np.linalg.inv(root * np.sign(np.diag(root))[:, None])

    def of(self, features: Floats, instruments: Floats) -> Floats:
        """Each row's moments."""
        return products(features, instruments[:, : self._count]) @ self._matrix

    def expected(self, laws: Laws, instruments: Floats) -> Floats:
        """As `SingleMoments.expected`. Extremes are taken after whitening, which only sets of several options need."""
        values, sizes = _by_chance(laws), np.diff(laws.starts)
        is_open = np.repeat(sizes > 1, sizes)
        sure = np.add.reduceat(values * ~is_open[:, None], laws.option_starts()[:-1])
        expected = np.tile(self.of(sure, instruments), (2, 1, 1))
        if is_open.any():
            owners, law_of = np.unique(laws.law_of_sets()[sizes > 1], return_inverse=True)
            by_law = instruments[owners, : self._count] @ self._matrix.reshape(self._count, -1)
            starts = np.append(0, np.cumsum(sizes[sizes > 1]))
            option_starts = starts[np.searchsorted(law_of, np.arange(len(owners) + 1))]
            white = transformed_by_law(values[is_open], option_starts, by_law.reshape(len(owners), values.shape[1], -1))
            expected[:, owners] += sum_extremes_by_sample(white, starts, law_of, len(owners))
        return expected


def _by_chance(laws: Laws) -> Floats:
    """Each option's features times the chance of its set."""
    return laws.values * np.repeat(laws.chances, np.diff(laws.starts))[:, None]


def _scaled(residuals: Floats, weights: Floats) -> Floats:
    """Rows whose sum of squares is the variance of the moments in the data."""
    scaled = np.sqrt(weights)[:, None] * (residuals - weights @ residuals / weights.sum())
    if not np.isfinite(np.sum(scaled**2)):
        raise NumericalError("A moment overflowed. Bound the parameters so that this θ is excluded.")
    return scaled
