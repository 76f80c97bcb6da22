"""The two forms of an entry game's data. Each says which column of `x` holds a player's covariate."""

from collections.abc import Mapping, Sequence

import numpy as np

from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.models.long_table import LongTable
from raysearch.models.protocol import Block
from raysearch.support.arrays import Flags, Floats, Ints

PLAYER = "{player}"  # in a column's name, it stands for each player's


def coefficient_name(column: str) -> str:
    """`presence_{player}` and `{player}.presence` both have the coefficient `presence`."""
    if PLAYER not in column:
        return column
    return "_".join(filter(None, (part.strip("_.- ") for part in column.split(PLAYER)))) or "player"


class Wide:
    """A row for each market. Every player is a potential entrant in all of them."""

    def __init__(self, entered: Mapping[str, str], covariates: Mapping[str, Sequence[str]]) -> None:
        """Both are by player."""
        self.outcomes = [column.replace(PLAYER, player) for player, column in entered.items()]
        self.columns = list(dict.fromkeys(self.name(player, c) for player, own in covariates.items() for c in own))

    def name(self, player: str, covariate: str) -> str:
        """Among `columns`."""
        return covariate.replace(PLAYER, player)

    def differs_by_player(self, covariate: str) -> bool:
        """Whether each player has a value of its own."""
        return PLAYER in covariate

    def blocks(self, data: Table) -> list[Block]:
        """One block."""
        data.require_apart(self.outcomes, self.columns)
        entered = np.column_stack([data.flags(column) for column in self.outcomes]).astype(np.float64)
        x, rows = data.matrix(self.columns), np.arange(len(data))
        return [Block("all", x, entered, len(self.outcomes), self.outcomes, rows=rows)]

    @property
    def entry_columns(self) -> list[str]:
        """Of the data."""
        return self.outcomes

    def as_columns(self, x: Floats, entered: Ints) -> dict[str, Ints]:
        """The data's cells for one block's outcomes."""
        return dict(zip(self.outcomes, entered.T, strict=True))

    def is_potential(self, x: Floats) -> Flags:
        """Whether each player can enter, in a shape that broadcasts to (markets, players)."""
        return np.ones((1, len(self.outcomes)), dtype=bool)

    def instruments(self, x: Floats) -> dict[str, Floats]:
        """Every column."""
        return dict(zip(self.columns, x.T, strict=True))


class Long:
    """A row for each market and potential entrant. `x` ends with a flag for each player, and is 0 for absent ones."""

    def __init__(self, market: str, firm: str, entered: str, covariates: Mapping[str, Sequence[str]]) -> None:
        """`covariates` are by player."""
        self._market, self._firm, self._entered, self._covariates = market, firm, entered, covariates
        self.outcomes = list(covariates)
        if templated := [column for own in ([entered], *covariates.values()) for column in own if PLAYER in column]:
            raise InputError(
                f"'{templated[0]}' has {PLAYER} in it, which is for data with a row a market. With model.market and "
                "model.firm, each firm's row holds its own value: name that one column."
            )
        self.columns = list(dict.fromkeys(self.name(player, c) for player, own in covariates.items() for c in own))
        self.columns += [f"{player} is a potential entrant" for player in covariates]
        self.of_market: Sequence[str] = ()  # covariates that `market_level` has found

    def name(self, player: str, covariate: str) -> str:
        """Among `columns`."""
        return f"{covariate} of {player}"

    def differs_by_player(self, covariate: str) -> bool:
        """Whether each player has a value of its own."""
        return covariate not in self.of_market

    def blocks(self, data: Table) -> list[Block]:
        """A block for each set of potential entrants."""
        players, firms = self.outcomes, data.labels(self._firm)
        if (unlisted := ~np.isin(firms, players)).any():
            fix = f"{suggestion(firms[unlisted][0], players)} Correct the name, or add it to model.players."
            data.refuse(unlisted, f"'{self._firm}' is none of the players", fix, self._firm)
        if missing := [player for player in players if player not in firms]:
            raise InputError(f"{data.source} has no row for the player '{missing[0]}'. Remove it from model.players.")
        markets, entered = LongTable(data, [self._market], self._firm, len(players)), data.flags(self._entered)
        values = {column: data.numbers(column) for own in self._covariates.values() for column in own}
        data.require_apart([self._entered], list(values))
        blocks = []
        for present, rows in markets.configurations.items():
            x, y = np.zeros((len(rows), len(self.columns))), np.zeros((len(rows), len(players)))
            for player, own_rows in zip(present, rows.T, strict=True):
                place = players.index(player)
                x[:, place - len(players)], y[:, place] = 1.0, entered[own_rows]
                for column in self._covariates[player]:
                    x[:, self.columns.index(self.name(player, column))] = values[column][own_rows]
            blocks.append(Block("+".join(present), x, y, len(players), players, rows=rows))
        return blocks

    def is_potential(self, x: Floats) -> Flags:
        """Whether each player can enter, as (markets, players)."""
        return x[:, -len(self.outcomes) :] > 0

    @property
    def entry_columns(self) -> list[str]:
        """Of the data."""
        return [self._entered]

    def as_columns(self, x: Floats, entered: Ints) -> dict[str, Ints]:
        """The data's cells for one block's outcomes. Its rows have the potential entrants in alphabetical order."""
        present = sorted(np.compress(self.is_potential(x)[0], self.outcomes).tolist())
        return {self._entered: entered[:, list(map(self.outcomes.index, present))]}

    def _by_covariate(self, x: Floats) -> dict[str, dict[str, Floats]]:
        """In one block: each covariate's values, by potential entrant."""
        found: dict[str, dict[str, Floats]] = {}
        for player in np.compress(self.is_potential(x)[0], self.outcomes).tolist():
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
        found, count = self._by_covariate(x), len(self.outcomes)
        instruments = {column: next(iter(found.pop(column).values())) for column in self.of_market if column in found}
        for column, by_player in found.items():
            instruments |= {self.name(player, column): values for player, values in by_player.items()}
        return instruments | dict(zip(self.columns[-count:], x[:, -count:].T, strict=True))
