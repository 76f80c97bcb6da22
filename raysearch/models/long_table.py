"""Long tables with one row per unit and member (market and firm, chooser and alternative)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.support.arrays import Floats, Ints


class LongTable:
    """`configurations` maps each set of members to its table rows, as (units, members)."""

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
        self.data = data
        units, members = np.column_stack([data.labels(column) for column in unit]), data.labels(member)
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
