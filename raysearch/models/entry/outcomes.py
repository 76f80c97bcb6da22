"""What the data show of a profile: each player's entry, or only the number of entrants."""

from collections.abc import Mapping

import numpy as np

from raysearch.models.members import LongTable, MemberTable
from raysearch.models.predictions import Discrete
from raysearch.support.arrays import Flags, Floats, Ints

PLAYER = "{player}"  # in a column's name, it stands for each player's


class ByPlayer:
    """An outcome for each player: whether it enters, or how many outlets it opens."""

    def __init__(self, columns: Mapping[str, str], is_long: bool, profiles: Floats) -> None:
        """`columns` has each player's."""
        self._players = list(columns)
        self._is_long = is_long
        self._profiles = profiles
        self._column_of = {player: column.replace(PLAYER, player) for player, column in columns.items()}
        self.columns = list(self._column_of.values())[: 1 if is_long else None]
        self.names = self._players if is_long else self.columns

    def read(self, markets: MemberTable) -> dict[tuple[str, ...], Floats]:
        """The outcomes of each configuration. They are 0 for a player who is absent."""
        most = int(self._profiles.max())
        values = {name: markets.data.numbers(name) for name in self.columns}
        for name, own in values.items():
            problem = "is neither 0 nor 1"
            fix = "Use 0 and 1, or FALSE and TRUE."
            if most > 1:
                problem = f"is not a whole number from 0 to {most}"
                fix = "Correct it."
            if own.max() > most:
                fix += f" If it counts outlets, set model.outlets = {np.max(list(values.values())):g}."
            markets.data.refuse(~np.isin(own, range(most + 1)), f"'{name}' {problem}", fix, name)
        outcomes = {}
        for present, rows in markets.configurations.items():
            outcomes[present] = np.zeros((len(rows), len(self._players)))
            for player, own_rows in zip(present, rows.T, strict=True):
                outcomes[present][:, self._players.index(player)] = values[self._column_of[player]][own_rows]
        return outcomes

    def as_columns(self, y: Ints, is_potential: Flags) -> dict[str, Ints]:
        """The data's cells for one block's outcomes. Long rows have the potential entrants in alphabetical order."""
        if not self._is_long:
            return dict(zip(self.columns, y.T, strict=True))
        present = sorted(np.compress(is_potential, self._players).tolist())
        return {self.columns[0]: y[:, list(map(self._players.index, present))]}

    def sets(self, profiles: Flags, no_equilibrium: Flags | None) -> Discrete:
        """The outcomes that these sets of profiles show."""
        return Discrete(self._profiles, profiles, no_equilibrium)


class Number:
    """One outcome: the number of entrants, or of the outlets of all players."""

    def __init__(self, column: str, is_long: bool, profiles: Floats) -> None:
        self.columns = self.names = [column]
        self._is_long = is_long
        self._outlets = int(profiles.max())
        self._support = np.arange(profiles.sum(axis=1).max() + 1)
        self._has_number = (profiles.sum(axis=1)[:, None] == self._support).astype(np.float32)

    def read(self, markets: MemberTable) -> dict[tuple[str, ...], Floats]:
        """The outcomes of each configuration."""
        data = markets.data
        (name,) = self.columns
        numbers = data.numbers(name)
        most = np.zeros(len(data))
        data.refuse((numbers < 0) | (numbers % 1 != 0), f"'{name}' is not a whole number from 0", "Correct it.", name)
        fix = f"Raise model.players, or write any number above {self._support[-1]:g} as {self._support[-1]:g}."
        if isinstance(markets, LongTable):
            problem = f"'{name}' varies within a market"
            data.refuse(markets.varies(numbers), problem, "Give the market's number in each of its rows.", name)
            fix = "Give each potential entrant a row."
        for present, rows in markets.configurations.items():
            most[rows] = len(present) * self._outlets
        data.refuse(numbers > most, f"'{name}' is more than all the players together can reach", fix, name)
        return {present: numbers[rows[:, :1]] for present, rows in markets.configurations.items()}

    def as_columns(self, y: Ints, is_potential: Flags) -> dict[str, Ints]:
        """The data's cells for one block's outcomes."""
        return {self.columns[0]: np.repeat(y, is_potential.sum(), axis=1) if self._is_long else y[:, 0]}

    def sets(self, profiles: Flags, no_equilibrium: Flags | None) -> Discrete:
        """The numbers that these sets of profiles show."""
        return Discrete(self._support, profiles @ self._has_number > 0, no_equilibrium)
