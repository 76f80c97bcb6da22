"""The two forms of data on choices. Each finds the menus, and what was chosen from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysearch.errors import InputError, suggestion
from raysearch.job.table import Table
from raysearch.job.table_errors import MissingColumnError
from raysearch.models.members import LongTable, MemberTable, WideTable, members_named_in
from raysearch.support.arrays import Floats

ALTERNATIVE = "{alternative}"  # in a column's name, it stands for each alternative's
MOST_ALTERNATIVES = 64
OUTSIDE = "the outside option"
_IF_REPEATED = "If an individual makes several choices, name the column that tells them apart in model.task."


@dataclass(frozen=True)
class Layout:
    """The job's keys that name columns and alternatives."""

    attributes: Sequence[str]
    chosen: str
    individual: str | None
    alternative: str
    task: str | None
    alternatives: Sequence[str]  # empty unless the job lists them
    outside: str | None  # the outside option's name, if there is one

    @property
    def person(self) -> str:
        """The column that says who chose."""
        return self.individual or "individual"

    @property
    def choice(self) -> list[str]:
        """The columns that together name one choice."""
        return [self.person] if self.task is None else [self.person, self.task]

    def _check_totals(self, data: Table, totals: Floats, *shown: str) -> None:
        """`totals` has, for each row, how many alternatives its choice marks."""
        fix = f"Set '{self.chosen}' to 1 for one alternative of each choice. {_IF_REPEATED}"
        data.refuse(totals > 1, "an individual chose more than one alternative", fix, *shown)
        fix = f"If that is allowed, set model.outside_option = true. Otherwise set '{self.chosen}' to 1 for one."
        data.refuse((totals == 0) & (self.outside is None), "an individual chose no alternative", fix, *shown)


class Long(Layout):
    """A row for each choice and alternative on offer."""

    advice = (
        "With a row for each individual and alternative, name those columns in model.individual and model.alternative. "
        f"With a row a choice, an attribute's name has {ALTERNATIVE} where each alternative's goes, as in "
        f'model.attributes = ["price_{ALTERNATIVE}"].'
    )

    def read(self, data: Table) -> tuple[MemberTable, dict[tuple[str, ...], Floats]]:
        """The menus, and for each set of alternatives which one is chosen, as (choices, alternatives)."""
        most = MOST_ALTERNATIVES - (self.outside is not None)
        advice = f"Keep one row for each. {_IF_REPEATED}"
        menus = LongTable(data, self.choice, self.alternative, most, if_repeated=advice)
        if self.alternatives:
            unlisted = ~np.isin(data.labels(self.alternative), self.alternatives)
            fix = "Add it to model.alternatives."
            data.refuse(unlisted, f"'{self.alternative}' is none of the alternatives", fix, self.alternative)
        data.require_apart([self.chosen], self.attributes)
        chosen = data.flags(self.chosen).astype(np.float64)
        self._check_totals(data, menus.total(chosen), *self.choice)
        return menus, {names: chosen[rows] for names, rows in menus.configurations.items()}

    def incomplete_rows(self, data: Table) -> np.ndarray:
        """All rows of the individuals who lack an attribute anywhere."""
        return data.incomplete(self.attributes, self.person)

    def blank(self, data: Table) -> dict[str, ArrayLike]:
        """Everybody chooses the first alternative."""
        choices = pd.DataFrame({column: data.labels(column) for column in self.choice})
        return {self.chosen: (~choices.duplicated()).to_numpy(np.int64)}

    def as_columns(self, names: Sequence[str], chosen: Floats) -> dict[str, ArrayLike]:
        """1 for the chosen alternative. The outside option has no row."""
        return {self.chosen: chosen.astype(np.int64)}


class Wide(Layout):
    """A row for each choice. One column names what was chosen, or each alternative has a column of 0 and 1."""

    advice = (
        "With a row a choice, name the column that says what was chosen in model.chosen, and list the alternatives in "
        f"model.alternatives if the columns' names do not show them. With a row for each individual and alternative, "
        f"remove {ALTERNATIVE} from the names."
    )

    def _names(self, data: Table) -> list[str]:
        """They come from the job or the header, and never from what was chosen."""
        names = sorted(self.alternatives) or members_named_in(data, self.attributes, ALTERNATIVE)
        if not names:
            raise MissingColumnError(f"{data.source} has no columns like '{', '.join(self.attributes)}'.")
        if len(names) > (most := MOST_ALTERNATIVES - (self.outside is not None)):
            raise InputError(f"There are {len(names)} alternatives, and the limit is {most}. Pool the smaller ones.")
        return names

    def _columns(self, templates: Sequence[str], names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(template.replace(ALTERNATIVE, name) for template in templates for name in names))

    def read(self, data: Table) -> tuple[MemberTable, dict[tuple[str, ...], Floats]]:
        """The menus, and which alternative is chosen, as (choices, alternatives)."""
        names = self._names(data)
        outcomes = self._columns([self.chosen], names)
        data.require_apart(outcomes, self._columns(self.attributes, names))
        if self.individual or self.task:
            repeats = pd.DataFrame({column: data.labels(column) for column in self.choice}).duplicated(keep=False)
            data.refuse(repeats.to_numpy(), "one choice has several rows", _IF_REPEATED, *self.choice)
        if ALTERNATIVE in self.chosen:
            chosen = np.column_stack([data.flags(column) for column in outcomes]).astype(np.float64)
            self._check_totals(data, chosen.sum(axis=1), *outcomes)
        else:
            chosen = self._named(data, names)
        if not self.alternatives:
            data.add_note(f"{data.source}: the columns' names give the alternatives {', '.join(names)}.")
            for name in np.compress(~chosen.any(axis=0), names):
                fix = "If that is no alternative, list those in model.alternatives."
                data.add_warning(f"Nobody chose '{name}'.", fix)
        return WideTable(data, names, ALTERNATIVE), {tuple(names): chosen}

    def _named(self, data: Table, names: Sequence[str]) -> Floats:
        data.name_by_codes_if_needed(self.chosen, names[0])
        labels = data.labels(self.chosen)
        allowed = np.char.lower([*names, *([] if self.outside is None else [self.outside])])
        chosen = np.char.lower(labels)[:, None] == allowed
        if (unknown := ~chosen.any(axis=1)).any():
            fix = (
                f"{suggestion(labels[unknown][0], names)} If it means that nothing was chosen, set "
                f'model.outside_option = true and model.outside_name = "{labels[unknown][0]}".'
            )
            data.refuse(unknown, f"'{self.chosen}' is none of the alternatives", fix, self.chosen)
        return chosen[:, : len(names)].astype(np.float64)

    def incomplete_rows(self, data: Table) -> np.ndarray:
        """All rows of the individuals who lack an attribute anywhere."""
        return data.incomplete(self._columns(self.attributes, self._names(data)), self.task and self.person)

    def blank(self, data: Table) -> dict[str, ArrayLike]:
        """Everybody chooses the first alternative."""
        names = self._names(data)
        return self.as_columns(names, np.tile(np.eye(len(names))[0], (len(data), 1)))

    def as_columns(self, names: Sequence[str], chosen: Floats) -> dict[str, ArrayLike]:
        """The name of what was chosen, or a column for each alternative."""
        if ALTERNATIVE in self.chosen:
            return dict(zip(self._columns([self.chosen], names), chosen.T.astype(np.int64), strict=True))
        places = np.where(chosen.any(axis=1), chosen.argmax(axis=1), len(names))
        return {self.chosen: np.array([*names, self.outside], dtype=object)[places]}
