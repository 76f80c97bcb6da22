"""The laws that a built-in model's shocks can have. Each is a rising function of a standard normal."""

import math

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtri_exp

from raysearch.support.arrays import Floats


class Law:
    """A law in its standard form."""

    deviation: float

    def from_normal(self, shocks: Floats) -> Floats:
        """The values with the same quantiles as these standard normal ones."""
        raise NotImplementedError


class SymmetricLaw(Law):
    """A law that is symmetric about 0, with what its likelihood needs."""

    def to_normal(self, values: Floats) -> Floats:
        """The inverse of `from_normal`. The lower tail is the one whose probabilities keep their digits."""
        return np.copysign(ndtri_exp(self.log_cdf(-np.abs(values))), values)

    def log_cdf(self, values: Floats) -> Floats:
        """The logarithm of the distribution function."""
        raise NotImplementedError

    def log_density(self, values: Floats) -> Floats:
        """The logarithm of the density."""
        raise NotImplementedError

    def score(self, values: Floats) -> Floats:
        """How fast `log_density` falls."""
        raise NotImplementedError


class _Normal(SymmetricLaw):
    deviation = 1.0

    def from_normal(self, shocks: Floats) -> Floats:
        return shocks

    def to_normal(self, values: Floats) -> Floats:
        return values

    def log_cdf(self, values: Floats) -> Floats:
        return log_ndtr(values)

    def log_density(self, values: Floats) -> Floats:
        return -(values**2 + math.log(2 * math.pi)) / 2

    def score(self, values: Floats) -> Floats:
        return values


class _Logistic(SymmetricLaw):
    deviation = math.pi / math.sqrt(3)

    def from_normal(self, shocks: Floats) -> Floats:
        return log_ndtr(shocks) - log_ndtr(-shocks)

    def log_cdf(self, values: Floats) -> Floats:
        return log_expit(values)

    def log_density(self, values: Floats) -> Floats:
        return log_expit(values) + log_expit(-values)

    def score(self, values: Floats) -> Floats:
        return np.tanh(values / 2)


class _ExtremeValue(Law):
    """Gumbel's, or type I. The best of several utilities with such shocks has the logit's probabilities."""

    deviation = math.pi / math.sqrt(6)

    def from_normal(self, shocks: Floats) -> Floats:
        return -np.log(-log_ndtr(shocks))


NORMAL = _Normal()
SYMMETRIC_LAWS: dict[str, SymmetricLaw] = {"normal": NORMAL, "logistic": _Logistic()}
LAWS: dict[str, Law] = {**SYMMETRIC_LAWS, "extreme_value": _ExtremeValue()}
