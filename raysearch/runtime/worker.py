"""What runs inside an actor, and what a pool tells the executor. Nothing here imports Ray."""

import math
import os
import pickle
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from threadpoolctl import threadpool_limits

from raysearch.errors import ModelError, NumericalError, RaysearchError

_MACHINE_ERRORS = (OSError, EOFError, ImportError, pickle.UnpicklingError)


class Recipe(Protocol):
    """Plain data from which a worker builds its state."""

    def build(self) -> Any:
        """The state that each task is given."""


class Workload(NamedTuple):
    """What a command's tasks run on. The first two are called only if they are needed."""

    state: Callable[[], Any]  # for this process
    recipe: Callable[[], Recipe]  # for Ray's workers
    worker_bytes: int
    give_up_after: float = math.inf  # seconds that one task may take


class Failure(NamedTuple):
    """A task that would fail the same way again: at its θ, or with `of_machine` at any."""

    message: str
    of_machine: bool = False
    kind: type[RaysearchError] = NumericalError

    @classmethod
    def of(cls, error: RaysearchError) -> "Failure":
        """The failure that this error means."""
        return cls(str(error), kind=ModelError if isinstance(error, ModelError) else NumericalError)

    def as_error(self) -> RaysearchError:
        """For a command that cannot go on without the task."""
        return self.kind(self.message)


class Lost(NamedTuple):
    """A task whose worker went away. `blameless` means that its whole node did, and `faulty` that it was let go."""

    message: str
    blameless: bool = False
    faulty: bool = False
    kind: type[RaysearchError] = NumericalError


class Reply(NamedTuple):
    """A worker's answer to one task."""

    worker: int
    tag: Any
    value: Any  # or a Failure, or Lost
    seconds: float  # of CPU


class Pool(Protocol):
    """Workers, known by number. The executor takes one from `idle` before it submits to it."""

    idle: list[int]
    nodes_used: set[str]

    def __len__(self) -> int:
        """How many workers have started."""

    def want(self, workers: int) -> None:
        """Say how many workers could be kept busy."""

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None:
        """Give a worker a task, whose reply carries the `tag`."""

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call on every worker, now or when it joins, ahead of its next task."""

    def abandon(self, worker: int) -> None:
        """End a worker whose task hangs. No reply to that task follows."""

    def replies(self, timeout: float) -> list[Reply]:
        """Wait for something to happen. Workers that replied are idle again."""


class Worker:
    """Runs tasks on one state, and tells a fault of θ from a fault of the machine."""

    def set_up(self, recipe: Recipe, home: str | None = None) -> None:
        """Build the state, on one thread."""
        if home is not None:
            os.environ["HOME"] = home  # embedded Ray runs under a temporary one
        self.state = recipe.build()
        threadpool_limits(1)

    def run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
        """The task's result, and its CPU time. A failure is blamed on θ only if the start works and θ fails again."""
        began = time.process_time()
        value = self._attempt(function, arguments)
        if (isinstance(value, Failure) or getattr(value, "error", None)) and hasattr(self.state, "check_health"):
            fault = self._attempt(type(self.state).check_health, ())
            if fault is None:
                value = self._attempt(function, arguments)
            else:
                value = Lost(fault.message, faulty=True, kind=fault.kind)
        return value, time.process_time() - began

    def _attempt(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        try:
            return function(self.state, *arguments)
        except RaysearchError as error:
            return Failure.of(error)
        except MemoryError:
            return Lost("The worker ran out of memory.")
        except _MACHINE_ERRORS:
            return Lost(traceback.format_exc(), faulty=True)
        except Exception:
            return Failure(traceback.format_exc())
