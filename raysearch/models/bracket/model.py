"""A value is constant + Σ COL·covariate + sigma·U, or the exponential of that, and the data give a bracket for it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, FiniteFloat
from scipy.special import ndtr

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.bracket.features import bounding_scores, containment, scores
from raysearch.models.bracket.reading import Reader
from raysearch.models.bracket.reporting import NO_ANSWER, AnyBracket, Censored, CutPoints, Reporting, with_open_ends
from raysearch.models.bracket.scale import Scale
from raysearch.models.features import Named
from raysearch.models.predictions import OPEN, Discrete, Interval, Prediction, as_listed
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters, least_squares
from raysearch.models.shock_laws import SYMMETRIC_LAWS
from raysearch.support.arrays import Flags, Floats

Limit = Annotated[FiniteFloat | str, Field(union_mode="left_to_right")]  # a number, or a column
_MOST_CUTS = 1000
_MOST_CUTS_IN_ALL = 50_000_000
_IF_TOO_FINE = "Remove model.cut_points: with brackets so fine, allowing any loses little."


class BracketRegression(Model):
    """Unless the job says how brackets arise, any that holds the value may be reported.

    A row of `x` is the covariates, then any columns of cut points or codes, and then the divisor.
    """

    discrepancy = "latent"

    def __init__(
        self,
        lower: str = "lower",
        upper: str = "upper",
        covariates: Sequence[str] = (),
        log: bool = False,
        cut_points: Sequence[Limit] = (),
        bottom_code: Limit | None = None,
        top_code: Limit | None = None,
        label: str | None = None,
        read_as: Mapping[str, str] | None = None,
        nonresponse: bool = False,
        divide_by: str | None = None,
        shock_law: Literal["normal", "logistic"] = "normal",
    ) -> None:
        self._cuts = len(cut_points)
        if self._cuts > _MOST_CUTS:
            raise InputError(f"There are {self._cuts:,} cut points, and the limit is {_MOST_CUTS:,}. {_IF_TOO_FINE}")
        self._rule, limits = _rule_and_limits(cut_points, bottom_code, top_code, nonresponse)
        self._scale = Scale(limits, divide_by, log)
        self._law = SYMMETRIC_LAWS[shock_law]
        bottom, top = (None if isinstance(code, str) else code for code in (bottom_code, top_code))
        self._reader = Reader(lower, upper, label, read_as or {}, (bottom, top), self._rule, self._scale)
        self._regressors = list(covariates)
        self._divisors = [divide_by] if divide_by else []
        self.covariates, self.outcomes = [*covariates, *self._scale.columns], self._rule.names
        self.narrow_sets = not nonresponse
        self.parameters = distinct_parameters(
            [(name, Parameter()) for name in ("constant", *covariates)] + [("sigma", Parameter(1.0, 1e-12))]
        )

    def blocks(self, data: Table) -> list[Block]:
        """One block, whose outcomes say which bracket was reported."""
        if self._cuts * len(data) > _MOST_CUTS_IN_ALL:
            raise InputError(
                f"{self._cuts:,} cut points for {len(data):,} rows are over the limit of {_MOST_CUTS_IN_ALL:,} for "
                f"their product. {_IF_TOO_FINE}"
            )
        lower, upper = self._reader.ends(data)
        for column in self._reader.columns:
            data.require_apart([column], self.covariates)
        x = np.hstack([data.matrix(self._regressors), self._scale.read(data)])
        outcomes = self._reader.outcomes(data, lower, upper, x)
        return [Block("all", x, outcomes, self.shocks, self.outcomes, rows=np.arange(len(data)))]

    def incomplete_rows(self, data: Table) -> Flags:
        """Cut points and codes do not count, since whether they were recorded often depends on the answer."""
        return data.incomplete([*self._regressors, *self._divisors])

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Everybody reports what a value of 0 would give, or of 1 under `log`."""
        x = self._scale.read(data)
        zeros = np.zeros(len(data))
        if isinstance(self._rule, AnyBracket):
            return self._reader.as_columns(np.column_stack([zeros, zeros]), x)
        sets = as_listed(self._rule.predict(zeros, self._scale.limits(x)))
        return self._reader.as_columns(sets.outcomes[sets.starts[:-1]], x)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """The ends of each bracket, or its label."""
        return self._reader.as_columns(y, block.covariates)

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """The constant and the covariates."""
        return {"constant": np.ones(len(x)), **dict(zip(self._regressors, x.T, strict=False))}

    def instruments(self, x: Floats) -> Named:
        """The covariates, and where each row's cut points or codes lie, if they differ."""
        found = dict(zip(self._regressors, x.T, strict=False))
        limits = self._scale.limits(x)
        if self._scale.columns and limits.size:
            found["mean limit"] = limits[:, np.isfinite(limits[0])].mean(axis=1)
        return found

    def provides(self, method: str) -> bool:
        """Probabilities exist only with cut points, and a likelihood only if the value decides what is reported."""
        if method == "log_likelihood":
            return not isinstance(self._rule, AnyBracket) and self.narrow_sets
        return super().provides(method) and (method != "probabilities" or isinstance(self._rule, CutPoints))

    def _means(self, theta: Theta, x: Floats) -> Floats:
        return theta["constant"] + x[:, : len(self._regressors)] @ coefficients(theta, "", self._regressors)

    def _as_shocks(self, theta: Theta, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        means = self._means(theta, x)
        lower, upper = self._rule.brackets(y, self._scale.limits(x))
        return (lower - means) / theta["sigma"], (upper - means) / theta["sigma"]

    def _limits_as_shocks(self, theta: Theta, x: Floats, limits: Floats) -> Floats:
        return (limits - self._means(theta, x)[:, None]) / theta["sigma"]

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        """U, in the job's law."""
        return self._law.from_normal(shocks)

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Prediction:
        """The brackets that the value could be reported as."""
        return self._rule.predict(self._means(theta, x) + theta["sigma"] * u[:, 0], self._scale.limits(x))

    def invert(self, theta: Theta, x: Floats, y: Floats) -> Interval:
        """The shocks that put the value in the reported bracket."""
        lower, upper = map(self._law.to_normal, self._as_shocks(theta, x, y))
        return Interval(lower, upper)

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """With cut points, each bracket is a set of its own."""
        assert isinstance(self._rule, CutPoints)
        edges = self._limits_as_shocks(theta, x, with_open_ends(self._scale.limits(x)))
        return self._rule.sets(), np.diff(ndtr(self._law.to_normal(edges)), axis=1)

    def log_likelihood(self, theta: Theta, x: Floats, y: Floats) -> Floats:
        """The log of a bracket's probability, or of an exact value's density."""
        lower, upper = self._as_shocks(theta, x, y)
        # In the lower tail, probabilities keep their digits.
        is_high = lower + upper > 0
        outer = np.where(is_high, -upper, lower)
        inner = np.where(is_high, -lower, upper)
        below_inner = self._law.log_cdf(inner)
        with np.errstate(divide="ignore"):
            masses = below_inner + np.log(-np.expm1(self._law.log_cdf(outer) - below_inner))
        if isinstance(self._rule, CutPoints):
            return masses
        return np.where(lower == upper, self._law.log_density(upper) - np.log(theta["sigma"]), masses)

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """The likelihood's scores where the job says how brackets arise, and otherwise where the bracket lies."""
        lower, upper = self._as_shocks(theta, x, y)
        if isinstance(self._rule, AnyBracket):
            return containment(lower / self._law.deviation, upper / self._law.deviation)
        if isinstance(self._rule, CutPoints) and self._rule.may_decline:
            outer_cuts = self._limits_as_shocks(theta, x, self._scale.limits(x)[:, [0, -1]])
            return bounding_scores(lower, upper, y[:, 0] == NO_ANSWER, outer_cuts, self._law)
        return scores(lower, upper, self._law)

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Least squares on the brackets' middles, or on the one end of an open bracket."""
        x = blocks[0].covariates
        ends = np.column_stack(self._rule.brackets(blocks[0].outcomes, self._scale.limits(x)))
        closed = np.abs(ends) < OPEN
        known = closed.any(axis=1)
        middles = (ends * closed).sum(axis=1)[known] / closed.sum(axis=1)[known]
        constant, slopes, deviation = least_squares(x[known, : len(self._regressors)], middles)
        sigma = deviation / self._law.deviation
        return {"constant": constant, **dict(zip(self._regressors, slopes, strict=True)), "sigma": sigma}

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Independent standard normals."""
        if design:
            raise InputError("A bracket study takes no design. Remove study.designs.")
        if self._scale.columns:
            return super().simulate_covariates(size, rng)
        return rng.standard_normal((size, len(self.covariates)))


def _rule_and_limits(
    cut_points: Sequence[float | str], bottom: float | str | None, top: float | str | None, nonresponse: bool
) -> tuple[Reporting, Sequence[float | str]]:
    has_codes = bottom is not None or top is not None
    if cut_points and has_codes:
        raise InputError("With model.cut_points the outer brackets are open already. Remove the top or bottom code.")
    if nonresponse and has_codes:
        raise InputError(
            "model.nonresponse goes with model.cut_points. For a censored value with refusals, remove the codes, and "
            "leave its outer end empty."
        )
    if has_codes:
        return Censored(), [-np.inf if bottom is None else bottom, np.inf if top is None else top]
    return CutPoints(len(cut_points), nonresponse) if cut_points else AnyBracket(), cut_points
