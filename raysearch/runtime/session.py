"""What every long command shares: a pool that starts when first needed, and a clean stop."""

import contextlib
import signal
import threading
import time
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from raysearch.errors import InputError
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import parse_duration
from raysearch.runtime.pool import ActorPool, open_pool
from raysearch.runtime.worker import Recipe


class Session(contextlib.ExitStack):
    """A context that catches Ctrl-C and SIGTERM, keeps the time limit, and closes the pool at its end."""

    def __init__(self, address: str | None, workers: int | None, time_limit: str | float | None = None) -> None:
        super().__init__()
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise InputError(f"workers = {workers!r} is not a positive whole number. Give 1 or more, or leave it out.")
        self._address, self._workers = address, workers
        self._deadline = time.monotonic() + parse_duration(time_limit)
        self._signal: str | None = None
        self.pool: ActorPool | None = None

    def __enter__(self) -> "Session":
        super().__enter__()
        self.enter_context(threadpool_limits(1))  # rounding in BLAS must not depend on the number of cores
        for number, earlier in self._catch_signals().items():
            self.callback(signal.signal, number, earlier or signal.SIG_DFL)
        return self

    def _catch_signals(self) -> dict[signal.Signals, Any]:
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._on_signal) for number in (signal.SIGINT, signal.SIGTERM)}

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        if self._signal and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = "Ctrl-C" if number == signal.SIGINT else "SIGTERM"

    @property
    def stop_reason(self) -> str | None:
        """Why the work should stop, or None."""
        return self._signal or ("the time limit" if time.monotonic() >= self._deadline else None)

    def start(self, recipe: Recipe, memory: int) -> Dispatcher:
        """Open the pool, and return its dispatcher."""
        self.pool = self.enter_context(open_pool(recipe, memory, self._address, self._workers))
        self._catch_signals()  # Ray has put in its own handler
        return Dispatcher(self.pool)
