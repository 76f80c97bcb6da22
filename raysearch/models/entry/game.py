"""Player P enters when its constant, its covariates' terms, its rivals' effects and its shock add up to 0 or more."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.models.entry.equilibria import nash_profiles, profiles_of
from raysearch.models.entry.features import of_many_players, of_two_players
from raysearch.models.entry.layouts import PLAYER, Long, Wide, coefficient_name
from raysearch.models.entry.rivals import Form, rival_terms
from raysearch.models.entry.two_players import set_probabilities
from raysearch.models.features import Named
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, distinct_parameters
from raysearch.support.arrays import Floats

MOST_PLAYERS = 8
_EDGE = 1e-6  # how near a correlation may come to the ends of its range
_PROBIT_SCALE = 1.25  # a probit's slopes over a regression's, for an outcome of ±1 that covariates hardly explain
_LEAST_UNEXPLAINED = 0.1  # of that outcome's variance, so that a perfect predictor gets a finite slope
_RIVAL_EFFECTS = {"any": Parameter(), "negative": Parameter(-0.25, upper=0.0), "positive": Parameter(0.25, lower=0.0)}


class Player(BaseModel):
    """A `[model.players.NAME]` table: the player's column of entry, and covariates that only it has."""

    model_config = ConfigDict(extra="forbid")
    entered: str | None = None
    covariates: Sequence[str] = ()


def _as_tables(players: Any) -> Any:
    if not isinstance(players, list | tuple):
        return players
    if len(set(map(str, players))) < len(players):
        raise ValueError("names a player twice")
    return {str(name): {} for name in players}


