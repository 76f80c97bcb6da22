"""Notes and warnings that go with a result. A paper keeps what they state, and leaves out their advice."""

from collections.abc import Mapping, Sequence
from typing import Any


class Note(str):
    """A statement, followed by any advice on what to do about it.

    Attributes:
        statement: The note without its advice.
    """

    statement: str

    def __new__(cls, statement: str, advice: str = "") -> "Note":
        """Join the two."""
        note = super().__new__(cls, f"{statement} {advice}".strip())
        note.statement = statement
        return note


def statement_of(note: str) -> str:
    """The note without its advice. Plain text has none."""
    return note.statement if isinstance(note, Note) else note


def prefixed(prefix: str, note: str) -> Note:
    """The note after a `prefix`, on one line."""
    statement = statement_of(note)
    advice = note.removeprefix(statement)
    return Note(prefix + " ".join(statement.split()), " ".join(advice.split()))


def stored_warnings(warnings: Sequence[str]) -> dict[str, list[str]]:
    """The entries in which a manifest or an estimate keeps the doubts about its data."""
    return {"data_warnings": list(warnings), "data_statements": list(map(statement_of, warnings))}


def warnings_stored_in(document: Mapping[str, Any]) -> list[str]:
    """The inverse of `stored_warnings`. A warning whose statement was not stored is one as a whole."""
    statements = document.get("data_statements", [])
    notes: list[str] = []
    for warning in document.get("data_warnings", []):
        statement = next(filter(warning.startswith, statements), warning)
        notes.append(Note(statement, warning.removeprefix(statement).strip()))
    return notes
