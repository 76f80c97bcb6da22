"""The refusals of a table to which a model or a job can add better advice."""

from typing import Any

from raysearch.errors import InputError
from raysearch.support.arrays import Flags


class MissingColumnError(InputError):
    """A table has no column of the name asked for."""


class _DetailedError(InputError):
    def __reduce__(self) -> tuple[Any, ...]:
        """Another process needs only the message."""
        return InputError, self.args


class MissingValueError(_DetailedError):
    """Some `rows` of a column are empty."""

    def __init__(self, message: str, rows: Flags) -> None:
        super().__init__(message)
        self.rows = rows


class TextColumnError(_DetailedError):
    """A `column` that should hold numbers is mostly text."""

    def __init__(self, column: str, problem: str, advice: str) -> None:
        super().__init__(f"{problem} {advice}")
        self.column = column
        self.problem = problem
