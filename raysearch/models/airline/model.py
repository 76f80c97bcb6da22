"""The airline model's parameters, data and predictions."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.airline.equilibria import equilibrium_outcomes
from raysearch.models.airline.features import AirlineFeatures
from raysearch.models.airline.pricing import PIECES
from raysearch.models.features import Named
from raysearch.models.members import LongTable
from raysearch.models.predictions import Listed
from raysearch.models.protocol import Block, Model, Parameter, Theta, distinct_parameters
from raysearch.support.arrays import Flags, Floats
from raysearch.support.compiled import kernel

MOST_FIRMS = 12
_LARGEST_LOG_COST = 300.0  # keeps products of costs finite
_EDGE = 1e-6  # how near the open ends of the parameter space a search may come
_COVARIANCE = (
    ("var_demand", "cov_demand_mc", "cov_demand_fc"),
    ("cov_demand_mc", "var_mc", "cov_mc_fc"),
    ("cov_demand_fc", "cov_mc_fc", "var_fc"),
)


class Airline(Model):
    """A row of `x` is the market's size, then each firm's covariates. Shocks are three a firm, then the common one."""

    _features: AirlineFeatures

    def __init__(
        self,
        market: str = "market",
        firm: str = "firm",
        entered: str = "entered",
        price: str = "price",
        quantity: str | None = None,
        share: str | None = None,
        size: str = "size",
        demand: Sequence[str] = (),
        marginal_cost: Sequence[str] = (),
        fixed_cost: Sequence[str] = (),
        standardize: Sequence[str] = (),
        price_unit: PositiveFloat = 1.0,
        fixed_cost_unit: PositiveFloat = 1.0,
        common_shock_variance: NonNegativeFloat = 1.0,
    ) -> None:
        if quantity is not None and share is not None:
            raise InputError("The job gives both model.quantity and model.share. Keep one.")
        self.market, self.firm, self.entered, self.price, self.size = market, firm, entered, price, size
        self.sales, self.sales_are_shares = share or quantity or "quantity", share is not None
        self.equations = {"demand_": demand, "mc_": marginal_cost, "fc_": fixed_cost}
        self.covariates = list(dict.fromkeys([*demand, *marginal_cost, *fixed_cost]))
        self.standardize = standardize
        if unused := [column for column in standardize if column not in self.covariates]:
            raise InputError(f"model.standardize names '{unused[0]}', which no equation uses. Remove it.")
        self.price_unit, self.fixed_cost_unit = price_unit, fixed_cost_unit
        self.common_shock_variance = common_shock_variance
        self.parameters = distinct_parameters(
            [
                ("demand_price", Parameter(-1.0, upper=-(_EDGE**2))),
                ("nesting", Parameter(0.3, 0.0, 1 - _EDGE)),
                *(
                    (prefix + column, Parameter())
                    for prefix, columns in self.equations.items()
                    for column in [*columns, "constant"]
                ),
                *((name, Parameter(1.0, lower=0.0)) for name in ("var_demand", "var_mc", "var_fc")),
                *((name, Parameter()) for name in ("cov_demand_mc", "cov_demand_fc", "cov_mc_fc")),
            ]
        )

    def blocks(self, data: Table) -> list[Block]:
        """A block for each set of potential entrants. A row of `x` is the size, then each firm's covariates."""
        with data.if_a_column_is_missing("Give a row for each model.market and model.firm, and name those columns."):
            markets = LongTable(data, [self.market], self.firm, MOST_FIRMS, bytes_per_subset=40)
        data.require_apart([self.entered, self.price, self.sales], [self.size, *self.covariates])
        entered, size = data.flags(self.entered), data.numbers(self.size)
        data.refuse(size <= 0, f"'{self.size}' is not positive", "Give each market's size.", self.size)
        data.refuse(
            markets.varies(size),
            f"'{self.size}' varies within a market",
            "Give one size a market.",
            self.market,
            self.size,
        )
        prices = self._of_entrants(data, self.price, entered) / self.price_unit
        shares = self._of_entrants(data, self.sales, entered) / (1.0 if self.sales_are_shares else size)
        data.refuse(
            markets.total(shares) >= 1,
            "a market's shares add up to 1 or more",
            "Shares are fractions of the market's size and must leave room for the outside good.",
            self.market,
            self.sales,
        )
        covariates = data.matrix(self.covariates)
        for column in dict.fromkeys(self.standardize):
            covariates[:, self.covariates.index(column)] = data.standardized(column)
        return [
            Block(
                "+".join(firms),
                np.hstack([size[rows[:, :1]], covariates[rows].reshape(len(rows), -1)]),
                np.hstack([entered[rows], shares[rows], prices[rows]]),
                3 * len(firms) + 1,
                [f"{outcome} {firm}" for outcome in ("entered", "share", "price") for firm in firms],
                rows=rows,
            )
            for firms, rows in markets.configurations.items()
        ]

    def incomplete_rows(self, data: Table) -> Flags:
        """Those of the markets that lack a size or a firm's covariate."""
        return data.incomplete([self.size, *self.covariates], self.market)

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Nobody enters."""
        return dict.fromkeys((self.entered, self.price, self.sales), 0)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """A firm that does not enter has no price and no sales."""
        entered, shares, prices = np.split(y, 3, axis=1)
        sales = shares if self.sales_are_shares else block.covariates[:, :1] * shares
        return {
            self.entered: entered.astype(np.int64),
            self.price: np.where(entered, self.price_unit * prices, np.nan),
            self.sales: np.where(entered, sales, np.nan),
        }

    def _of_entrants(self, data: Table, column: str, entered: Flags) -> Floats:
        values = np.nan_to_num(data.numbers(column, allow_missing=True))
        fix = f"Give it, or set '{self.entered}' to 0."
        data.refuse(entered & (values <= 0), f"an entrant has no positive '{column}'", fix, self.market, column)
        fix = f"Leave it empty or 0, or set '{self.entered}' to 1."
        data.refuse(~entered & (values != 0), f"a firm that did not enter has a '{column}'", fix, self.market, column)
        return values

    def constraints(self, theta: Theta) -> Mapping[str, float]:
        """The shocks' covariance must be positive definite."""
        smallest = np.linalg.eigvalsh(_covariance(theta))[0]
        return {"the covariance matrix must be positive definite": float(smallest) - _EDGE**1.5}

    def _coefficients(self, theta: Theta) -> tuple[Floats, Floats]:
        """The three equations' slopes on every covariate, and their constants with money in price units."""
        slopes = np.array(
            [
                [theta[prefix + column] if column in columns else 0.0 for column in self.covariates]
                for prefix, columns in self.equations.items()
            ]
        )
        constants = np.array([theta[prefix + "constant"] for prefix in self.equations])
        constants -= [0.0, np.log(self.price_unit), np.log(self.price_unit / self.fixed_cost_unit)]
        return slopes, constants

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Listed:
        """Each market's equilibria, as every firm's entry, then their shares, then their prices."""
        return self.equilibria(theta, self.indices(theta, x, u))

    def indices(self, theta: Theta, x: Floats, u: Floats) -> Floats:
        """Quality, log marginal cost and log fixed cost per head, as (3, markets, firms). Money is in price units."""
        x = np.ascontiguousarray(x)
        u = np.ascontiguousarray(u)
        return _indices(x, u, *self._coefficients(theta), _covariance(theta), float(self.common_shock_variance))

    def equilibria(self, theta: Theta, indices: Floats) -> Listed:
        """Those of firms that have these `indices`."""
        quality, log_costs, log_fixed_costs = indices
        costs = np.exp(np.minimum(log_costs, _LARGEST_LOG_COST))
        slope = -float(theta["demand_price"])
        return Listed(*equilibrium_outcomes(quality, costs, log_fixed_costs, slope, float(theta["nesting"]), PIECES))

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Constants for a typical entrant with a markup of a third of its price, a tenth of which is fixed cost."""
        entered, shares, prices, sizes = np.hstack(
            [
                [
                    *map(np.ravel, np.split(b.outcomes, 3, axis=1)),
                    np.repeat(b.covariates[:, 0], b.outcomes.shape[1] // 3),
                ]
                for b in blocks
            ]
        )
        if not entered.any():
            return {}
        share, price, size = (float(np.median(values[entered > 0])) for values in (shares, prices, sizes))
        # An elasticity of about 3, and so a markup of a third, of which a tenth goes on fixed costs.
        return {name: parameter.start for name, parameter in self.parameters.items()} | {
            "demand_price": -3 / price,
            "demand_constant": np.log(share) + 3,
            "mc_constant": np.log(2 / 3 * price * self.price_unit),
            "fc_constant": np.log(size * share * price / 30 * self.price_unit / self.fixed_cost_unit),
            "var_mc": 0.1,
        }

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """What each coefficient multiplies, as (firms of all markets, equations)."""
        own = x[:, 1:].reshape(-1, len(self.covariates)) if self.covariates else x[:, 1:]
        values = {"constant": np.ones(len(own))} | dict(zip(self.covariates, own.T, strict=True))
        return {
            prefix + column: np.outer(values[column], in_equation)
            for in_equation, (prefix, columns) in zip(np.eye(len(self.equations)), self.equations.items(), strict=True)
            for column in ("constant", *columns)
        }

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """A covariate's name stands for its value at every firm, after any standardising."""
        count = len(self.covariates)
        return {self.size: range(1)} | {name: range(1 + k, width, count) for k, name in enumerate(self.covariates)}

    def with_covariates(self, covariates: Sequence[Floats]) -> "Airline":
        """A copy whose features are centred on these covariates."""
        informed = copy.copy(self)
        informed._features = AirlineFeatures(self.covariates, self.size, covariates)
        return informed

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """Entry, and the demand and cost shocks that each entrant's share and price imply, times its covariates."""
        return self._features(x, y, *self._coefficients(theta), -theta["demand_price"], theta["nesting"])

    def instruments(self, x: Floats) -> Named:
        """None: each feature already has a firm's own covariates in it."""
        return {}


