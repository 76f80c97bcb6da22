"""Waiting out a shortage of memory, during which Ray kills every worker that is started."""

import logging
import time

from raysearch.errors import ClusterError

log = logging.getLogger("raysearch")
_PAUSE_SECONDS = 5.0
_LONGEST_SECONDS = 3600.0  # without any worker, before the run ends
_WARNING_SECONDS = 60.0


class MemoryShortage:
    """A shortage lasts from a kill until a worker has started again."""

    def __init__(self) -> None:
        self._began: float | None = None
        self._last_kill = self._last_warning = -float("inf")

    @property
    def holds_back_starts(self) -> bool:
        """Whether the last kill is too recent for another start to be worth trying."""
        return time.monotonic() - self._last_kill < _PAUSE_SECONDS

    def note_start(self) -> None:
        """A worker has come up."""
        self._began = None

    def note_kill(self, has_workers: bool) -> bool:
        """Returns whether this kill begins a shortage. Only then may the task that was running be its cause."""
        is_first = self._began is None
        self._last_kill = time.monotonic()
        if self._began is None or has_workers:
            self._began = self._last_kill
        if self._last_kill - self._began > _LONGEST_SECONDS:
            raise ClusterError(
                "For an hour there has been too little memory for one worker. Free some, and run the same command "
                "again; nothing is lost."
            )
        if self._last_kill - self._last_warning > _WARNING_SECONDS:
            self._last_warning = self._last_kill
            log.warning("The machine is short of memory, so Ray has stopped workers. Waiting for it to pass.")
        return is_first
