"""The measures of games: who enters, how many, and for airlines what that is worth."""

from collections.abc import Sequence

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.models.airline import Airline
from raysearch.models.airline.markets import NEW_SHOCKS, Markets, shocks_behind
from raysearch.models.entry import EntryGame
from raysearch.models.predictions import Listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.restructuring import Restructuring
from raysearch.models.view import Law
from raysearch.quantities.measures.outcomes import SHARE, Limits, Measures
from raysearch.support.arrays import Floats, Ints

_SERVED = "markets served"
_TOTALS = ("passengers", "profits", "consumer surplus")  # of a market, in the order that `Markets` gives them
_POSITIVE: Limits = (0.0, np.inf)


def _with_entrants(number: int) -> str:
    return f"{number} entrant{'' if number == 1 else 's'}"


class _OfGames(Measures):
    """A player's measure is its entry, over the markets that it can enter. Merging players have one together."""

    _outlets = 1
    _shows_players = True

    def _name_game(self, most_players: int) -> None:
        merge = self._restructuring.merge
        self._firms = {player: "+".join(merge) if player in merge else player for player in self.players}
        if self._shows_players:
            self.usual = dict.fromkeys(self._firms.values(), (0.0, float(self._outlets)))
        if merge and self._outlets > 1 and self._shows_players:
            self.usual["+".join(merge)] = 0.0, float(self._outlets * len(merge))
        most = most_players * self._outlets
        self.usual |= {"entrants": (0.0, float(most)), _SERVED: SHARE}
        self.structures = self._numbers = list(map(_with_entrants, range(most + 1)))

    @property
    def limits(self) -> dict[str, Limits]:
        return super().limits | dict.fromkeys(self._numbers, SHARE)

    @property
    def of_effects(self) -> list[str]:
        return [name for name in super().of_effects if name != _SERVED]

    @property
    def of_goodness(self) -> list[str]:
        return [name for name in super().of_goodness if name not in (_SERVED, *_TOTALS[1:])]

    def _by_firm(self, players: Sequence[str], entered: Floats) -> dict[str, Floats]:
        """Two parts that both enter are one firm that does."""
        found: dict[str, Floats] = {}
        for player, own in zip(players, entered.T, strict=True):
            firm = self._firms[player]
            together = np.add if self._outlets > 1 else np.maximum
            found[firm] = together(found[firm], own) if firm in found else own
        return found

    def _of_entrants(self, entrants: Floats) -> dict[str, Floats]:
        by_number = {name: entrants == number for number, name in enumerate(self._numbers)}
        return {"entrants": entrants, _SERVED: entrants > 0} | by_number  # type: ignore[return-value]

    def _identities(self, players: Sequence[str], entered: Floats) -> Ints:
        firms = self._by_firm(players, entered).values()
        base = self._outlets * max(len(self._restructuring.merge), 1) + 1
        return np.sum([own * base**place for place, own in enumerate(firms)], axis=0).astype(np.int64)

    def require_players(self, name: str) -> None:
        remove, merge, _ = self._restructuring
        named = [*remove, *merge]
        for player in named:
            if player not in self.players:
                raise InputError(f"{name} names '{player}', which is no player. {suggestion(player, self.players)}")
            if named.count(player) > 1:
                raise InputError(f"{name} names '{player}' twice in `remove` and `merge`. Name it once.")
        if len(merge) == 1:
            raise InputError(f"{name} merges '{merge[0]}' with nobody. List two players or more.")