def _covariance(theta: Theta) -> Floats:
    return np.array([[theta[name] for name in row] for row in _COVARIANCE], dtype=np.float64)


@kernel(allocates=True)
def _indices(x: Floats, u: Floats, slopes: Floats, constants: Floats, covariance: Floats, common: float) -> Floats:
    """From covariates (markets, 1 + firms × width) and shocks (markets, 3 × firms + 1) to (3, markets, firms)."""
    firms, width = u.shape[1] // 3, slopes.shape[1]
    root = np.zeros((3, 3))
    for row in range(3):
        for column in range(row + 1):
            rest = covariance[row, column]
            for earlier in range(column):
                rest -= root[row, earlier] * root[column, earlier]
            root[row, column] = np.sqrt(rest) if row == column else rest / root[column, column]
    indices = np.empty((3, len(x), firms))
    for market in range(len(x)):
        shared = np.sqrt(common) * u[market, 3 * firms] - np.log(x[market, 0])
        for firm in range(firms):
            quality, cost, fixed = constants[0], constants[1], constants[2] + shared
            for column in range(width):
                value = x[market, 1 + firm * width + column]
                quality += slopes[0, column] * value
                cost += slopes[1, column] * value
                fixed += slopes[2, column] * value
            first, second, third = u[market, firm], u[market, firms + firm], u[market, 2 * firms + firm]
            indices[0, market, firm] = quality + root[0, 0] * first
            indices[1, market, firm] = cost + root[1, 0] * first + root[1, 1] * second
            indices[2, market, firm] = fixed + root[2, 0] * first + root[2, 1] * second + root[2, 2] * third
    return indices
