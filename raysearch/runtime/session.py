"""What every long command shares: a pool that starts when first needed, and a clean stop."""

import contextlib
import math
import numbers
import os
import pickle
import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from raysearch.errors import ClusterError, InputError
from raysearch.runtime.connection import connect, is_at_hand
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import parse_duration
from raysearch.runtime.link import Link
from raysearch.runtime.local import LocalFirstPool
from raysearch.runtime.machine import usable_cpus
from raysearch.runtime.pool import ActorPool
from raysearch.runtime.signals import Signals, held_signals
from raysearch.runtime.worker import Recipe

RAY_IS_LOST = "the loss of Ray"
_WORTH_STARTING_RAY = 30.0  # seconds of work in this process


class Session(contextlib.ExitStack):
    """A context that holds Ctrl-C and SIGTERM back, keeps the time limit, and closes the pool at its end."""

    def __init__(self, address: str | None, workers: int | None, time_limit: str | float | None = None) -> None:
        super().__init__()
        if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
            raise InputError(f"workers = {workers!r} is not a positive whole number. Give 1 or more, or leave it out.")
        self._address, self._workers = address, workers and int(workers)
        self._deadline = time.monotonic() + parse_duration(time_limit)
        self._signals = Signals(reports_stops=False)
        self._link: Link | None = None
        self.pool: ActorPool | LocalFirstPool | None = None

    def __enter__(self) -> "Session":
        super().__enter__()
        self.enter_context(threadpool_limits(1))  # rounding in BLAS must not depend on the number of cores
        self._signals = self.enter_context(held_signals())
        self.push(self._raise_if_ray_is_lost)
        return self

    def _raise_if_ray_is_lost(self, kind: type[BaseException] | None, *_: object) -> None:
        """Otherwise a script would go on with a part of its result."""
        if kind is None and self.stop_reason == RAY_IS_LOST and not self._signals.reports_stops:
            raise ClusterError("Ray was lost, so the result is unfinished. Make the same call to go on.")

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
        if self._signals.name:
            return self._signals.name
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
