from collections.abc import Mapping

import numpy as np

from raysearch import Interval, Model, Parameter


class ShadedBids(Model):
    """A bid is the bidder's value less an unknown share of it, of at most `most_shading`."""

    outcomes = ("bid",)  # columns of the data
    covariates = ("quality",)
    shocks = 1  # standard normals for each observation

    def __init__(self, most_shading: float = 0.1) -> None:
        self.most_shading = most_shading
        self.parameters = {
            "constant": Parameter(start=1.0),
            "quality": Parameter(start=0.0),
            "sigma": Parameter(start=0.2, lower=0.001, upper=5.0),
        }

    def predict(self, theta: Mapping[str, float], x: np.ndarray, u: np.ndarray) -> Interval:
        """`x` has a column for each covariate and `u` one for each shock. Return a set for each row."""
        value = np.exp(theta["constant"] + theta["quality"] * x[:, 0] + theta["sigma"] * u[:, 0])
        return Interval((1 - self.most_shading) * value, value)