class EntryGame(Model):
    """Shocks are normal. Any two players' have one `correlation`, or each adds a market's shock to a standard one."""

    def __init__(
        self,
        players: Annotated[Mapping[str, Player], BeforeValidator(_as_tables)],
        common: Sequence[str] = (),
        covariates: Sequence[str] = (),
        constant: Literal["own", "common"] = "own",
        rival_effects: Form = "own",
        rival_sign: Literal["any", "negative", "positive"] = "any",
        market_shock: bool = False,
        entered: str | None = None,
        market: str | None = None,
        firm: str | None = None,
    ) -> None:
        self.players = {name: Player.model_validate(player) for name, player in _as_tables(players).items()}
        self.shocks, self._market_shock = len(self.players), market_shock
        _require_few_players(self.shocks)
        own = {name: [*covariates, *player.covariates] for name, player in self.players.items()}
        self._layout = self._choose_layout({name: [*common, *own[name]] for name in own}, entered, market, firm)
        self.outcomes, self.covariates, self.profiles = (
            self._layout.outcomes,
            self._layout.columns,
            profiles_of(len(own)),
        )
        self._constants = [f"{name}_constant" if constant == "own" else "constant" for name in own]
        self._slopes = [  # each is a parameter, its player, and its column as the job names it
            (prefix + coefficient_name(column), name, column)
            for name in own
            for prefix, columns in (("", common), (f"{name}_", own[name]))
            for column in columns
        ]
        self._rival_terms = rival_terms(rival_effects, list(own))
        self.parameters = self._name_parameters(common, own, constant == "own", _RIVAL_EFFECTS[rival_sign])

    def _choose_layout(
        self, covariates: Mapping[str, Sequence[str]], entered: str | None, market: str | None, firm: str | None
    ) -> Wide | Long:
        if market is None and firm is None:
            columns = {name: player.entered or entered or name for name, player in self.players.items()}
            if entered is not None and PLAYER not in entered:
                raise InputError(
                    f"model.entered = '{entered}' gives every player one column. With a row a market, put {PLAYER} in "
                    "it where each player's name goes. With a row for each market and firm, set model.market and "
                    "model.firm."
                )
            return Wide(columns, covariates)
        if any(player.entered for player in self.players.values()):
            raise InputError("With a row for each market and firm, one column holds entry. Name it in model.entered.")
        return Long(market or "market", firm or "firm", entered or "entered", covariates)

    def _name_parameters(
        self, common: Sequence[str], own: Mapping[str, Sequence[str]], own_constants: bool, effect: Parameter
    ) -> dict[str, Parameter]:
        """Those of all players come first, and then each player's own."""
        names = [*([] if own_constants else ["constant"]), *map(coefficient_name, common)]
        pairs, effects = [(name, Parameter()) for name in names], list(self._rival_terms)
        for player, columns in own.items():
            terms = [*(["constant"] if own_constants else []), *map(coefficient_name, columns)]
            pairs += [(f"{player}_{term}", Parameter()) for term in terms]
            if f"{player}_rival" in effects:
                effects.remove(f"{player}_rival")
                pairs.append((f"{player}_rival", effect))
        pairs += [(name, effect) for name in effects]
        if self._market_shock:
            return distinct_parameters([*pairs, ("sd_market", Parameter(0.5, 0.0, _EDGE**-0.5))])
        return distinct_parameters([*pairs, ("correlation", Parameter(0.0, _EDGE - 1 / (len(own) - 1), 1 - _EDGE))])

    def blocks(self, data: Table) -> list[Block]:
        """One block, or with long data one for each set of potential entrants."""
        return self._layout.blocks(data)

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Nobody enters."""
        return dict.fromkeys(self._layout.entry_columns, 0)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """1 for an entrant, and otherwise 0."""
        return self._layout.as_columns(block.covariates, y.astype(np.int64))

    def provides(self, method: str) -> bool:
        """Probabilities are exact only for two players."""
        return super().provides(method) and (method != "probabilities" or self.shocks == 2)

    def is_potential(self, x: Floats) -> Floats:
        """1 where a player can enter a market and 0 where it cannot, as (markets, players)."""
        return np.ones((len(x), self.shocks)) * self._layout.is_potential(x)

    def _payoffs(self, theta: Theta, x: Floats) -> tuple[Floats, Floats]:
        """Each player's payoff alone, before its shock, and what its rivals add in each profile."""
        slopes, players = np.zeros((len(self.covariates), self.shocks)), list(self.players)
        for parameter, player, column in self._slopes:
            slopes[self.covariates.index(self._layout.name(player, column)), players.index(player)] += theta[parameter]
        alone = x @ slopes + np.array([theta[name] for name in self._constants])
        effects = np.sum([theta[name] * term for name, term in self._rival_terms.items()], axis=0)
        return np.where(self._layout.is_potential(x), alone, -np.inf), effects

    def _shock_law(self, theta: Theta) -> tuple[float, float]:
        """The standard deviation of a player's whole shock, and the correlation of any two."""
        if not self._market_shock:
            return 1.0, theta["correlation"]
        variance = 1 + theta["sd_market"] ** 2
        return variance**0.5, 1 - 1 / variance

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        """The players' correlated shocks."""
        deviation, correlation = self._shock_law(theta)
        root = np.linalg.cholesky(np.where(np.eye(self.shocks, dtype=bool), 1.0, correlation))
        return shocks @ (deviation * root.T)

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Discrete:
        """The Nash equilibria in pure strategies, or every profile where there is none."""
        alone, effects = self._payoffs(theta, x)
        return Discrete(self.profiles, *nash_profiles(alone + u, effects))

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Exact, for two players."""
        (alone, effects), (deviation, correlation) = self._payoffs(theta, x), self._shock_law(theta)
        return set_probabilities(alone / deviation, effects / deviation, correlation)

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """How many enter and who, and with three players or more, how unlikely that is at θ."""
        if self.shocks == 2:
            return of_two_players(list(self.players), y)
        (alone, effects), (deviation, correlation) = self._payoffs(theta, x), self._shock_law(theta)
        profiles = (y @ 2.0 ** np.arange(self.shocks)).astype(np.int64)
        return of_many_players(list(self.players), y, alone / deviation, (effects / deviation)[profiles], correlation)

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """What each constant and slope multiplies in the payoff of each potential entrant."""
        names = dict.fromkeys([*self._constants, *(parameter for parameter, _, _ in self._slopes)])
        rows, zeros = self.is_potential(x) > 0, dict.fromkeys(self.parameters, 0.0)
        return {name: self._payoffs(zeros | {name: 1.0}, x)[0][rows] for name in names}

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Constants and slopes from a regression of entry that ignores rivals, rescaled to about a probit's."""
        x, entered = np.vstack([block.covariates for block in blocks]), np.vstack([block.outcomes for block in blocks])
        names = self.regressors(x)
        terms = np.column_stack(list(names.values()))
        signs, units = 2 * entered[self.is_potential(x) > 0] - 1, np.linalg.norm(terms, axis=0) + 1e-300
        fitted = np.linalg.lstsq(terms / units, signs)[0] / units
        unexplained = max(float(np.var(signs - terms @ fitted)), _LEAST_UNEXPLAINED)
        return dict(zip(names, _PROBIT_SCALE * fitted / unexplained, strict=True))

    def with_covariates(self, covariates: Sequence[Floats]) -> "EntryGame":
        """A copy that knows which covariates are the same for all firms of a market."""
        informed = copy.copy(self)
        if isinstance(self._layout, Long):
            informed._layout = layout = copy.copy(self._layout)
            layout.of_market = layout.market_level(covariates)
        return informed

    def instruments(self, x: Floats) -> Named:
        """The covariates, each once. With many players, their means come first: those move the number of entrants."""
        return (self._means_over_players(x) if self.shocks > 2 else {}) | self._layout.instruments(x)

    def _means_over_players(self, x: Floats) -> dict[str, Floats]:
        """In one block: the mean over potential entrants of each covariate that differs between them."""
        potential = dict(zip(self.players, self.is_potential(x)[0], strict=True))
        places = defaultdict[str, set[int]](set)
        for _, player, column in self._slopes:
            if potential[player] and self._layout.differs_by_player(column):
                places[coefficient_name(column)].add(self.covariates.index(self._layout.name(player, column)))
        return {f"mean {name}": x[:, sorted(own)].mean(axis=1) for name, own in places.items()}

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """A covariate's name stands for every player's value. `COL of P`, or a column of wide data, is one player's."""
        places = defaultdict[str, set[int]](set)
        for _, player, column in self._slopes:
            own = self._layout.name(player, column)
            for name in (column, coefficient_name(column), own):
                places[name].add(self.covariates.index(own))
        return {name: sorted(columns) for name, columns in places.items()}

    def simulate_covariates(self, size: int, rng: np.random.Generator, **design: Any) -> Floats:
        """Independent fair coins, or standard normals with `continuous = true`."""
        continuous = design.pop("continuous", False)
        if design:
            raise InputError("An entry design takes `continuous` and nothing else.")
        if isinstance(self._layout, Long):
            return super().simulate_covariates(size, rng)
        values = rng.standard_normal((size, len(self.covariates)))
        return values if continuous else (values > 0).astype(np.float64)


def _require_few_players(count: int) -> None:
    if count < 2:
        raise InputError(f"An entry game takes 2 to {MOST_PLAYERS} players, and the job has {count}. List them all.")
    if count > MOST_PLAYERS:
        raise InputError(
            f"An entry game takes 2 to {MOST_PLAYERS} players, and the job has {count}. Its 2^{count} profiles would "
            f"need {2.0 ** min(count, 900) * count * 8e-4:.3g} GB a 100,000 markets. Pool the smaller players."
        )
