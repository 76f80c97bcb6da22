"""What every long command shares: a pool that starts when first needed, and a clean stop."""

import contextlib
import math
import re
import signal
import threading
import time
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from raysearch.errors import InputError
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.pool import ActorPool, open_pool
from raysearch.runtime.worker import Recipe

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def parse_duration(limit: str | float | None) -> float:
    """Seconds, from a number or from text like 90s, 45m, 1h30m or 2:00:00."""
    if limit is None:
        return math.inf
    text, number = str(limit).lower().replace(" ", ""), r"\d+(?:\.\d+)?"
    if re.fullmatch(rf"\d+:\d\d:\d\d|{number}", text):
        return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
    if re.fullmatch(rf"({number}(d|h|min|m|s))+", text):
        return sum(float(amount) * _UNITS[unit] for amount, unit in re.findall(rf"({number})([dhms])", text))
    raise InputError(f"Cannot read the time limit '{limit}'. Write it like 90s, 45m, 1h30m or 2:00:00.")


class Session(contextlib.ExitStack):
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
        return self._signal or ("the time limit" if time.monotonic() >= self._deadline else None)

    def start(self, recipe: Recipe, memory: int) -> Dispatcher:
        self.pool = self.enter_context(open_pool(recipe, memory, self._address, self._workers))
        self._catch_signals()  # Ray has put in its own handler
        return Dispatcher(self.pool)
