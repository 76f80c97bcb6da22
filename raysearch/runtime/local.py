"""A pool that works in this process, and moves to Ray once the work has proved long. Tasks give the same in both."""

import time
from collections.abc import Callable
from typing import Any

from raysearch.runtime.limits import time_limited
from raysearch.runtime.pool import ActorPool
from raysearch.runtime.worker import Lost, Reply, Worker

_HERE = -1  # the worker's number


class LocalFirstPool:
    """Its one worker has this process's own `state`. After `seconds` of work, `start` gives a pool to take over."""

    def __init__(self, state: Any, seconds: float, give_up_after: float, start: Callable[[], ActorPool]) -> None:
        self._worker, self._seconds_left, self._give_up_after, self._start = Worker(), seconds, give_up_after, start
        self._worker.state = state
        self._remote: ActorPool | None = None
        self._task: tuple[Callable[..., Any], tuple[Any, ...], Any] | None = None
        self._broadcasts: list[tuple[Any, ...]] = []
        self.idle, self.nodes_used = [_HERE], {"this process"}

    def __len__(self) -> int:
        return 1 if self._remote is None else len(self._remote)

    def want(self, workers: int) -> None:
        """Say how many workers could be kept busy."""
        if self._remote is not None:
            self._remote.want(workers)

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None:
        """Give a worker a task. This process does its own when it is asked for replies."""
        if self._remote is not None:
            self._remote.submit(worker, function, arguments, tag)
        else:
            self._task = function, arguments, tag

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call on every worker, now or when it joins."""
        if self._remote is not None:
            self._remote.broadcast(function, *arguments)
        else:
            self._broadcasts.append((function, *arguments))
            self._worker.run(function, arguments)

    def abandon(self, worker: int) -> None:
        """End a worker of Ray's. A task in this process is ended by an alarm."""
        if self._remote is not None:
            self._remote.abandon(worker)

    def replies(self, timeout: float) -> list[Reply]:
        """Wait for something to happen. Workers that replied are idle again."""
        if self._remote is not None:
            return self._remote.replies(timeout)
        if self._task is None:
            return []
        (function, arguments, tag), self._task, began = self._task, None, time.monotonic()
        if self._seconds_left > 0:
            with time_limited(self._give_up_after, "this θ"):
                reply = Reply(_HERE, tag, *self._worker.run(function, arguments))
            self._seconds_left -= time.monotonic() - began
            if not isinstance(reply.value, Lost):  # a fresh process may do better
                self.idle.append(_HERE)
                return [reply]
        self._remote = self._start()
        self.idle, self.nodes_used = self._remote.idle, self._remote.nodes_used
        for call in self._broadcasts:
            self._remote.broadcast(*call)
        return [Reply(_HERE, tag, Lost("The work has moved to Ray.", blameless=True), 0.0)]
