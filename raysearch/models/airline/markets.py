"""The airline markets of one block, perhaps after a merger, with their profits and consumer surplus."""

from collections.abc import Sequence

import numpy as np

from raysearch.models.airline.model import Airline
from raysearch.models.predictions import Listed
from raysearch.models.protocol import Model, Theta
from raysearch.models.restructuring import Restructuring, of_merged_firm
from raysearch.support.arrays import Floats

NEW_SHOCKS = 3  # of a merged firm that draws its own
_MORE_IS_BETTER = (1.0, -1.0, -1.0)  # quality, marginal cost and fixed cost
_LEAST_SHARE = 1e-15
_LEAST_COST = 1e-3  # as a share of price


class Markets(Model):
    """Its outcomes are the airline model's, and then each market's passengers, profits and consumer surplus.

    A merged firm has the columns of its first part. Any new shocks of its own come after the airline model's.
    """

    def __init__(self, airline: Airline, firms: Sequence[str], restructuring: Restructuring) -> None:
        self._airline = airline
        self.parameters = airline.parameters
        self._count = len(firms)
        self._merged = restructuring.merged
        self._parts = [place for place, firm in enumerate(firms) if firm in restructuring.merge]
        is_gone = [firm in restructuring.remove or place in self._parts[1:] for place, firm in enumerate(firms)]
        self._staying = np.flatnonzero(np.logical_not(is_gone))

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Listed:
        """Each market's equilibria. Money is in the data's units."""
        count = self._count
        if not len(self._staying):
            return Listed(np.zeros((len(x), 3 * count + 3)), np.arange(len(x) + 1))
        indices = self._airline.indices(theta, x, u[:, : 3 * count + 1])
        if len(self._parts) > 1:
            indices[:, :, self._parts[0]] = self._of_merged_firm(theta, x, u, indices)
        indices = indices.take(self._staying, axis=2)
        sets = self._airline.equilibria(theta, indices)

        markets = sets.owners()
        entered, shares, prices = np.split(sets.outcomes, 3, axis=1)
        costs, fixed_costs = np.exp(entered * indices[1:].take(markets, axis=1))
        ones = np.ones(len(self._staying))
        inside = shares @ ones
        profits = (shares * (prices - costs) - entered * fixed_costs) @ ones
        # Under nested logit, the log-sum is minus the logarithm of the outside good's share.
        surplus = np.log1p(-np.minimum(inside, 1 - _LEAST_SHARE)) / theta["demand_price"]
        size = x[markets, 0]
        money = size * self._airline.price_unit

        outcomes = np.zeros((len(markets), 3 * count + 3))
        columns = (count * np.arange(3)[:, None] + self._staying).ravel()
        outcomes[:, columns if len(self._staying) < count else slice(-3)] = sets.outcomes
        outcomes[:, -3:] = np.column_stack([size * inside, money * profits, money * surplus])
        return Listed(outcomes, sets.starts, sets.no_equilibrium)

    def _of_merged_firm(self, theta: Theta, x: Floats, u: Floats, indices: Floats) -> Floats:
        """Its three indices, as (3, markets). In each, the covariates' part and the shock are merged apart."""
        count = self._count
        shocks = np.zeros((len(x), 3 * count + 1))
        shocks[:, -1] = u[:, 3 * count]  # the market's own
        observed = self._airline.indices(theta, x, shocks)[:, :, self._parts]
        unobserved = indices[:, :, self._parts] - observed
        if self._merged == "new":
            shocks[:, self._parts[0] : -1 : count] = u[:, -NEW_SHOCKS:]
            unobserved = self._airline.indices(theta, x, shocks)[:, :, self._parts[:1]] - observed[:, :, :1]
        equations = zip(_MORE_IS_BETTER, observed, unobserved, strict=True)
        return np.array(
            [sign * of_merged_firm(sign * seen, sign * shock, self._merged) for sign, seen, shock in equations]
        )


def shocks_behind(airline: Airline, theta: Theta, x: Floats, y: Floats, shocks: Floats) -> Floats:
    """The standard `shocks`, with those of demand and marginal cost that each entrant's share and price imply.

    A price below the model's markup implies no positive cost, and gets a very small one.
    """
    entered, shares, prices = np.split(y, 3, axis=1)
    count = entered.shape[1]
    markets, firms = np.nonzero(entered)
    inside = shares.sum(axis=1)[markets]
    share = shares[markets, firms]
    price = prices[markets, firms]
    slope = -theta["demand_price"]
    nesting = theta["nesting"]
    quality = np.log(share / (1 - inside)) - nesting * np.log(share / inside) + slope * price
    markup = (1 - nesting) / slope / (1 - nesting * share / inside - (1 - nesting) * share)
    log_cost = np.log(np.maximum(price - markup, _LEAST_COST * price))

    # The shocks' covariance has a triangular root, so these two follow one from the other.
    means = airline.indices(theta, x, np.zeros((len(x), 3 * count + 1)))[:2, markets, firms]
    covariance = [[theta["var_demand"], theta["cov_demand_mc"]], [theta["cov_demand_mc"], theta["var_mc"]]]
    implied = np.linalg.inv(np.linalg.cholesky(covariance)) @ (np.array([quality, log_cost]) - means)
    shocks = shocks.copy()
    shocks[markets, firms] = implied[0]
    shocks[markets, count + firms] = implied[1]
    return shocks
