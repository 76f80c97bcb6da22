"""Where the model expects each moment, and how much it varies there. Nothing here reads an observed outcome."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from raysearch.moments.catalogue import Catalogue
from raysearch.moments.extremes import HIGH, LOW, MIDDLE, describe_laws, squares_by_law, transformed_by_law
from raysearch.moments.sets import Laws
from raysearch.support.arrays import Floats

# A variance gets a floor in units of the squared jump that one observation typically makes. Without it, a feature that
# is rarely non-zero has wild standardised values, and they set the critical value for all.
_SINGLE_FLOOR = 1.0
_JOINT_FLOOR = 0.02  # small, so that contrasts between correlated features keep their power
_FEW_EVENTS = 4.0  # below about this many jumps, the sum of squares uses the larger floor too
LEAST_WHITE_VARIANCE = 0.25
_MANY_TIMES = 4
_CONSTANT = 1e-7  # a feature that varies by less than this share of its size varies only by rounding


class Ranges(NamedTuple):
    """For each sum, the means of its least and greatest value over selections, and their standard deviations."""

    low: Floats
    high: Floats
    low_deviation: Floats
    high_deviation: Floats

    def misses(self, least: Floats, greatest: Floats) -> Floats:
        """How far `least` falls below the range and `greatest` rises above it, in standard deviations: (2, ...)."""
        with np.errstate(divide="ignore", invalid="ignore"):  # the statistic refuses misses that are not finite
            return np.array([(self.low - least) / self.low_deviation, (greatest - self.high) / self.high_deviation])


class Whitened(NamedTuple):
    """The joint moments in coordinates in which they are uncorrelated."""

    matrix: Floats  # (joint instruments × features, joint moments)
    ranges: Ranges
    degrees_of_freedom: float
    floor: Floats  # that was added to each joint moment's variance

    def followed_by(self, matrix: Floats, ranges: Ranges) -> "Whitened":
        """These moments, and after them further sums."""
        joined = Ranges(*map(np.concatenate, zip(self.ranges, ranges, strict=True)))
        return self._replace(matrix=np.hstack([self.matrix, matrix]), ranges=joined)


class Expected(Protocol):
    """What a model expects of the sums at one θ."""

    def single(self) -> Ranges:
        """The ranges of the moments one by one."""

    def whitened(self) -> Whitened:
        """The joint moments, made uncorrelated."""

    def with_combinations(self, whitened: Whitened, weights: Floats) -> Whitened:
        """The whitened moments, and after them these combinations of them, which are columns of length 1."""


def products(values: Floats, instruments: Floats) -> Floats:
    """Each row's instruments times its features, as (rows, instruments × features). The first instrument is 1."""
    if instruments.shape[1] == 1:
        return values
    return (instruments[:, :, None] * values[:, None, :]).reshape(len(values), -1)


def _joint_covariance(laws: Laws, deviations: Floats, instruments: Floats) -> Floats:
    """Instruments are constant within a law, so its covariance is a Kronecker product of theirs and the features'."""
    count = instruments.shape[1]
    features = deviations.shape[1]
    of_features = squares_by_law(deviations, laws.option_starts()).reshape(len(instruments), -1)
    if count > _MANY_TIMES * features:  # the products of instruments would be the larger array by far
        weighted = (of_features.T * laws.counts)[:, None]
        by_pairs = np.array([(instruments.T * own) @ instruments for own in weighted]).transpose(1, 2, 0)
    else:
        by_pairs = (products(instruments, instruments).T * laws.counts) @ of_features
    return by_pairs.reshape(count, count, features, features).transpose(0, 2, 1, 3).reshape(count * features, -1)


def _sums_against(instruments: Floats, values: Floats) -> Floats:
    """From (laws, instruments) and (3, laws, features) to (3, instruments, features), in one product."""
    sums = values.transpose(0, 2, 1).reshape(-1, len(instruments)) @ instruments
    return sums.reshape(len(values), -1, instruments.shape[1]).transpose(0, 2, 1)


