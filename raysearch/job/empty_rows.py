"""Rows of text or of a sheet with nothing in them. Each is layout, or an observation such as a refusal to answer."""

from dataclasses import dataclass, field

from raysearch.job.flaws import in_rows
from raysearch.support.notes import Note

IF_NO_OBSERVATIONS = 'If empty rows are not observations, set data.empty_rows = "skip".'
_IF_OBSERVATIONS = 'If they are observations, write NA in their cells, or set data.empty_rows = "keep".'


@dataclass
class EmptyRows:
    """The numbers of the empty rows below a header, by how much they look like observations."""

    likely: list[int] = field(default_factory=list)  # they have their cells, and the table goes on below them
    unlikely: list[int] = field(default_factory=list)  # such as those at its end
    layout: list[int] = field(default_factory=list)
    admitted: list[int] = field(default_factory=list)  # likely rows that have joined the table
    in_sheet: bool = False  # where an empty row cannot be told from a blank line

    @property
    def passed_over(self) -> int:
        """How many are not in the table."""
        return len(self.likely) + len(self.unlikely) + len(self.layout)

    def doubts(self) -> list[Note]:
        """What to tell the user of a model for which an empty row is an observation."""
        found = []
        if left_out := sorted(self.likely + self.unlikely):
            doubt = "empty rows were passed over, though the model could read them as giving no answer"
            found.append(Note(f"{doubt}{in_rows(left_out)}.", f"{_IF_OBSERVATIONS} {IF_NO_OBSERVATIONS}"))
        if self.admitted and self.in_sheet:
            doubt = "empty rows were read as observations that give no answer"
            advice = "If they are, write NA in their cells, since a sheet may lose those at its end."
            found.append(Note(f"{doubt}{in_rows(self.admitted)}.", f"{advice} {IF_NO_OBSERVATIONS}"))
        return found
