"""A value is constant + Σ COL·covariate + sigma·U, or the exponential of that, and the data give a bracket for it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import FiniteFloat
from scipy.special import ndtr

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.bracket.features import containment, scores
from raysearch.models.bracket.heaps import check_heaps
from raysearch.models.bracket.reporting import AnyBracket, Censored, CutPoints, Reporting
from raysearch.models.features import Named
from raysearch.models.predictions import OPEN, Discrete, Interval, Prediction, as_listed
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters, least_squares
from raysearch.support.arrays import Floats


class BracketRegression(Model):
    """U is standard normal. Unless the job says how brackets arise, any that holds the value may be reported."""

    discrepancy = "latent"

    def __init__(
        self,
        lower: str = "lower",
        upper: str = "upper",
        covariates: Sequence[str] = (),
        log: bool = False,
        cut_points: Sequence[FiniteFloat] = (),
        bottom_code: FiniteFloat | None = None,
        top_code: FiniteFloat | None = None,
    ) -> None:
        self._columns, self.covariates, self._log = (lower, upper), list(covariates), log
        self._codes = bottom_code, top_code
        self._reporting = self._choose_reporting(cut_points, bottom_code, top_code)
        self.outcomes = self._reporting.names
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in ("constant", *covariates)] + [("sigma", Parameter(1.0, 1e-12))]
        )

    def _choose_reporting(self, cut_points: Sequence[float], bottom: float | None, top: float | None) -> Reporting:
        codes = [code for code in (bottom, top) if code is not None]
        if cut_points and codes:
            raise InputError(
                "With model.cut_points the outer brackets are open already. Remove the top or bottom code."
            )
        known = self._stated = np.array(cut_points or codes, dtype=np.float64)
        if (np.diff(known) <= 0).any() or (self._log and (known <= 0).any()):
            raise InputError(
                "model.cut_points, or model.bottom_code and model.top_code, must increase, and under model.log be "
                "positive. Give them in the data's own units, and only those between two brackets."
            )
        if cut_points:
            return CutPoints(self._scaled(known))
        if codes:
            return Censored(
                *self._scaled(np.array([-np.inf if bottom is None else bottom, np.inf if top is None else top]))
            )
        return AnyBracket()

    def _scaled(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0)) if self._log else values

    def blocks(self, data: Table) -> list[Block]:
        """One block, whose outcomes say which bracket was reported."""
        lower, upper = data.brackets(*self._columns)
        for column in self._columns:  # one column may be both ends
            data.require_apart([column], self.covariates)
        if self._log:
            fix = "A logarithm needs positive values, though a bracket may begin at 0. Use model.log = false."
            data.refuse(upper <= 0, "a bracket has no positive value", fix, *self._columns)
        outcomes, impossible = self._reporting.outcomes(self._scaled(lower), self._scaled(upper))
        data.refuse(
            impossible,
            "a bracket is none that the job's cut points or codes give",
            "Each must end where the next begins. Correct them, or remove those keys to allow any bracket.",
            *self._columns,
        )
        if not isinstance(self._reporting, CutPoints):
            is_open = np.abs(self._reporting.brackets(outcomes)) == OPEN
            exact = np.where((lower == upper) & ~is_open.any(axis=0), lower, np.nan)
            check_heaps(data, self._columns[0], exact, self._codes, is_open.any(axis=1))
        return [
            Block("all", data.matrix(self.covariates), outcomes, self.shocks, self.outcomes, rows=np.arange(len(data)))
        ]

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Everybody reports what a value of 0 would give, or of 1 under `log`."""
        sets = as_listed(self._reporting.predict(np.zeros(1)))
        ends = self._as_ends(sets.outcomes if len(sets.outcomes) == 1 else np.zeros((1, 2)))
        return {name: np.repeat(own, len(data)) for name, own in ends.items()}

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """The ends of each bracket. An open one is empty, or where one column has both, the code."""
        return self._as_ends(y)

    def _as_ends(self, y: Floats) -> dict[str, Floats]:
        ends = np.array(self._reporting.brackets(y))
        if self._columns[0] == self._columns[1]:
            ends[:] = np.where(ends[0] <= -OPEN, ends[1], ends[0])
        with np.errstate(over="ignore"):
            stated = np.exp(ends) if self._log else ends
        for value in self._stated:  # exactly, despite the logarithm
            stated = np.where(ends == self._scaled(np.array(value)), value, stated)
        return dict(zip(self._columns, np.where(np.abs(stated) >= OPEN, np.nan, stated), strict=True))

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """The constant and the covariates."""
        return {"constant": np.ones(len(x)), **dict(zip(self.covariates, x.T, strict=True))}

    def provides(self, method: str) -> bool:
        """Probabilities exist only with cut points."""
        return super().provides(method) and (method != "probabilities" or isinstance(self._reporting, CutPoints))

    def _means(self, theta: Theta, x: Floats) -> Floats:
        return theta["constant"] + x @ coefficients(theta, "", self.covariates)

    def _as_shocks(self, theta: Theta, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        means, (lower, upper) = self._means(theta, x), self._reporting.brackets(y)
        return (lower - means) / theta["sigma"], (upper - means) / theta["sigma"]

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Prediction:
        """The brackets that the value could be reported as."""
        return self._reporting.predict(self._means(theta, x) + theta["sigma"] * u[:, 0])

    def invert(self, theta: Theta, x: Floats, y: Floats) -> Interval:
        """The shocks that put the value in the reported bracket."""
        return Interval(*self._as_shocks(theta, x, y))

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """With cut points, each bracket is a set of its own."""
        cuts = self._reporting
        assert isinstance(cuts, CutPoints)
        below = ndtr((cuts.edges - self._means(theta, x)[:, None]) / theta["sigma"])
        return Discrete(cuts.support, np.eye(len(cuts.support))), np.diff(below, axis=1)

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """The likelihood's scores where the job says how brackets arise, and otherwise where the bracket lies."""
        return (containment if isinstance(self._reporting, AnyBracket) else scores)(*self._as_shocks(theta, x, y))

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Least squares on the brackets' middles, or on the one end of an open bracket."""
        ends = np.column_stack(self._reporting.brackets(blocks[0].outcomes))
        closed = np.abs(ends) < OPEN
        known = closed.any(axis=1)
        middles = (ends * closed).sum(axis=1)[known] / closed.sum(axis=1)[known]
        constant, slopes, sigma = least_squares(blocks[0].covariates[known], middles)
        return {"constant": constant, **dict(zip(self.covariates, slopes, strict=True)), "sigma": sigma}

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Independent standard normals."""
        if design:
            raise InputError("A bracket study takes no design. Remove study.designs.")
        return rng.standard_normal((size, len(self.covariates)))