class Expectations:
    """Sums the laws of all observations."""

    def __init__(self, catalogue: Catalogue, pilots: int | None) -> None:
        """`pilots` is the number of sets in each law, or None where laws are exact."""
        self._catalogue = catalogue
        # Pilots vary too little about their own mean, and that mean has an error of its own.
        self._inflation = 1.0 if pilots is None else np.sqrt((pilots + 1) / (pilots - 1))
        features = len(catalogue.features)
        joint = catalogue.joint_instruments
        shape = (catalogue.instruments.values.shape[1], features)
        self._means = np.zeros((3, *shape))
        self._variances = np.zeros((3, *shape))
        self._fourths = np.zeros(features)
        self._squared_means = np.zeros(features)
        self._covariance = np.zeros((joint * features, joint * features))
        self._several: list[tuple[Laws, Floats]] = []  # laws that have a set of several options, with instruments
        self._size = 0.0

    def add(self, laws: Laws, instruments: Floats) -> None:
        """`instruments` has a row for each law."""
        means, variances, fourths, deviations = describe_laws(*laws[:4])
        several = laws.options() > np.diff(laws.law_starts)
        counts = laws.counts[:, None]
        sides = [(instruments, slice(None))]
        if several.any():  # a negative instrument turns a least value into a greatest one
            sides = [(np.maximum(instruments, 0), slice(None)), (np.minimum(instruments, 0), slice(2, None, -1))]
        for side, totals in sides:
            self._means[totals] += _sums_against(side, counts * means)
            self._variances[totals] += _sums_against(side**2, counts * variances)
        self._fourths += laws.counts @ fourths
        self._squared_means += laws.counts @ means[MIDDLE] ** 2
        self._size += laws.counts.sum()
        joint = instruments[:, : self._catalogue.joint_instruments]
        if joint.size:
            self._covariance += _joint_covariance(laws, deviations, joint)
            if several.any():
                self._several.append((laws.subset(several), joint[several]))

    def _squared_jumps(self) -> Floats:
        """For each moment, the square of what one observation typically adds when it adds anything."""
        variance = self._variances[MIDDLE, 0]
        magnitude = self._squared_means / self._size
        jumps = self._fourths / np.maximum(variance, 1e-300)
        jumps = np.where(jumps > _CONSTANT**2 * magnitude, jumps, np.where(magnitude > 0, magnitude, 1.0))
        return np.outer(self._catalogue.instruments.squared_jumps, jumps).ravel()

    def single(self) -> Ranges:
        """The ranges of the moments one by one."""
        used = self._catalogue.single
        means = self._means.reshape(3, -1)[:, used]
        floored = (self._variances.reshape(3, -1) + _SINGLE_FLOOR * self._squared_jumps())[:, used]
        deviations = self._inflation * np.sqrt(floored)
        return Ranges(means[LOW], means[HIGH], deviations[LOW], deviations[HIGH])

    def whitened(self) -> Whitened:
        """Whitening is triangular, so features that selection cannot move keep a point for a range if they come first.

        Extremes are taken after whitening: the extremes of the raw features would not bound a whitened one tightly.
        """
        used = self._catalogue.joint
        covariance = self._covariance[np.ix_(used, used)]
        jumps = self._squared_jumps()[used]
        floor = jumps * (_JOINT_FLOOR + _SINGLE_FLOOR / (1 + np.diag(covariance) / jumps / _FEW_EVENTS))
        root = np.linalg.cholesky(covariance + np.diag(floor))
        inverse = solve_triangular(root, np.eye(len(used)), lower=True, check_finite=False)
        matrix = np.zeros((len(self._covariance), len(used)))
        matrix[used] = inverse.T
        return self._along(matrix, inverse, floor)

    def with_combinations(self, whitened: Whitened, weights: Floats) -> Whitened:
        """The whitened moments, and after them these combinations of them, which are columns of length 1."""
        matrix = whitened.matrix @ weights
        added = self._along(matrix, matrix[self._catalogue.joint].T, whitened.floor)
        return whitened.followed_by(matrix, added.ranges)

    def _along(self, matrix: Floats, of_joint: Floats, floor: Floats) -> Whitened:
        """The sums that have these columns of weights, each with a floored variance of 1 under uniform selection.

        `of_joint` has the same weights as rows, for the joint moments alone.
        """
        from_floor = of_joint**2 @ floor
        count = matrix.shape[1]
        means = np.tile(self._means[MIDDLE].ravel()[: len(matrix)] @ matrix, (3, 1))
        variances = np.tile(1 - from_floor, (3, 1))
        for laws, instruments in self._several:
            by_law = (instruments @ matrix.reshape(instruments.shape[1], -1)).reshape(len(instruments), -1, count)
            white = transformed_by_law(laws.values, laws.option_starts(), by_law)
            own_means, own_variances = (laws.counts @ found for found in describe_laws(white, *laws[1:4])[:2])
            means += own_means - own_means[MIDDLE]
            variances += own_variances - own_variances[MIDDLE]
        floored = np.maximum(variances + from_floor, LEAST_WHITE_VARIANCE)
        ranges = Ranges(means[LOW], means[HIGH], *(self._inflation * np.sqrt(floored[[LOW, HIGH]])))
        return Whitened(matrix, ranges, float((variances / floored)[[LOW, HIGH]].sum() / 2), floor)
