"""Data on units that have members: markets and their firms, or choices and their alternatives.

A *long* table has a row for each unit and member. A *wide* one has a row for each unit, and a placeholder such as
`{player}` in a column's name stands for each member's. Models read both through `MemberTable`.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.job.terms import columns_in, parse_term, renamed
from raysearch.support.arrays import Floats, Ints


def coefficient_name(column: str, placeholder: str) -> str:
    """`presence_{player}` and `{player}.presence` both have the coefficient `presence`, also in a term."""
    if placeholder not in column:
        return column
    if parse_term(column):
        return renamed(column, lambda name: coefficient_name(name, placeholder))
    return "_".join(filter(None, (part.strip("_.- ") for part in column.split(placeholder)))) or placeholder[1:-1]


def members_named_in(data: Table, columns: Sequence[str], placeholder: str) -> list[str]:
    """The members for which the table has any of these columns. It reads the header alone."""
    columns = [*columns, *(name for column in columns for name in columns_in(column))]
    patterns = ["(.+)".join(map(re.escape, column.split(placeholder))) for column in columns if placeholder in column]
    matches = (re.fullmatch(own, str(name).strip(), re.IGNORECASE) for own in patterns for name in data.frame.columns)
    return sorted({match[1].casefold(): match[1] for match in matches if match}.values())


class MemberTable:
    """`configurations` maps each set of members to the rows that hold their values, as (units, members)."""

    configurations: dict[tuple[str, ...], Ints]
    unit_columns: Sequence[str] = ()  # those that name a unit

    def __init__(self, data: Table) -> None:
        self.data = data
        self._numbers: dict[str, Floats] = {}

    def column(self, name: str, member: str) -> str:
        """The column that holds a member's value."""
        return name

    def numbers(self, name: str, member: str) -> Floats:
        """That column, for all rows of the table."""
        if (column := self.column(name, member)) not in self._numbers:
            self._numbers[column] = self.data.numbers(column)
        return self._numbers[column]

    def by_member(self, name: str, members: tuple[str, ...]) -> Floats:
        """One configuration's values, as (units, members)."""
        pairs = zip(members, self.configurations[members].T, strict=True)
        return np.column_stack([self.numbers(name, member)[rows] for member, rows in pairs])

    def rows(self, members: tuple[str, ...]) -> Ints:
        """One configuration's `Block.rows`."""
        return self.configurations[members]


class WideTable(MemberTable):
    """Every unit has all the members."""

    def __init__(self, data: Table, members: Sequence[str], placeholder: str) -> None:
        super().__init__(data)
        self._placeholder = placeholder
        rows = np.broadcast_to(np.arange(len(data))[:, None], (len(data), len(members)))
        self.configurations = {tuple(members): rows}

    def column(self, name: str, member: str) -> str:
        """With the member's name in place of the placeholder."""
        return name.replace(self._placeholder, member)

    def rows(self, members: tuple[str, ...]) -> Ints:
        """One for each unit."""
        return np.arange(len(self.data))


class LongTable(MemberTable):
    """Units may differ in their members, who are in alphabetical order."""

    def __init__(
        self,
        data: Table,
        unit: Sequence[str],
        member: str,
        most_members: int,
        bytes_per_subset: int = 0,
        if_repeated: str = "Keep one row for each pair.",
    ) -> None:
        """The columns in `unit` together name a unit. `if_repeated` is the advice for a member with two rows in one."""
        super().__init__(data)
        self.unit_columns = unit
        units = np.column_stack([data.labels(column) for column in unit])
        members = data.labels(member)
        self.unit_of = np.unique(units, axis=0, return_inverse=True)[1].ravel()
        unit_name = " and ".join(f"'{column}'" for column in unit)
        names, member_of = np.unique(members, return_inverse=True)
        folded = pd.Series(names).str.casefold()
        data.refuse(
            np.isin(members, names[folded.duplicated(keep=False)]),
            f"'{member}' has names that differ only in letter case",
            "Spell each name one way.",
            member,
        )
        data.refuse(
            pd.Series(self.unit_of * len(names) + member_of).duplicated(keep=False).to_numpy(),
            f"the same {unit_name} and '{member}' appear more than once",
            if_repeated,
            *unit,
            member,
        )
        counts = np.bincount(self.unit_of)
        if (most := int(counts.max())) > most_members:
            need = (
                f" Its 2^{most} profiles would need {_gigabytes(most, bytes_per_subset)}." if bytes_per_subset else ""
            )
            raise InputError(
                f"{data.source}: {unit_name} {', '.join(units[self.unit_of == counts.argmax()][0])} has {most} values "
                f"of '{member}', and the limit is {most_members}.{need} Pool the smaller ones."
            )
        grouped: dict[tuple[str, ...], list[Ints]] = defaultdict(list)
        for rows in np.split(np.lexsort((member_of, self.unit_of)), np.cumsum(counts)[:-1]):
            grouped[tuple(members[rows].tolist())].append(rows)
        self.configurations = {key: np.array(grouped[key]) for key in sorted(grouped)}

    def total(self, values: Floats) -> Floats:
        """For each row, the sum over its unit."""
        return np.bincount(self.unit_of, weights=values).astype(np.float64)[self.unit_of]

    def varies(self, values: Floats) -> np.ndarray:
        """For each row, whether the values differ within its unit."""
        return pd.Series(values).groupby(self.unit_of).transform("nunique").to_numpy() > 1


def _gigabytes(members: int, bytes_per_subset: int) -> str:
    return f"{2.0 ** min(members, 900) * members * bytes_per_subset / 1e9:.3g} GB for each such unit"
