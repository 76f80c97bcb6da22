"""What runs inside an actor, and what a pool tells the dispatcher. Nothing here imports Ray."""

import os
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from threadpoolctl import threadpool_limits

from raysearch.errors import RaysearchError


class Recipe(Protocol):
    def build(self) -> Any: ...


class Failure(NamedTuple):
    """A task that would fail the same way again."""

    message: str


class Lost(NamedTuple):
    """A task whose worker went away. `blameless` means that its whole node did."""

    message: str
    blameless: bool = False


class Reply(NamedTuple):
    worker: int
    tag: Any
    value: Any  # or a Failure, or Lost
    seconds: float  # of CPU


class Pool(Protocol):
    idle: list[int]

    def want(self, workers: int) -> None:
        """Say how many workers could be kept busy."""

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None: ...

    def replies(self, timeout: float) -> list[Reply]:
        """Wait for something to happen. Workers that replied are idle again."""


class Worker:
    def set_up(self, recipe: Recipe, home: str | None = None) -> None:
        if home is not None:
            os.environ["HOME"] = home  # embedded Ray runs under a temporary one
        self.state = recipe.build()
        threadpool_limits(1)

    def run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
        began = time.process_time()
        try:
            value = function(self.state, *arguments)
        except RaysearchError as error:
            value = Failure(str(error))
        except MemoryError:
            value = Lost("The worker ran out of memory.")
        except Exception:
            value = Failure(traceback.format_exc())
        return value, time.process_time() - began
