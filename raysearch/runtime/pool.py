"""An elastic pool of workers: how many to ask Ray for, and what the loss of one means."""

import itertools
import logging
import pickle
import time
from collections.abc import Callable
from typing import Any

from raysearch.errors import ClusterError, last_line
from raysearch.runtime.connection import Connection
from raysearch.runtime.messages import Answered, Capacity, Gone, Started
from raysearch.runtime.shortage import MemoryShortage
from raysearch.runtime.worker import Lost, Reply

log = logging.getLogger("raysearch")
_HEADROOM = 8  # actors asked for beyond the cluster's CPUs, which is what makes an autoscaler add nodes
_MOST_FAILED_STARTS = 10
_CAPACITY_SECONDS = 2  # between looks at the cluster's size
_NOTICE_SECONDS = 60  # between warnings that there is no worker
_MOST_STARTS = 200  # in one call, so that the driver goes on with its other work


class ActorPool:
    """At most `most` workers, with `memory` bytes each. Its length is the number that have started."""

    def __init__(self, connection: Connection, recipe: bytes, memory: int, most: int | None) -> None:
        """`recipe` is pickled."""
        self._link = connection.link
        self._is_embedded = connection.embedded
        self._memory = memory
        self._most = most
        self._link.order("prepare", recipe, memory, connection.home)
        self._workers: set[int] = set()  # also those that are yet to start
        self._nodes: dict[int, str] = {}
        self._tags: dict[int, Any] = {}  # of each busy worker's task
        self._numbers = itertools.count()
        self._broadcasts: list[bytes] = []
        self._capacity = 0
        self._capacity_asked = -1e9
        self._failed_starts = 0
        self._last_served = time.monotonic()
        self._shortage = MemoryShortage()
        self.idle: list[int] = []
        self.nodes_used: set[str] = set()

    def __len__(self) -> int:
        return len(self._nodes)

    def want(self, workers: int) -> None:
        """Start actors, until there are this many or the cluster could not soon hold more."""
        if self._shortage.holds_back_starts:
            return
        now = time.monotonic()
        if now - self._capacity_asked > _CAPACITY_SECONDS:
            self._capacity_asked = now
            self._link.order("count_cpus")
        room = self._capacity if self._is_embedded else max(self._capacity, 2 * len(self)) + _HEADROOM
        for _ in range(min(min(workers, room, self._most or room) - len(self._workers), _MOST_STARTS)):
            self._workers.add(worker := next(self._numbers))
            self._link.order("start", worker)
        if len(self) or not workers:
            self._last_served = now
        elif now - self._last_served > _NOTICE_SECONDS:
            self._last_served = now
            log.warning("Waiting for a node with 1 CPU and %.1f GB of memory free.", self._memory / 1e9)

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None:
        """Give an idle worker a task."""
        self._tags[worker] = tag
        self._link.order("run", worker, pickle.dumps((function, arguments)))

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call on every worker, now or when it joins, ahead of its next task."""
        self._broadcasts.append(task := pickle.dumps((function, arguments)))
        for worker in self._nodes:
            self._link.order("tell", worker, task)

    def replies(self, timeout: float) -> list[Reply]:
        """Wait for replies, for at most `timeout` seconds. A worker that has gone replies with `Lost`."""
        events = self._link.events(timeout)
        replies = []
        if not events or any(isinstance(event, Gone) for event in events):
            self._link.check_processes()
        if self._link.failure:
            log.warning("Ray is lost, so the work stops. %s", last_line(self._link.failure))
        for event in events:
            match event:
                case Capacity():
                    self._capacity = event.cpus
                case Started():
                    self._admit(event)
                case Answered() if event.worker in self._workers:
                    replies.append(self._answer(event))
                case Gone() if event.worker not in self._workers or self._link.failure:
                    pass  # it was abandoned, or it went with Ray and its task is not to blame
                case Gone() if event.worker in self._nodes:
                    replies.append(Reply(event.worker, self._tags[event.worker], self._lose(event), 0.0))
                case Gone():
                    self._note_failed_start(event)
        return replies

    def _admit(self, started: Started) -> None:
        self._nodes[started.worker] = started.node
        self._failed_starts = 0
        self._shortage.note_start()
        for task in self._broadcasts:
            self._link.order("tell", started.worker, task)
        self.idle.append(started.worker)

    def _answer(self, answered: Answered) -> Reply:
        worker = answered.worker
        reply = Reply(worker, self._tags.pop(worker), *pickle.loads(answered.answer))
        if isinstance(reply.value, Lost):  # a fresh process may do better
            self.abandon(worker)
        else:
            self.idle.append(worker)
            self.nodes_used.add(self._nodes[worker])
        return reply

    def _note_failed_start(self, gone: Gone) -> None:
        self.abandon(gone.worker)
        if gone.out_of_memory:
            self._shortage.note_kill(has_workers=bool(len(self)))
            return
        self._failed_starts += 1
        if not len(self) and (gone.would_recur or self._failed_starts > _MOST_FAILED_STARTS + len(self._workers)):
            raise ClusterError(
                f"Workers cannot start:\n{gone.reason}\nIf a package is missing on the nodes, submit the job with "
                '--runtime-env-json "$(raysearch runtime-env)".'
            )
        if gone.would_recur:
            self._most = max(len(self), len(self._workers))  # or the same node would fail in a loop
            log.warning("A worker could not start, and is not replaced: %s", gone.reason)

    def _lose(self, gone: Gone) -> Lost:
        self.abandon(gone.worker)
        if gone.out_of_memory:
            is_first = self._shortage.note_kill(has_workers=bool(len(self)))
            return Lost("The machine ran out of memory.", blameless=not is_first)
        log.warning("Lost a worker%s; its task goes to another.", " with its node" if gone.with_its_node else "")
        return Lost(gone.reason, blameless=gone.with_its_node)

    def abandon(self, worker: int) -> None:
        """End a worker. No reply to its task follows."""
        self._workers.remove(worker)
        self._nodes.pop(worker, None)
        self._tags.pop(worker, None)
        self._link.order("end", worker)
