"""Reading each row's bracket from the data, and refusing those that the job's rule cannot give."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError
from raysearch.job.table import Table
from raysearch.job.table_errors import TextColumnError
from raysearch.models.bracket.heaps import check_heaps
from raysearch.models.bracket.labels import as_labels, read_labels
from raysearch.models.bracket.reporting import AnyBracket, CutPoints, Reporting, widened_to
from raysearch.models.bracket.scale import Scale
from raysearch.models.predictions import OPEN
from raysearch.support.arrays import Flags, Floats

_IF_MISSING = "Name the columns of a bracket's ends in model.lower and model.upper, or one of labels in model.label."


class Reader(NamedTuple):
    """The job's keys that say where the brackets are, and how they arose."""

    lower: str
    upper: str
    label: str | None  # it takes the place of the two ends
    read_as: Mapping[str, str]
    codes: tuple[float | None, float | None]  # those that are the same for all rows
    rule: Reporting
    scale: Scale

    @property
    def columns(self) -> list[str]:
        """Of the data. One may be both ends."""
        return [self.label] if self.label else list(dict.fromkeys([self.lower, self.upper]))

    def ends(self, data: Table) -> tuple[Floats, Floats]:
        """In the data's units."""
        with data.if_a_column_is_missing(_IF_MISSING):
            if self.label:
                return read_labels(data, self.label, self.read_as, not isinstance(self.rule, AnyBracket))
            try:
                return data.brackets(self.lower, self.upper)
            except TextColumnError as error:
                fix = f'If it gives each row\'s bracket, as in "10 to 20", set model.label = "{error.column}".'
                raise InputError(f"{error.problem} {fix} Otherwise, write numbers in it.") from None

    def outcomes(self, data: Table, lower: Floats, upper: Floats, x: Floats) -> Floats:
        """What these ends stand for under the rule."""
        limits = self.scale.limits(x)
        ends = self.scale.scaled(np.column_stack([lower, upper]), x)
        fix = "A logarithm needs positive values, though a bracket may begin at 0. Use model.log = false."
        data.refuse(ends[:, 1] == -np.inf, "a bracket has no positive value", fix, *self.columns)
        outcomes, impossible = self.rule.outcomes(ends[:, 0], ends[:, 1], limits)
        if isinstance(self.rule, CutPoints) and impossible.any():
            widened = self.scale.scaled(np.column_stack(widened_to(self.scale.stated(x), lower, upper)), x)
            ends = np.where(impossible[:, None], widened, ends)
            outcomes, impossible = self.rule.outcomes(ends[:, 0], ends[:, 1], limits)
        self._check_refusals(data, np.isinf(ends[:, 0]) & np.isinf(ends[:, 1]), impossible)
        data.refuse(
            impossible,
            "a bracket is none that the job's cut points or codes give",
            "Each must end where the next begins. Correct them, or remove those keys to allow any bracket.",
            *self.columns,
        )
        if not isinstance(self.rule, CutPoints):
            is_open = np.abs(self.rule.brackets(outcomes, limits)) == OPEN
            exact = np.where((lower == upper) & ~is_open.any(axis=0), lower, np.nan)
            check_heaps(data, self.columns[0], exact, self.codes, is_open.any(axis=1))
        return outcomes

    def _check_refusals(self, data: Table, declines: Flags, impossible: Flags) -> None:
        fix = "Remove the codes, and leave the outer end of a censored value empty. Any bracket is then allowed."
        if isinstance(self.rule, CutPoints):
            fix = "Set model.nonresponse = true. It lets anyone decline, for reasons that may depend on the value."
        counted = f"{declines.sum():,} of {len(data):,} rows give no answer"
        data.refuse(declines & impossible, counted, fix, *self.columns)
        if declines.any():
            data.add_note(f"{data.source}: {counted}. They are kept, and their values may be any.")

    def as_columns(self, y: Floats, x: Floats) -> dict[str, np.ndarray]:
        """The data's cells for these outcomes. An open end is empty, or where one column has both, the code."""
        ends = np.column_stack(self.rule.brackets(y, self.scale.limits(x)))
        if self.lower == self.upper and not self.label:
            ends[:] = np.where(ends[:, :1] <= -OPEN, ends[:, 1:], ends[:, :1])
        lower, upper = np.where(np.abs(ends) >= OPEN, np.copysign(np.inf, ends), self.scale.unscaled(ends, x)).T
        if self.label:
            return {self.label: as_labels(lower, upper)}
        return {name: np.where(np.isinf(own), np.nan, own) for name, own in ((self.lower, lower), (self.upper, upper))}
