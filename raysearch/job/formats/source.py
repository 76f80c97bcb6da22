"""What a format's reader is given, and what it returns."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from raysearch.errors import InputError
from raysearch.job.settings import DataSettings
from raysearch.job.table import Table

Tables = dict[str, Callable[[], Table]]  # by sheet or object; "" where the format holds only one


class Source(NamedTuple):
    """A file's unpacked content, its name for messages, and the job's `[data]`."""

    content: bytes
    name: str
    settings: DataSettings

    def library(self, module: str, kind: str) -> ModuleType:
        """An optional library that this file needs, being of this `kind`."""
        try:
            return importlib.import_module(module)
        except ImportError:
            raise InputError(
                f"{self.name} is {kind}, and reading that needs a further package. Run `pip install {module}`, or "
                "save the data as CSV."
            ) from None
