"""What a reader knows to be wrong with one column. It matters only if the model reads that column."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from raysearch.errors import last_line

SHOWN_ROWS = 6


class Flaw(NamedTuple):
    """A predicate for the column's name, a sentence on the fix, and the rows if it is only in some."""

    problem: str
    fix: str
    rows: Sequence[int] = ()
    is_certain: bool = True  # otherwise it gives a warning


Flaws = Mapping[int, Sequence[Flaw]]  # by the column's place
NESTED = Flaw("holds lists or several columns, and not one value a row", "Give each value a column of its own.")


def unconvertible(error: Exception) -> Flaw:
    """The flaw of a column whose cells raise this error."""
    return Flaw(f"cannot be read ({last_line(error)})", "Save it as plain numbers or text.")


def in_rows(rows: Sequence[object], count: int | None = None) -> str:
    """The phrase that cites these rows, or the first of `count` rows."""
    rest = (count or len(rows)) - SHOWN_ROWS
    more = f"; and {rest:,} more" if rest > 0 else ""
    return f", in {'; '.join(f'row {row}' for row in rows[:SHOWN_ROWS])}{more}" if len(rows) else ""
