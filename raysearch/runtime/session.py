"""What every long command shares: a pool that starts when first needed, and a clean stop."""

import contextlib
import math
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from raysearch.errors import InputError
from raysearch.runtime.connection import connect, is_at_hand
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import parse_duration
from raysearch.runtime.link import Link
from raysearch.runtime.local import LocalFirstPool
from raysearch.runtime.machine import usable_cpus
from raysearch.runtime.pool import ActorPool
from raysearch.runtime.worker import Recipe

RAY_IS_LOST = "the loss of Ray"
_WORTH_STARTING_RAY = 30.0  # seconds of work in this process


class Session(contextlib.ExitStack):
    """A context that catches Ctrl-C and SIGTERM, keeps the time limit, and closes the pool at its end."""

    def __init__(self, address: str | None, workers: int | None, time_limit: str | float | None = None) -> None:
        super().__init__()
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise InputError(f"workers = {workers!r} is not a positive whole number. Give 1 or more, or leave it out.")
        self._address, self._workers = address, workers
        self._deadline = time.monotonic() + parse_duration(time_limit)
        self._signal: str | None = None
        self._link: Link | None = None
        self.pool: ActorPool | LocalFirstPool | None = None

    def __enter__(self) -> "Session":
        super().__enter__()
        self.enter_context(threadpool_limits(1))  # rounding in BLAS must not depend on the number of cores
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                earlier = signal.signal(number, self._on_signal)
                self.callback(signal.signal, number, earlier or signal.SIG_DFL)
        return self

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        if self._signal and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = "Ctrl-C" if number == signal.SIGINT else "SIGTERM"

    @property
    def is_asked_for(self) -> bool:
        """Whether the user has asked for Ray, by an address or by several workers."""
        return self._address is not None or (self._workers or 1) > 1

    @property
    def may_spread(self) -> bool:
        """Whether Ray could bring more than one CPU to long work, and the user has not ruled that out."""
        return self._workers is None and (usable_cpus() > 1 or "RAY_ADDRESS" in os.environ)

    @property
    def stop_reason(self) -> str | None:
        """Why the work should stop, or None."""
        if self._signal:
            return self._signal
        if self._link is not None and self._link.failure:
            return RAY_IS_LOST  # a scheduler's signal can reach Ray first, so this too is a clean stop
        return "the time limit" if time.monotonic() >= self._deadline else None

    @property
    def names_ray(self) -> bool:
        """Whether the user has given an address or a number of workers, or has a Ray of their own at hand."""
        return self._address is not None or self._workers is not None or is_at_hand()

    def start(self, recipe: Recipe, memory: int) -> Dispatcher:
        """Open the pool, and return its dispatcher. A stop cuts the wait for Ray short."""
        self.pool = self._on_ray(recipe, memory)
        return Dispatcher(self.pool)

    def start_here(self, state: Any, give_up_after: float, recipe: Callable[[], Recipe], memory: int) -> Dispatcher:
        """The same, but work begins in this process, on `state`. The `recipe` is asked for only if it moves."""
        seconds = _WORTH_STARTING_RAY if usable_cpus() > 1 else math.inf
        self.pool = LocalFirstPool(state, seconds, give_up_after, lambda: self._on_ray(recipe(), memory))
        return Dispatcher(self.pool)

    def _on_ray(self, recipe: Recipe, memory: int) -> ActorPool:
        packed = pickle.dumps(recipe)  # first, since a model that cannot be sent should not wait for Ray
        connection = self.enter_context(connect(self._address, self._workers, memory, lambda: bool(self.stop_reason)))
        self._link = connection.link
        return ActorPool(connection, packed, memory, self._workers)
