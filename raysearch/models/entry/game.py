"""Player P enters when its constant, its covariates' terms, its rivals' effects and its shock add up to 0 or more."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveInt
from scipy.special import ndtr

from raysearch.errors import InputError, suggestion
from raysearch.job.settings import Order
from raysearch.job.table import Table
from raysearch.models.entry.equilibria import profiles_of
from raysearch.models.entry.features import of_many_players, of_number, of_outlets, of_two_players
from raysearch.models.entry.layouts import Long, Wide
from raysearch.models.entry.options import (
    Player,
    Players,
    as_tables,
    choose_outcome,
    require_exact_mixing,
    require_few_profiles,
)
from raysearch.models.entry.outcomes import PLAYER, Number
from raysearch.models.entry.rivals import Form, rival_terms
from raysearch.models.entry.shocks import MarketShock, Shocks
from raysearch.models.entry.solutions import Game
from raysearch.models.entry.two_players import set_probabilities
from raysearch.models.features import Named
from raysearch.models.members import coefficient_name
from raysearch.models.predictions import Discrete
from raysearch.models.protocol import Block, Model, Parameter, Theta, distinct_parameters
from raysearch.models.restructuring import Restructuring, of_merged_firm
from raysearch.models.shock_laws import SYMMETRIC_LAWS
from raysearch.support.arrays import Flags, Floats

_PROBIT_SCALE = 1.25  # a probit's slopes over a regression's, for an outcome of ±1 that covariates hardly explain
_LEAST_UNEXPLAINED = 0.1  # of that outcome's variance, so that a perfect predictor gets a finite slope
_RIVAL_EFFECTS = {"any": Parameter(), "negative": Parameter(-0.25, upper=0.0), "positive": Parameter(0.25, lower=0.0)}


class EntryGame(Model):
    """A player may open several `outlets`. Each further one then pays less, by `outlet_2`, `outlet_3` and so on."""

    _preference: Order | str | None = None  # among equilibria
    _restructuring = Restructuring()

    def __init__(
        self,
        players: Players,
        common: Sequence[str] = (),
        covariates: Sequence[str] = (),
        constant: Literal["own", "common"] | None = None,
        rival_effects: Form | None = None,
        rival_sign: Literal["any", "negative", "positive"] = "any",
        market_shock: MarketShock = False,
        entered: str | None = None,
        market: str | None = None,
        firm: str | None = None,
        number: str | None = None,
        outlets: PositiveInt = 1,
        shock_law: Literal["normal", "logistic"] = "normal",
        solution: Literal["pure", "mixed", "rationalizable"] = "pure",
    ) -> None:
        self.players = {name: Player.model_validate(player) for name, player in as_tables(players).items()}
        require_few_profiles(len(self.players), outlets)
        if market_shock == "only" and number is None:
            raise InputError('With model.market_shock = "only", nothing decides who enters. Set it to true.')
        self._shocks = Shocks(len(self.players), market_shock, SYMMETRIC_LAWS[shock_law])
        self._solution = solution
        self.shocks = self._shocks.count + len(self.players) * (solution == "mixed")  # a lot for each, to mix by
        self.profiles = profiles_of(len(self.players), outlets)
        self._outlets = outlets
        own = {name: [*covariates, *player.covariates] for name, player in self.players.items()}
        columns = {name: [*common, *own[name]] for name in own}
        is_long = market is not None or firm is not None
        self._layout = Long(market or "market", firm or "firm", columns) if is_long else Wide(columns)
        self._outcome = choose_outcome(self.players, columns, entered, number, is_long, self.profiles)
        self.outcomes, self.covariates = self._outcome.names, self._layout.columns
        # A number of entrants cannot tell the players apart, so by default they are then alike.
        own_constants = (constant or ("own" if number is None else "common")) == "own"
        self._constants = [f"{name}_constant" if own_constants else "constant" for name in own]
        self._slopes = [  # each is a parameter, its player, and its column as the job names it
            (prefix + coefficient_name(column, PLAYER), name, column)
            for name in own
            for prefix, columns in (("", common), (f"{name}_", own[name]))
            for column in columns
        ]
        form = rival_effects or ("own" if number is None else "by_number")
        if solution == "mixed":
            require_exact_mixing(len(self.players), outlets, form)
        self._rival_terms = rival_terms(form, list(own), self.profiles)
        self._crowding = [f"outlet_{place}" for place in range(2, outlets + 1)]
        self.parameters = self._name_parameters(common, own, own_constants, _RIVAL_EFFECTS[rival_sign])

    def _name_parameters(
        self, common: Sequence[str], own: Mapping[str, Sequence[str]], own_constants: bool, effect: Parameter
    ) -> dict[str, Parameter]:
        """Those of all players come first, and then each player's own."""

        def terms(has_constant: bool, columns: Sequence[str]) -> list[str]:
            return ["constant"] * has_constant + [coefficient_name(column, PLAYER) for column in columns]

        pairs = [(name, Parameter()) for name in terms(not own_constants, common)]
        effects = list(self._rival_terms)
        for player, columns in own.items():
            pairs += [(f"{player}_{term}", Parameter()) for term in terms(own_constants, columns)]
            if f"{player}_rival" in effects:
                effects.remove(f"{player}_rival")
                pairs.append((f"{player}_rival", effect))
        pairs += [(name, effect) for name in effects] + [(name, Parameter(-0.5, upper=0.0)) for name in self._crowding]
        return distinct_parameters([*pairs, *self._shocks.parameters()])

    def blocks(self, data: Table) -> list[Block]:
        """One block, or with long data one for each set of potential entrants."""
        layout = self._layout
        with data.if_a_column_is_missing(layout.advice):
            markets = layout.markets(data)
            data.require_apart(self._outcome.columns, layout.sources)
            return [
                Block(
                    layout.block_name(present),
                    layout.covariates(markets, present),
                    outcomes,
                    self.shocks,
                    self.outcomes,
                    rows=markets.rows(present),
                )
                for present, outcomes in self._outcome.read(markets).items()
            ]

    def incomplete_rows(self, data: Table) -> Flags:
        """Those of the markets in which any covariate is missing."""
        with data.if_a_column_is_missing(self._layout.advice):
            return data.incomplete(self._layout.sources, self._layout.market)

    def blank_outcomes(self, data: Table) -> Mapping[str, ArrayLike]:
        """Nobody enters."""
        return dict.fromkeys(self._outcome.columns, 0)

    def outcomes_as_columns(self, block: Block, y: Floats) -> Mapping[str, ArrayLike]:
        """Whole numbers: 1 for an entrant, or its outlets, or the number of entrants."""
        return self._outcome.as_columns(y.astype(np.int64), self._layout.is_potential(block.covariates)[0])

    def provides(self, method: str) -> bool:
        """Probabilities are exact only for two players with one outlet each, whose shocks have a normal copula."""
        has_rectangles = self._solution != "mixed" and self._preference != "most_profitable"
        are_exact = len(self.profiles) == 4 and self._shocks.has_copula and has_rectangles
        are_exact = are_exact and not self._restructuring.merge
        return super().provides(method) and (method != "probabilities" or are_exact)

    def _keeping_preferred(self, rule: Order | str | None) -> "EntryGame":
        if rule is not None and self._solution != "pure":
            raise InputError("A selection by profit or by an order is among pure equilibria. Remove model.solution.")
        for name in rule.order if isinstance(rule, Order) else []:
            if name not in self.players:
                raise InputError(
                    f"selection.order names '{name}', which is no player. {suggestion(name, self.players)}"
                )
        game = copy.copy(self)
        game._preference = rule
        return game

    def restructured(self, restructuring: Restructuring) -> "EntryGame":
        """A copy in which some players never enter, or act as one."""
        game = copy.copy(self)
        game._restructuring = restructuring
        return game

    @property
    def shows_players(self) -> bool:
        """Whether an outcome says who entered, and not only how many."""
        return not isinstance(self._outcome, Number)

    def idle_rival_effects(self, present: Sequence[str]) -> list[str]:
        """The rival effects that enter no payoff where only these players can enter."""
        is_present = np.isin(list(self.players), present)
        is_possible = ~self.profiles[:, ~is_present].any(axis=1)
        return [name for name, term in self._rival_terms.items() if not term[np.ix_(is_possible, is_present)].any()]

    def entrants(self, y: Floats, player: str | None = None) -> Floats:
        """In each row of outcomes, the outlets of one player, or of all."""
        if player is None:
            return y.sum(axis=1)
        if isinstance(self._outcome, Number):
            raise InputError("With model.number, a single player's entry is not an outcome. Remove `player`.")
        return y[:, list(self.players).index(player)]

    def is_potential(self, x: Floats) -> Floats:
        """1 where a player can enter a market and 0 where it cannot, as (markets, players)."""
        return np.ones((len(x), len(self.players))) * self._layout.is_potential(x)

    def _payoffs(self, theta: Theta, x: Floats) -> tuple[Floats, Floats]:
        """Each player's payoff alone, before its shock, and what its rivals add in each profile."""
        slopes = np.zeros((len(self.covariates), len(self.players)))
        players = list(self.players)
        for parameter, player, column in self._slopes:
            slopes[self.covariates.index(self._layout.name(player, column)), players.index(player)] += theta[parameter]
        alone = x @ slopes + np.array([theta[name] for name in self._constants])
        effects = np.sum([theta[name] * term for name, term in self._rival_terms.items()], axis=0)
        alone[:, self._places(self._restructuring.remove)] = -np.inf
        return np.where(self._layout.is_potential(x), alone, -np.inf), effects

    def _places(self, players: Sequence[str]) -> list[int]:
        return [list(self.players).index(name) for name in players]

    def payoffs_by_number(self, theta: Theta, x: Floats) -> Floats:
        """The mean firm's payoff before its shock, as (markets, 1 to all entrants), where all can enter."""
        alone, effects = self._payoffs(theta, x)
        entrants = self.profiles.sum(axis=1)
        per_entrant = (effects * self.profiles).sum(axis=1) / np.maximum(entrants, 1)
        by_number = [per_entrant[entrants == number].mean() for number in range(1, len(self.players) + 1)]
        return alone.mean(axis=1, keepdims=True) + by_number

    def latent(self, theta: Theta, x: Floats, shocks: Floats) -> Floats:
        """The players' shocks, and under mixed play then their lots."""
        latent = self._in_order(self._shocks.latent(theta, shocks[:, : self._shocks.count]))
        if self._solution != "mixed":
            return latent
        lots = self._in_order(ndtr(shocks[:, self._shocks.count :]))
        return np.hstack([np.broadcast_to(latent, lots.shape), lots])

    def _in_order(self, by_player: Floats) -> Floats:
        order = self._shocks.order
        return by_player if order is None or by_player.shape[1] == 1 else by_player.take(order, axis=1)

    def predict(self, theta: Theta, x: Floats, u: Floats) -> Discrete:
        """By default the Nash equilibria in pure strategies, or every profile where there is none."""
        alone, effects = self._payoffs(theta, x)
        game = Game(self.profiles, effects, np.cumsum([0.0, *(theta[name] for name in self._crowding)]))
        shocks, lots = np.split(u, [len(self.players)], axis=1)
        payoffs = self._merged(alone, shocks) if self._restructuring.merge else alone + shocks
        if self._solution == "mixed":
            return self._outcome.sets(game.mixed(payoffs, lots), None)
        return self._outcome.sets(*self._solved(game, payoffs))

    def _merged(self, alone: Floats, shocks: Floats) -> Floats:
        """The payoffs alone. The merged firm plays as the part whose covariates are best, and the others stay out."""
        parts = np.array(self._places(self._restructuring.merge))
        payoffs = alone + shocks
        markets = np.flatnonzero(np.isfinite(alone[:, parts]).sum(axis=1) > 1)
        cells = np.ix_(markets, parts)
        absent = np.where(np.isfinite(alone[cells]), 0.0, np.nan)
        own_shocks = np.broadcast_to(shocks, alone.shape)[cells] + absent
        payoffs[cells] = -np.inf
        survivors = parts[alone[cells].argmax(axis=1)]
        payoffs[markets, survivors] = of_merged_firm(alone[cells] + absent, own_shocks, self._restructuring.merged)
        return payoffs

    def _solved(self, game: Game, payoffs: Floats) -> tuple[Flags, Flags | None]:
        """The profiles that may be played, and the markets without an equilibrium."""
        if self._solution == "rationalizable":
            return game.rationalizable(payoffs), None
        allowed, has_none = game.pure(payoffs)
        if self._preference is not None:
            order = self._places(self._preference.order) if isinstance(self._preference, Order) else None
            allowed = np.where(has_none[:, None], allowed, game.preferred(payoffs, allowed, order))
        return allowed, has_none

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """Exact, for two players."""
        alone, effects = self._payoffs(theta, x)
        deviation, correlation = self._shocks.spread(theta)
        game = Game(self.profiles, effects / deviation, np.zeros(1))
        sets, chances = set_probabilities(
            alone / deviation, game.effects, correlation, self._shocks.law, lambda at: self._solved(game, at)[0]
        )
        return self._outcome.sets(sets.allowed, sets.no_equilibrium if self._solution == "pure" else None), chances

    def features(self, theta: Theta, x: Floats, y: Floats) -> Named:
        """How many enter and who, and with three players or more, how unlikely that is at θ."""
        players = list(self.players)
        if isinstance(self._outcome, Number):
            return of_number(y, len(players) * self._outlets)
        if self._outlets > 1:
            return of_outlets(players, y, self._outlets)
        if len(players) == 2:
            return of_two_players(players, y)
        alone, effects = self._payoffs(theta, x)
        deviation, correlation = self._shocks.spread(theta)
        profiles = (y @ 2.0 ** np.arange(len(players))).astype(np.int64)
        unit = deviation * self._shocks.law.deviation
        return of_many_players(players, y, alone / unit, (effects / unit)[profiles], correlation)

    def regressors(self, x: Floats) -> Mapping[str, Floats]:
        """What each constant and slope multiplies in the payoff of each potential entrant."""
        names = dict.fromkeys([*self._constants, *(parameter for parameter, _, _ in self._slopes)])
        rows = self.is_potential(x) > 0
        zeros = dict.fromkeys(self.parameters, 0.0)
        return {name: self._payoffs(zeros | {name: 1.0}, x)[0][rows] for name in names}

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """Constants and slopes from a regression of entry that ignores rivals, rescaled to about a probit's."""
        x = np.vstack([block.covariates for block in blocks])
        y = np.vstack([block.outcomes for block in blocks])
        names = self.regressors(x)
        potential = self.is_potential(x)
        entered = y * potential / potential.sum(axis=1, keepdims=True) if isinstance(self._outcome, Number) else y
        terms = np.column_stack(list(names.values()))
        signs, units = 2 * entered[potential > 0] / self._outlets - 1, np.linalg.norm(terms, axis=0) + 1e-300
        fitted = np.linalg.lstsq(terms / units, signs)[0] / units
        unexplained = max(float(np.var(signs - terms @ fitted)), _LEAST_UNEXPLAINED)
        return dict(zip(names, _PROBIT_SCALE * self._shocks.law.deviation * fitted / unexplained, strict=True))

    def with_covariates(self, covariates: Sequence[Floats]) -> "EntryGame":
        """A copy that knows which covariates are the same for all firms of a market."""
        informed = copy.copy(self)
        if isinstance(self._layout, Long):
            informed._layout = layout = copy.copy(self._layout)
            layout.of_market = layout.market_level(covariates)
        return informed

    def for_estimates(self) -> "EntryGame":
        """A copy whose players take their shocks in alphabetical order."""
        ordered = copy.copy(self)
        ordered._shocks = copy.copy(self._shocks)
        ordered._shocks.order = np.argsort(np.argsort(list(self.players)))
        return ordered

    def instruments(self, x: Floats) -> Named:
        """The covariates, each once. With many players, their means come first: those move the number of entrants."""
        return (self._means_over_players(x) if len(self.players) > 2 else {}) | self._layout.instruments(x)

    def _means_over_players(self, x: Floats) -> dict[str, Floats]:
        """In one block: the mean over potential entrants of each covariate that differs between them."""
        potential = dict(zip(self.players, self.is_potential(x)[0], strict=True))
        places = defaultdict[str, set[int]](set)
        for _, player, column in self._slopes:
            if potential[player] and self._layout.differs_by_player(column):
                places[coefficient_name(column, PLAYER)].add(self.covariates.index(self._layout.name(player, column)))
        return {f"mean {name}": x[:, sorted(own)].mean(axis=1) for name, own in places.items()}

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """A covariate's name stands for every player's value. `COL of P`, or a column of wide data, is one player's."""
        places = defaultdict[str, set[int]](set)
        for _, player, column in self._slopes:
            own = self._layout.name(player, column)
            for name in (column, coefficient_name(column, PLAYER), own):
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
