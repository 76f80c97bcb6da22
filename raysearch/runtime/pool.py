"""An elastic pool of Ray actors, one CPU each."""

import contextlib
import itertools
import logging
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from raysearch.errors import ClusterError
from raysearch.runtime.connection import Connection, connect
from raysearch.runtime.shortage import MemoryShortage, is_memory_kill
from raysearch.runtime.worker import Lost, Recipe, Reply, Worker

log = logging.getLogger("raysearch")
_HEADROOM = 8  # actors asked for beyond the cluster's CPUs, which is what makes an autoscaler add nodes
_MOST_FAILED_STARTS = 10
_STARTING = object()
_CAPACITY_SECONDS = 2  # between looks at the cluster's size
_NOTICE_SECONDS = 60  # between warnings that there is no worker
_MOST_STARTS, _MOST_REPLIES = 200, 256  # in one call, so that the driver goes on with its other work


class ActorPool:
    """Actors that cannot be placed yet stay pending: a request to the autoscaler that ends with the driver."""

    def __init__(self, connection: Connection, recipe: Recipe, memory: int, most: int | None) -> None:
        import ray

        self._ray, self._connection, self._most = ray, connection, most
        self._recipe = ray.put(recipe)  # sent by a call, not to the constructor, which cannot take large arguments
        self._memory = memory
        self._actor_class: Any = ray.remote(num_cpus=1, memory=memory)(_Actor)
        self._actors: dict[int, Any] = {}
        self._starting: set[int] = set()
        self._nodes: dict[int, str] = {}
        self._numbers = itertools.count()
        self._events: queue.SimpleQueue[tuple[int, Any, Future[Any]]] = queue.SimpleQueue()
        self._broadcasts: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        self._capacity, self._capacity_read = 0, -1e9
        self._failed_starts, self._last_served = 0, time.monotonic()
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
        if now - self._capacity_read > _CAPACITY_SECONDS:
            self._capacity, self._capacity_read = int(self._ray.cluster_resources().get("CPU", 0)), now
        room = self._capacity if self._connection.embedded else max(self._capacity, 2 * len(self)) + _HEADROOM
        for _ in range(min(min(workers, room, self._most or room) - len(self._actors), _MOST_STARTS)):
            number, actor = next(self._numbers), self._actor_class.remote()
            self._actors[number] = actor
            self._starting.add(number)
            self._watch(actor.start.remote(self._recipe, self._connection.home), number, _STARTING)
        if len(self) or not workers:
            self._last_served = now
        elif now - self._last_served > _NOTICE_SECONDS:
            self._last_served = now
            log.warning("Waiting for a node with 1 CPU and %.1f GB of memory free.", self._memory / 1e9)

    def _watch(self, reference: Any, worker: int, tag: Any) -> None:
        # `ray.wait` costs time in proportion to the calls in flight; a callback does not.
        reference.future().add_done_callback(lambda future: self._events.put((worker, tag, future)))

    def submit(self, worker: int, function: Callable[..., Any], arguments: tuple[Any, ...], tag: Any) -> None:
        """Give an idle worker a task."""
        self._watch(self._actors[worker].run.remote(function, arguments), worker, tag)

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call on every worker, now or when it joins, ahead of its next task."""
        self._broadcasts.append((function, arguments))
        for worker in self._nodes:
            self._actors[worker].run.remote(function, arguments)

    def replies(self, timeout: float) -> list[Reply]:
        """Wait for replies, for at most `timeout` seconds. A worker that has gone replies with `Lost`."""
        events = []
        with contextlib.suppress(queue.Empty):
            events.append(self._events.get(timeout=timeout))
            while len(events) < _MOST_REPLIES:
                events.append(self._events.get_nowait())
        replies = []
        for worker, tag, future in events:
            error = future.exception()
            if worker not in self._actors:
                continue  # it was abandoned
            if tag is _STARTING:
                self._started(worker, future, error)
            elif error is not None:
                replies.append(Reply(worker, tag, self._lose(worker, error), 0.0))
            elif isinstance(future.result()[0], Lost):  # a fresh process may do better
                self.abandon(worker)
                replies.append(Reply(worker, tag, *future.result()))
            else:
                self.idle.append(worker)
                self.nodes_used.add(self._nodes[worker])
                replies.append(Reply(worker, tag, *future.result()))
        return replies

    def _started(self, worker: int, future: Future[Any], error: BaseException | None) -> None:
        self._starting.discard(worker)
        if error is None:
            self._nodes[worker], self._failed_starts = future.result(), 0
            self._shortage.note_start()
            for function, arguments in self._broadcasts:
                self._actors[worker].run.remote(function, arguments)
            self.idle.append(worker)
            return
        self._ray.kill(self._actors.pop(worker))
        if is_memory_kill(error):
            self._shortage.note_kill(has_workers=bool(len(self)))
            return
        self._failed_starts += 1
        kinds = self._ray.exceptions
        lasting = isinstance(error, kinds.RayTaskError | kinds.RuntimeEnvSetupError) or getattr(
            error, "actor_init_failed", False
        )
        if not len(self) and (lasting or self._failed_starts > _MOST_FAILED_STARTS + len(self._actors)):
            raise ClusterError(
                f"Workers cannot start:\n{error}\nIf a package is missing on the nodes, submit the job with "
                '--runtime-env-json "$(raysearch runtime-env)".'
            )
        if lasting:
            self._most = max(len(self), len(self._actors))  # or the same node would fail in a loop
            log.warning("A worker could not start, and is not replaced: %s", error)

    def _lose(self, worker: int, error: BaseException) -> Lost:
        """Out-of-memory kills and lost objects are no `RayActorError`s, so every error retires the actor."""
        self._ray.kill(self._actors.pop(worker))
        node = self._nodes.pop(worker)
        if is_memory_kill(error):
            is_first = self._shortage.note_kill(has_workers=bool(len(self)))
            return Lost("The machine ran out of memory.", blameless=not is_first)
        alive = any(entry["NodeID"] == node and entry["Alive"] for entry in self._ray.nodes())
        log.warning("Lost a worker%s; its task goes to another.", "" if alive else " with its node")
        return Lost(f"{type(error).__name__}: {error}", blameless=not alive)

    def abandon(self, worker: int) -> None:
        """End a worker whose task hangs. No reply to that task follows."""
        self._ray.kill(self._actors.pop(worker))
        del self._nodes[worker]

    def close(self) -> None:
        """End every actor."""
        for actor in self._actors.values():
            self._ray.kill(actor)


class _Actor(Worker):
    def start(self, recipe: Recipe, home: str | None) -> str:
        import ray

        self.set_up(recipe, home)
        return ray.get_runtime_context().get_node_id()


@contextlib.contextmanager
def open_pool(recipe: Recipe, memory: int, address: str | None, workers: int | None) -> Iterator[ActorPool]:
    """A pool on the cluster at `address`, of at most `workers` actors with `memory` bytes each."""
    with (
        connect(address, workers, memory) as connection,
        contextlib.closing(ActorPool(connection, recipe, memory, workers)) as pool,
    ):
        yield pool
