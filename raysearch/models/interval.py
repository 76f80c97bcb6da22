"""Regression on an interval-censored covariate: Y = constant + slope·W + γ·Z + σU, with W in a known range."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.arrays import Floats
from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters


class IntervalRegression(Model):
    """A row of `x` is the two bounds, then the exact covariates."""

    discrepancy = "latent"
    affine_inverse = True

    def __init__(
        self, outcome: str = "y", lower: str = "lower", upper: str = "upper", covariates: Sequence[str] = ()
    ) -> None:
        self.outcomes, self.covariates, self.exact = [outcome], [lower, upper, *covariates], covariates
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in ("constant", "slope", *covariates)] + [("sigma", Parameter(1.0, 1e-6))]
        )

    def blocks(self, data: Table) -> list[Block]:
        lower, upper = self.covariates[:2]
        crossed = data.numbers(lower) > data.numbers(upper)
        data.refuse(crossed, f"'{lower}' is above '{upper}'", "Correct or swap the bounds.", lower, upper)
        return super().blocks(data)

    def _means(self, theta: Theta, x: Floats) -> tuple[Floats, Floats]:
        known = theta["constant"] + x[:, 2:] @ coefficients(theta, "", self.exact)
        low, high = (0, 1) if theta["slope"] >= 0 else (1, 0)
        return known + theta["slope"] * x[:, low], known + theta["slope"] * x[:, high]

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        return theta["sigma"] * shocks

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Interval:
        low, high = self._means(theta, x)
        return Interval(low + u[:, 0], high + u[:, 0])

    def invert(self, theta: Theta, x: Floats, y: Floats) -> Interval:
        low, high = self._means(theta, x)
        return Interval((y[:, 0] - high) / theta["sigma"], (y[:, 0] - low) / theta["sigma"])

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Li and Henry's design: two normals with correlation `rho`, sorted, and widened by `c`."""
        rho, widening = design.pop("rho", 0.0), design.pop("c", 1.0)
        if design or abs(rho) > 1 or widening < 0:
            raise InputError("An interval design takes `rho`, from -1 to 1, and `c`, at least 0, and nothing else.")
        first, noise = rng.standard_normal((2, size))
        bounds = np.sort(np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * noise]), axis=1)
        return np.hstack([bounds + np.array([-widening, widening]) / 2, rng.standard_normal((size, len(self.exact)))])
