"""The weights of the moments: a matrix W such that W'·moments are uncorrelated, with variances of at most about 1."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError, NumericalError
from raysearch.estimation.moments import Moments, Spread
from raysearch.support.arrays import Flags, Floats, Ints

_FLOOR = 0.5  # each variance gains that of so many observations whose features are as far off as any
_MOST_VARIANCE, _LEAST_VARIANCE = 2.0, 1 / 8  # of the data over the model, beyond which the data set a weight
_COLLINEAR = 1e-9  # an eigenvalue of the instruments' correlations


class Weights(NamedTuple):
    """`whitening` is (moments, whitened moments), and `noise` is the latter's covariance without the floor."""

    whitening: Floats
    noise: Floats
    used: Ints  # the moments that count
    deviations: Floats  # the standard deviation of each moment by itself


def moment_names(moments: Moments) -> list[str]:
    """In the order of the moments."""
    return [feature + suffix for suffix in moments.instruments.suffixes for feature in moments.features]


def find_weights(moments: Moments, spread: Spread, of_model: Floats | None, omitted: Sequence[str]) -> Weights:
    """From the covariance that the model implies, if that is given, and otherwise from the data's.

    Weights from the data alone would be correlated with the moments, which biases the estimate in a small sample.
    Weights from a wrong model alone would let a few outliers decide. So the model's are used, except in directions in
    which the data vary far more or far less. A floor keeps a rare outcome from counting as many standard deviations.
    """
    of_data = spread.covariance
    of_model = of_data if of_model is None else of_model
    if not np.isfinite(of_data + of_model).all():
        raise NumericalError("The moments' covariance overflowed. Bound the parameters so that this θ is excluded.")

    floor = _FLOOR * spread.jumps
    is_kept = ~_matches(moments, omitted)
    if not is_kept.any():
        raise InputError("test.omit_features leaves no moment. Keep at least one.")
    used = np.flatnonzero(is_kept & (np.diag(floor) > 0))
    if not len(used):
        raise InputError("No feature of the outcomes varies in these data, so they cannot tell any θ from another.")

    # Three changes of basis: to make the floor the identity, then the model's covariance, and then to heed the data.
    basis = np.eye(len(floor))[:, used] / np.sqrt(np.diag(floor)[used])
    sizes, axes = np.linalg.eigh(basis.T @ floor @ basis)
    basis = basis @ axes[:, sizes > _COLLINEAR] / np.sqrt(sizes[sizes > _COLLINEAR])
    sizes, axes = np.linalg.eigh(basis.T @ of_model @ basis)
    basis = basis @ axes / np.sqrt(1 + np.maximum(sizes, 0.0))
    sizes, axes = np.linalg.eigh(basis.T @ (of_data + floor) @ basis)
    whitening = basis @ axes / np.sqrt(_heeding(np.ones(len(sizes)), np.maximum(sizes, 1e-12)))

    noise = np.eye(whitening.shape[1]) - whitening.T @ floor @ whitening
    variances = _heeding(np.diag(of_model + floor), np.diag(of_data + floor))
    return Weights(whitening, noise, used, np.sqrt(variances))


def _heeding(of_model: Floats, of_data: Floats) -> Floats:
    return np.clip(of_model, of_data / _MOST_VARIANCE, of_data / _LEAST_VARIANCE)


def _matches(moments: Moments, patterns: Sequence[str]) -> Flags:
    """A pattern names a feature, and so all its moments, or one moment. A * stands for any text."""
    features = list(moments.features) * len(moments.instruments.suffixes)
    matched = np.zeros(len(features), dtype=bool)
    for pattern in patterns:
        fits = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
        pairs = zip(features, moment_names(moments), strict=True)
        matched |= [bool(fits(feature) or fits(name)) for feature, name in pairs]
    return matched
