"""A bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections import deque
from typing import Any, NamedTuple

_LOG_SECONDS = 30.0


def clock(seconds: float) -> str:
    """A duration in its natural unit, such as "3 min"."""
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


class Report(NamedTuple):
    """How far some work is. If it has a `total`, the time left is shown. With `at_most`, it may end before that."""

    text: str
    done: float = 0
    total: float | None = None
    at_most: bool = False


class Progress:
    """A progress bar on a terminal, and an occasional line in a log."""

    def __init__(self, shown: bool = True) -> None:
        self._bar: Any = None
        self._shown = shown
        self._updated = 0.0
        self._logged = time.monotonic()
        self._recent: deque[tuple[float, float]] = deque(maxlen=2400)

    def __enter__(self) -> "Progress":
        if self._shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.SpinnerColumn(),
                progress.BarColumn(20),
                progress.TextColumn("{task.description}", markup=False),
            )
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._task = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    @property
    def due(self) -> bool:
        """Whether it is time for an update."""
        return self._shown and time.monotonic() - self._updated > 0.25

    def update(self, report: Report) -> None:
        """Show it."""
        text, done, total, at_most = report
        self._updated = now = time.monotonic()
        if total is None or (self._recent and done < self._recent[-1][1]):
            self._recent.clear()
        self._recent.append((now, done))
        then, before = self._recent[0]
        if total is not None and done > before and now - then > 2:
            text += f", {'at most ' * at_most}{clock((total - done) * (now - then) / (done - before))} left"
        if self._bar is not None:
            self._bar.update(self._task, description=text, completed=done, total=total)
        elif now - self._logged > _LOG_SECONDS:
            self._logged = now
            print(text, file=sys.stderr, flush=True)