class OfEntry(_OfGames):
    """With two players, the structures say who enters. With more, they say how many do."""

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        game = self._law.model
        assert isinstance(game, EntryGame)
        self._game = game
        self.players = list(game.players)
        self._outlets = int(game.profiles.max())
        self._shows_players = game.shows_players
        self._name_game(len(self.players))
        self._names_monopolists = game.shows_players and len(game.profiles) == 4
        if self._names_monopolists:
            self.structures = [self._numbers[0], *(f"only {player}" for player in self.players), self._numbers[2]]

    @property
    def of_goodness(self) -> list[str]:
        """Equilibria mostly agree on the number of entrants, so that comes first."""
        return list(dict.fromkeys([*self._numbers, *super().of_goodness]))

    def players_in(self, block: Block) -> Sequence[str]:
        """Its potential entrants."""
        return np.compress(self._game.is_potential(block.covariates[:1])[0], self.players).tolist()

    def idle_parameters(self, block: Block) -> Sequence[str]:
        """The rival effects that need a player whom this block lacks."""
        return self._game.idle_rival_effects(self.players_in(block))

    def law(self, block: Block, is_restructured: bool) -> Law:
        """The game's, with any players removed or merged."""
        return Law(self._game.restructured(self._restructuring)) if is_restructured else self._law

    def values(self, block: Block, y: Floats) -> dict[str, Floats]:
        """Of the measures that this block has."""
        found = self._of_entrants(y.sum(axis=1))
        if self._shows_players:
            present = self.players_in(block)
            found |= self._by_firm(present, y[:, np.isin(self.players, present)])
        if self._names_monopolists:
            found |= {
                f"only {player}": own * (y.sum(axis=1) == 1) for player, own in zip(self.players, y.T, strict=True)
            }
        return found

    def identities(self, block: Block, y: Floats) -> Ints | None:
        """An equilibrium is who enters."""
        return self._identities(self.players, y) if self._shows_players else None

    def require_players(self, name: str) -> None:
        """Refuse a removal or a merger that this game cannot have."""
        super().require_players(name)
        if self._restructuring.merged == "new":
            raise InputError(f'{name}: only an airline can draw new shocks. Give merged = "best" or "mean".')


class OfAirlines(_OfGames):
    """Passengers, profits and surplus are a market's totals. Its fare is the mean over its passengers."""

    def _name_measures(self, blocks: Sequence[Block]) -> None:
        airline = self._law.model
        assert isinstance(airline, Airline)
        self._airline = airline
        self.players = sorted({firm for block in blocks for firm in self.players_in(block)})
        self._name_game(max(len(self.players_in(block)) for block in blocks))
        self.usual |= {"fare": _POSITIVE} | dict.fromkeys(_TOTALS, _POSITIVE)
        self.usual["profits"] = -np.inf, np.inf  # a market without an equilibrium can make a loss
        self.new_shocks = NEW_SHOCKS * (self._restructuring.merged == "new")

    def players_in(self, block: Block) -> Sequence[str]:
        """Its potential entrants."""
        return [name.removeprefix("entered ") for name in block.outcome_names[: len(block.outcome_names) // 3]]

    def law(self, block: Block, is_restructured: bool) -> Law:
        """That of the block's `Markets`."""
        restructuring = self._restructuring if is_restructured else Restructuring()
        return self._law.of_a_copy(Markets(self._airline, self.players_in(block), restructuring))

    def width(self, block: Block) -> int:
        """With the totals."""
        return block.outcomes.shape[1] + len(_TOTALS)

    def values(self, block: Block, y: Floats) -> dict[str, Floats]:
        """Of the measures that this block has."""
        firms = self.players_in(block)
        entered, shares, prices = np.split(y[:, : -len(_TOTALS)], 3, axis=1)
        ones = np.ones(len(firms))
        with np.errstate(invalid="ignore"):
            fare = (shares * prices) @ ones / (shares @ ones) * self._airline.price_unit
        totals = dict(zip(_TOTALS, y[:, -len(_TOTALS) :].T, strict=True))
        return self._by_firm(firms, entered) | self._of_entrants(entered @ ones) | {"fare": fare} | totals

    def discrete_part(self, block: Block, y: Floats) -> Ints:
        """Who enters."""
        count = len(self.players_in(block))
        return (y[:, :count] @ 2.0 ** np.arange(count)).astype(np.int64)

    def identities(self, block: Block, y: Floats) -> Ints:
        """An equilibrium is who enters."""
        firms = self.players_in(block)
        return self._identities(firms, y[:, : len(firms)])

    def observed(self, block: Block) -> Listed:
        """The data show neither profits nor surplus."""
        passengers = block.covariates[:, 0] * np.split(block.outcomes, 3, axis=1)[1].sum(axis=1)
        unseen = np.full((len(block), len(_TOTALS) - 1), np.nan)
        return Listed(np.column_stack([block.outcomes, passengers, unseen]), np.arange(len(block) + 1))

    def shocks_behind(self, theta: Theta, x: Floats, y: Floats, shocks: Floats) -> Floats:
        """An entrant's share and price reveal its shocks of demand and of marginal cost."""
        return shocks_behind(self._airline, theta, x, y, shocks)
