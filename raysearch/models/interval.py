"""Regression on an interval-censored covariate: Y = constant + slope·W + γ·Z + σU, with W in a known range."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import FiniteFloat

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.features import Named, residual_features
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters, least_squares
from raysearch.support.arrays import Flags, Floats


class IntervalRegression(Model):
    """A row of `x` is the two bounds, then the exact covariates."""

    discrepancy = "latent"
    affine_inverse = True

    def __init__(
        self,
        outcome: str | Sequence[str] = "y",
        lower: str = "lower",
        upper: str = "upper",
        covariates: Sequence[str] = (),
        least: FiniteFloat | None = None,
        greatest: FiniteFloat | None = None,
    ) -> None:
        if not isinstance(outcome, str):
            raise InputError(
                "The `interval` model has one exact outcome, and a bracketed covariate. For a bracketed outcome, set "
                'model.name = "bracket", and name its two columns in model.lower and model.upper.'
            )
        self.outcomes = [outcome]
        self.covariates = [lower, upper, *covariates]
        self.exact = covariates
        self._caps = {"least": least, "greatest": greatest}
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in ("constant", "slope", *covariates)] + [("sigma", Parameter(1.0, 1e-12))]
        )

    def blocks(self, data: Table) -> list[Block]:
        """One block, with open brackets closed at the job's limits."""
        data.require_apart(self.outcomes, self.covariates)
        columns = self.covariates[:2]
        ends = []
        for values, (key, cap) in zip(data.brackets(*columns), self._caps.items(), strict=True):
            fix = (
                f"Set model.{key} to the {key} value that the bracketed covariate can have; it then closes these "
                'brackets. If it is the outcome that is bracketed, set model.name = "bracket".'
            )
            data.refuse(np.isinf(values) & (cap is None), "a bracket is open", fix, *columns)
            ends.append(values if cap is None else np.where(np.isinf(values), cap, values))
        fix = "Lower model.least, or raise model.greatest."
        data.refuse(ends[0] > ends[1], "an open bracket begins beyond the value that closes it", fix, *columns)
        covariates = np.column_stack([*ends, data.matrix(self.exact)])
        outcomes = data.matrix(self.outcomes)
        rows = np.arange(len(data))
        return [Block("all", covariates, outcomes, self.shocks, tuple(self.outcomes), rows=rows)]

    def incomplete_rows(self, data: Table) -> Flags:
        """Those that lack an exact covariate. An empty end of a bracket is open, and not missing."""
        return data.incomplete(self.exact)

    def _means(self, theta: Theta, x: Floats) -> tuple[Floats, Floats]:
        known = theta["constant"] + x[:, 2:] @ coefficients(theta, "", self.exact)
        low, high = (0, 1) if theta["slope"] >= 0 else (1, 0)
        return known + theta["slope"] * x[:, low], known + theta["slope"] * x[:, high]

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        """The error, with its standard deviation."""
        return theta["sigma"] * shocks

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Interval:
        """The outcomes that some value in the bracket gives."""
        low, high = self._means(theta, x)
        return Interval(low + u[:, 0], high + u[:, 0])

    def invert(self, theta: Theta, x: Floats, y: Floats) -> Interval:
        """The standard shocks under which some value in the bracket gives `y`."""
        low, high = self._means(theta, x)
        return Interval((y[:, 0] - high) / theta["sigma"], (y[:, 0] - low) / theta["sigma"])

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Least squares on the intervals' middles."""
        x = blocks[0].covariates
        y = blocks[0].outcomes[:, 0]
        constant, slopes, sigma = least_squares(np.column_stack([x[:, :2].mean(axis=1), x[:, 2:]]), y)
        return {"constant": constant, **dict(zip(["slope", *self.exact], slopes, strict=True)), "sigma": sigma}

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """Functions of the residuals at the two ends of the interval, which bracket the shock."""
        residuals = (y - np.column_stack(self._means(theta, x))) / theta["sigma"]
        return residual_features(
            [f"{self.outcomes[0]} less its {end} mean" for end in ("least", "greatest")], residuals
        )

    def instruments(self, x: Floats) -> Named:
        """The covariates, and the interval's middle and width."""
        return {
            **dict(zip(self.covariates, x.T, strict=True)),
            "interval's middle": (x[:, 0] + x[:, 1]) / 2,
            "interval's width": x[:, 1] - x[:, 0],
        }

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """What each coefficient multiplies at the two ends of the interval."""
        exact = {name: np.repeat(column, 2) for name, column in zip(self.exact, x[:, 2:].T, strict=True)}
        return {"constant": np.ones(2 * len(x)), "slope": x[:, :2].ravel(), **exact}

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Li and Henry's design: two normals with correlation `rho`, sorted, and widened by `c`."""
        rho = design.pop("rho", 0.0)
        widening = design.pop("c", 1.0)
        if design or abs(rho) > 1 or widening < 0:
            raise InputError("An interval design takes `rho`, from -1 to 1, and `c`, at least 0, and nothing else.")
        first, noise = rng.standard_normal((2, size))
        bounds = np.sort(np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * noise]), axis=1)
        return np.hstack([bounds + np.array([-widening, widening]) / 2, rng.standard_normal((size, len(self.exact)))])
