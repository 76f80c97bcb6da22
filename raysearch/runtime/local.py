"""The pool whose one worker is this process. It needs no Ray."""

import math
from collections.abc import Callable
from typing import Any

from raysearch.runtime.limits import time_limited
from raysearch.runtime.worker import Failure, Lost, Reply, Worker

_HERE = -1  # the worker's number


class ProcessPool:
    """It does a task when it is asked for replies. `state` is called for the first."""

    def __init__(self, state: Callable[[], Any], give_up_after: float = math.inf) -> None:
        self._state = state
        self._give_up_after = give_up_after
        self._worker = Worker()
        self._task: tuple[Callable[..., Any], tuple[Any, ...], Any] | None = None
        self._broadcasts: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        self.idle = [_HERE]
        self.nodes_used = {"this process"}

    def __len__(self) -> int:
        return 1

    def want(self, workers: int) -> None:
        """There is only ever one."""

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None:
        """Note the next task."""
        self._task = function, arguments, tag

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call ahead of the next task."""
        self._broadcasts.append((function, arguments))

    def abandon(self, worker: int) -> None:
        """A task in this process is ended by an alarm, before anybody could ask."""

    def replies(self, timeout: float) -> list[Reply]:
        """Do the task, however long it takes."""
        if self._task is None:
            return []
        function, arguments, tag = self._task
        self._task = None
        if not hasattr(self._worker, "state"):
            self._worker.state = self._state()
        while self._broadcasts:
            self._worker.run(*self._broadcasts.pop(0))

        with time_limited(self._give_up_after, "this θ"):
            value, seconds = self._worker.run(function, arguments)
        if isinstance(value, Lost):  # there is no fresh process to try it in
            value = Failure(value.message, value.faulty, value.kind)
        self.idle.append(_HERE)
        return [Reply(_HERE, tag, value, seconds)]
