"""The exceptions raysearch raises on purpose."""

import difflib
from collections.abc import Iterable

from raysearch.uris import without_credentials


class RaysearchError(Exception):
    """Base class. The message names the cause and the fix.

    Examples:
        >>> try:
        ...     raysearch.load("nowhere")
        ... except raysearch.RaysearchError as error:
        ...     print(type(error).__name__)
        InputError
    """

    def __init__(self, message: str) -> None:
        super().__init__(without_credentials(message))


class InputError(RaysearchError):
    """A job, a data file, an option or a model's output is not usable."""


class ModelError(RaysearchError):
    """A model's own code crashed. The message holds θ and the traceback."""


class NumericalError(RaysearchError):
    """A computation failed at one θ, which is then neither accepted nor rejected."""


class StoreError(RaysearchError):
    """The run folder could not be read or written."""


class ClusterError(RaysearchError):
    """Ray could not be reached, or its workers cannot do the work."""


def suggestion(name: str, choices: Iterable[object]) -> str:
    """A sentence that points from a mistyped name to the likely one, or lists the choices."""
    known = {str(choice).lower(): str(choice) for choice in choices}
    close = difflib.get_close_matches(name.lower(), known, n=1)
    if close:
        return f"Did you mean '{known[close[0]]}'?"
    shown = list(known.values())
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."


def last_line(error: object) -> str:
    """Of an error's message or traceback, where the cause stands."""
    return (str(error).strip() or repr(error)).splitlines()[-1]
