"""The relay's work: carrying out the driver's orders on Ray actors, one CPU each."""

import contextlib
import functools
import pickle
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any

from raysearch.runtime.messages import Answered, Broken, Capacity, Gone, Started
from raysearch.runtime.worker import Worker


class _Actor:
    def start(self, recipe: bytes, home: str | None) -> str:
        import ray

        self._worker = Worker()
        self._worker.set_up(pickle.loads(recipe), home)
        return ray.get_runtime_context().get_node_id()

    def run(self, task: bytes) -> bytes:
        return pickle.dumps(self._worker.run(*pickle.loads(task)))


class Actors:
    """Workers by number. One that cannot be placed yet stays pending: a request to the autoscaler."""

    def __init__(self, channel: Connection) -> None:
        import ray

        self._ray = ray
        self._channel = channel
        self._actors: dict[int, Any] = {}
        self._nodes: dict[int, str] = {}
        self._due: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()

    def serve(self) -> None:
        """Obey orders until the driver hangs up, and then end every worker."""
        threading.Thread(target=self._take_orders, daemon=True).start()
        try:
            while (action := self._due.get()) is not None:
                action()
        except Exception as error:  # Ray's errors share no other base
            with contextlib.suppress(OSError):
                self._channel.send(Broken(str(error) or repr(error)))
        for worker in list(self._actors):
            self.end(worker)

    def _take_orders(self) -> None:
        """On a thread of its own, so that the driver can always send, even while a call to Ray is stuck."""
        with contextlib.suppress(EOFError, OSError):
            while True:
                order = self._channel.recv()
                self._due.put(functools.partial(getattr(self, order.method), *order.arguments))
        self._due.put(None)

    def prepare(self, recipe: bytes, memory: int, home: str | None) -> None:
        """Take what every worker is built from."""
        self._recipe = self._ray.put(recipe)  # sent by a call, as a constructor cannot take large arguments
        self._actor_class: Any = self._ray.remote(num_cpus=1, memory=memory)(_Actor)
        self._home = home

    def count_cpus(self) -> None:
        """Report the cluster's size."""
        self._channel.send(Capacity(int(self._ray.cluster_resources().get("CPU", 0))))

    def start(self, worker: int) -> None:
        """Start a worker, and report when it is ready."""
        self._actors[worker] = actor = self._actor_class.remote()
        self._watch(worker, actor.start.remote(self._recipe, self._home))

    def run(self, worker: int, task: bytes) -> None:
        """Give a worker a task, and report its answer."""
        self._watch(worker, self._actors[worker].run.remote(task))

    def tell(self, worker: int, task: bytes) -> None:
        """Give a worker a task whose answer is of no interest."""
        self._actors[worker].run.remote(task)

    def end(self, worker: int) -> None:
        """End a worker. No more is reported of it."""
        self._nodes.pop(worker, None)
        self._ray.kill(self._actors.pop(worker))

    def _watch(self, worker: int, reference: Any) -> None:
        # `ray.wait` costs time in proportion to the calls in flight; a callback does not.
        reference.future().add_done_callback(lambda call: self._due.put(functools.partial(self._report, worker, call)))

    def _report(self, worker: int, call: Future[Any]) -> None:
        if worker not in self._actors:
            return
        if (error := call.exception()) is not None:
            self._channel.send(self._gone(worker, error))
        elif worker in self._nodes:
            self._channel.send(Answered(worker, call.result()))
        else:
            self._nodes[worker] = call.result()
            self._channel.send(Started(worker, call.result()))

    def _gone(self, worker: int, error: BaseException) -> Gone:
        """Out-of-memory kills and lost objects are no `RayActorError`s, so every error counts as the worker's end."""
        kinds = self._ray.exceptions
        node = self._nodes.get(worker)
        return Gone(
            worker,
            f"{type(error).__name__}: {error}",
            out_of_memory=isinstance(error, kinds.OutOfMemoryError) or "running low on memory" in str(error),
            would_recur=isinstance(error, kinds.RayTaskError | kinds.RuntimeEnvSetupError)
            or getattr(error, "actor_init_failed", False),
            with_its_node=node is not None and not self._is_alive(node),
        )

    def _is_alive(self, node: str) -> bool:
        return any(entry["NodeID"] == node and entry["Alive"] for entry in self._ray.nodes())
