"""The joint law of the players' shocks in one market."""

import math
from typing import Literal

import numpy as np

from raysearch.models.protocol import Parameter, Theta
from raysearch.models.shock_laws import NORMAL, SymmetricLaw
from raysearch.support.arrays import Floats, Ints

MarketShock = bool | Literal["only"]
_EDGE = 1e-6  # how near a correlation may come to the ends of its range


class Shocks:
    """Each player's shock has the `law`. A normal copula joins them, or a normal shock of the market is added to each.

    If the market's is the "only" shock, that has the law.
    """

    order: Ints | None = None  # which of the shocks each player takes, if not its own

    def __init__(self, players: int, market_shock: MarketShock, law: SymmetricLaw) -> None:
        self._players = players
        self._market_shock = market_shock
        self.law = law
        self.has_copula = not market_shock or (market_shock is True and law is NORMAL)  # as a sum of normals has
        self.count = 1 if market_shock == "only" else players + (not self.has_copula)

    def parameters(self) -> list[tuple[str, Parameter]]:
        """Those that say how alike the players' shocks are."""
        if not self._market_shock:
            return [("correlation", Parameter(0.0, _EDGE - 1 / (self._players - 1), 1 - _EDGE))]
        return [] if self._market_shock == "only" else [("sd_market", Parameter(0.5, 0.0, _EDGE**-0.5))]

    def spread(self, theta: Theta) -> tuple[float, float]:
        """The standard deviation of a player's whole shock over that of the law, and the correlation of any two."""
        if not self._market_shock:
            return 1.0, theta["correlation"]
        variance = 1 + (theta["sd_market"] / self.law.deviation) ** 2
        return math.sqrt(variance), 1 - 1 / variance

    def latent(self, theta: Theta, shocks: Floats) -> Floats:
        """From standard normals, as (markets, `count`), to a shape that broadcasts to (markets, players)."""
        if self._market_shock == "only":
            return self.law.from_normal(shocks)
        if not self.has_copula:
            return self.law.from_normal(shocks[:, :-1]) + theta["sd_market"] * shocks[:, -1:]
        deviation, correlation = self.spread(theta)
        root = np.linalg.cholesky(np.where(np.eye(self._players, dtype=bool), 1.0, correlation))
        return self.law.from_normal(shocks @ (deviation * root.T))
