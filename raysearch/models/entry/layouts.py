"""The two forms of an entry game's data. Each says which column of `x` holds a player's covariate."""

from collections.abc import Mapping, Sequence

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.entry.outcomes import PLAYER
from raysearch.models.members import LongTable, MemberTable, WideTable
from raysearch.support.arrays import Flags, Floats


class Layout:
    """`columns` names those of `x`, and `sources` those of the data that they come from."""

    market: str | None = None  # the column that joins a market's rows
    firm: str | None = None
    advice: str  # for a table that lacks a column

    def __init__(self, covariates: Mapping[str, Sequence[str]]) -> None:
        """`covariates` are by player."""
        self._covariates = covariates
        self._players = list(covariates)
        pairs = [(player, column) for player, own in covariates.items() for column in own]
        self.columns = list(dict.fromkeys(self.name(*pair) for pair in pairs))
        self.sources = list(dict.fromkeys(column.replace(PLAYER, player) for player, column in pairs))

    def name(self, player: str, covariate: str) -> str:
        """Among `columns`."""
        raise NotImplementedError

    def covariates(self, markets: MemberTable, present: tuple[str, ...]) -> Floats:
        """The `x` of the markets that have these potential entrants."""
        rows = markets.configurations[present]
        x = np.zeros((len(rows), len(self.columns)))
        for player, own_rows in zip(present, rows.T, strict=True):
            for column in self._covariates[player]:
                x[:, self.columns.index(self.name(player, column))] = markets.numbers(column, player)[own_rows]
        return x


class Wide(Layout):
    """A row for each market. Every player is a potential entrant in all of them."""

    advice = (
        f'With a row a market, a name has {PLAYER} where each player\'s goes, as in model.entered = "in_{PLAYER}". '
        "With a row for each market and firm, name those columns in model.market and model.firm. If only the number "
        "of entrants is seen, name its column in model.number."
    )

    def name(self, player: str, covariate: str) -> str:
        """Among `columns`."""
        return covariate.replace(PLAYER, player)

    def differs_by_player(self, covariate: str) -> bool:
        """Whether each player has a value of its own."""
        return PLAYER in covariate

    def markets(self, data: Table) -> WideTable:
        """The data, by market and player."""
        return WideTable(data, self._players, PLAYER)

    def block_name(self, present: Sequence[str]) -> str:
        """There is one block."""
        return "all"

    def is_potential(self, x: Floats) -> Flags:
        """Whether each player can enter, in a shape that broadcasts to (markets, players)."""
        return np.ones((1, len(self._players)), dtype=bool)

    def instruments(self, x: Floats) -> dict[str, Floats]:
        """Every column."""
        return dict(zip(self.columns, x.T, strict=True))


class Long(Layout):
    """A row for each market and potential entrant. `x` ends with a flag for each player, and is 0 for absent ones."""

    market: str
    firm: str
    advice = (
        "With a row for each market and firm, name the columns in model.market, model.firm and model.entered. With a "
        "row a market, remove model.market and model.firm."
    )

    def __init__(self, market: str, firm: str, covariates: Mapping[str, Sequence[str]]) -> None:
        super().__init__(covariates)
        self.market = market
        self.firm = firm
        self.columns += [f"{player} is a potential entrant" for player in covariates]
        self.of_market: Sequence[str] = ()  # covariates that `market_level` has found

    def name(self, player: str, covariate: str) -> str:
        """Among `columns`."""
        return f"{covariate} of {player}"

    def differs_by_player(self, covariate: str) -> bool:
        """Whether each player has a value of its own."""
        return covariate not in self.of_market

    def markets(self, data: Table) -> LongTable:
        """The data, by market and player."""
        players = self._players
        firms = data.labels(self.firm)
        if (unlisted := ~np.isin(firms, players)).any():
            fix = f"{suggestion(firms[unlisted][0], players)} Correct the name, or add it to model.players."
            data.refuse(unlisted, f"'{self.firm}' is none of the players", fix, self.firm)
        if missing := [player for player in players if player not in firms]:
            raise InputError(f"{data.source} has no row for the player '{missing[0]}'. Remove it from model.players.")
        return LongTable(data, [self.market], self.firm, len(players))

    def block_name(self, present: Sequence[str]) -> str:
        """There is a block for each set of potential entrants."""
        return "+".join(present)

    def covariates(self, markets: MemberTable, present: tuple[str, ...]) -> Floats:
        """With the flags."""
        x = super().covariates(markets, present)
        x[:, -len(self._players) :] = np.isin(self._players, present)
        return x

    def is_potential(self, x: Floats) -> Flags:
        """Whether each player can enter, as (markets, players)."""
        return x[:, -len(self._players) :] > 0

    def _by_covariate(self, x: Floats) -> dict[str, dict[str, Floats]]:
        """In one block: each covariate's values, by potential entrant."""
        found: dict[str, dict[str, Floats]] = {}
        for player in np.compress(self.is_potential(x)[0], self._players).tolist():
            for column in self._covariates[player]:
                found.setdefault(column, {})[player] = x[:, self.columns.index(self.name(player, column))]
        return found

    def market_level(self, blocks: Sequence[Floats]) -> list[str]:
        """The covariates that are the same for all firms of a market."""
        varies: dict[str, bool] = {}
        for x in blocks:
            for column, by_player in self._by_covariate(x).items():
                varies[column] = varies.get(column, False) or bool(np.ptp(list(by_player.values()), axis=0).any())
        return [column for column, differs in varies.items() if not differs]

    def instruments(self, x: Floats) -> dict[str, Floats]:
        """A market's covariates once each, then the firms' own, and who the potential entrants are."""
        found = self._by_covariate(x)
        count = len(self._players)
        instruments = {column: next(iter(found.pop(column).values())) for column in self.of_market if column in found}
        for column, by_player in found.items():
            instruments |= {self.name(player, column): values for player, values in by_player.items()}
        return instruments | dict(zip(self.columns[-count:], x[:, -count:].T, strict=True))
