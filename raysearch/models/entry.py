"""Entry games of complete information. Player P enters when P_constant + P_COL·x + P_rival·(rivals in) + U_P ≥ 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import ndtr, owens_t

from raysearch.arrays import Flags, Floats
from raysearch.compiled import kernel
from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.features import Columns, Named
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, coefficients, distinct_parameters

MOST_PLAYERS = 8
_EDGE = 1e-6
# Profiles are numbered by their bits. These are the sets a two-player game can predict; the last has no equilibrium.
_TWO_PLAYER_SETS = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 0, 1], [1, 1, 1, 1]], dtype=bool
)


class Player(BaseModel):
    model_config = ConfigDict(extra="forbid")
    entered: str | None = None
    covariates: Sequence[str] = ()


class EntryGame(Model):
    """Shocks are standard normal, with one correlation between any two players."""

    def __init__(self, players: Mapping[str, Player]) -> None:
        self.players = {name: Player.model_validate(player) for name, player in players.items()}
        count = len(players)
        if not 2 <= count <= MOST_PLAYERS:
            need = (
                f" Its 2^{count} profiles would need {2.0 ** min(count, 900) * count * 8e-4:.3g} GB a 100,000 markets."
            )
            raise InputError(
                f"An entry game takes 2 to {MOST_PLAYERS} players, and the job has {count}.{need * (count > 2)} "
                "Give each player a [model.players.NAME] table, and pool the smaller ones."
            )
        self.outcomes = [player.entered or name for name, player in self.players.items()]
        self.covariates = list(dict.fromkeys(c for player in self.players.values() for c in player.covariates))
        self.shocks = count
        self.profiles = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)
        self.parameters = distinct_parameters(
            [
                (f"{name}_{term}", Parameter())
                for name, player in self.players.items()
                for term in ("constant", *player.covariates, "rival")
            ]
            + [("correlation", Parameter(0.0, _EDGE - 1 / (count - 1), 1 - _EDGE))]
        )

    def blocks(self, data: Table) -> list[Block]:
        entered = np.column_stack([data.flags(column) for column in self.outcomes]).astype(np.float64)
        return [Block("all", data.matrix(self.covariates), entered, self.shocks, self.outcomes)]

    def provides(self, method: str) -> bool:
        return super().provides(method) and (method != "probabilities" or self.shocks == 2)

    def _payoffs(self, theta: Theta, x: Floats) -> tuple[Floats, Floats]:
        """Each player's payoff alone, before its shock, and what a rival adds."""
        slopes = np.zeros((len(self.covariates), self.shocks))
        for place, (name, player) in enumerate(self.players.items()):
            columns = [self.covariates.index(column) for column in player.covariates]
            slopes[columns, place] = coefficients(theta, f"{name}_", player.covariates)
        constants, rival = (np.array([theta[f"{name}_{t}"] for name in self.players]) for t in ("constant", "rival"))
        return x @ slopes + constants, rival.astype(np.float64)

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        correlation = np.where(np.eye(self.shocks, dtype=bool), 1.0, theta["correlation"])
        return shocks @ np.linalg.cholesky(correlation).T

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Discrete:
        alone, rival = self._payoffs(theta, x)
        return Discrete(self.profiles, *_equilibria(alone + u, rival))

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Each shock has two thresholds, so the plane falls into nine rectangles, each with one predicted set."""
        alone, rival = self._payoffs(theta, x)
        cuts = np.column_stack([-np.maximum(rival, 0), -np.minimum(rival, 0)])
        edges = np.pad(cuts - alone[:, :, None], ((0, 0), (0, 0), (1, 1)), constant_values=(-40, 40))
        corners = bivariate_normal_cdf(edges[:, 0, :, None], edges[:, 1, None, :], theta["correlation"])
        rectangles = np.maximum(np.diff(np.diff(corners, axis=1), axis=2), 0).reshape(len(x), 9)
        inside = np.column_stack([cuts[:, 0] - 1, cuts.mean(axis=1), cuts[:, 1] + 1])
        predicted = _equilibria(np.column_stack([np.repeat(inside[0], 3), np.tile(inside[1], 3)]), rival)[0]
        membership = (predicted[:, None] == _TWO_PLAYER_SETS).all(axis=2)
        return Discrete(self.profiles, _TWO_PLAYER_SETS, _TWO_PLAYER_SETS.sum(axis=1) == 4), rectangles @ membership

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """The number of entrants, on which equilibria mostly agree, and then who they are."""
        entrants, count = y @ np.ones((self.shocks, 1)), self.shocks
        if count == 2:
            names = ["no entrant", "both enter", *(f"only {name} enters" for name in self.players)]
            return Columns(names, np.hstack([entrants == 0, entrants == 2, y * (entrants == 1)]))
        names = [f"{least} or more enter" for least in range(1, count + 1)] + [
            f"{name} enters" for name in self.players
        ]
        return Columns(names, np.hstack([entrants > np.arange(count), y]))

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Independent fair coins, or standard normals with `continuous = true`."""
        continuous = design.pop("continuous", False)
        if design:
            raise InputError("An entry design takes `continuous` and nothing else.")
        values = rng.standard_normal((size, len(self.covariates)))
        return values if continuous else (values > 0).astype(np.float64)


def bivariate_normal_cdf(first: Floats, second: Floats, correlation: float) -> Floats:
    """Owen's formula, for standard normals."""
    h, k = (np.where(bound == 0, 1e-100, np.clip(bound, -40, 40)) for bound in (first, second))
    root = np.sqrt(1 - correlation**2)
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - tails


@kernel(allocates=True)
def _equilibria(alone: Floats, rival: Floats) -> tuple[Flags, Flags]:
    """Which profiles are Nash, as (markets, profiles), and which markets have none and so allow them all."""
    markets, players = alone.shape
    entrants = np.zeros(1 << players, dtype=np.int64)
    for profile in range(1, 1 << players):
        entrants[profile] = entrants[profile >> 1] + (profile & 1)
    allowed = np.empty((markets, 1 << players), dtype=np.bool_)
    no_equilibrium = np.ones(markets, dtype=np.bool_)
    willing = np.zeros(players + 2, dtype=np.int64)  # by number of rivals, plus one: a bit for each player
    for market in range(markets):
        for rivals in range(players):
            mask = 0
            for player in range(players):
                mask |= (alone[market, player] + rivals * rival[player] >= 0) << player
            willing[rivals + 1] = mask
        for profile in range(1 << players):
            count = entrants[profile]
            nash = (profile & ~willing[count]) | (~profile & willing[count + 1]) == 0
            allowed[market, profile] = nash
            no_equilibrium[market] &= not nash
        if no_equilibrium[market]:
            allowed[market] = True
    return allowed, no_equilibrium
