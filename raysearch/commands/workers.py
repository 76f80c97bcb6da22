"""Running an estimate's tasks, in this process or on a pool, and keeping their results. All give the same numbers."""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.errors import ClusterError, ModelError
from raysearch.inference.tester import Tester
from raysearch.quantities.definitions import Quantity
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import time_limited
from raysearch.runtime.worker import Failure, Lost, Worker
from raysearch.store.schema import ESTIMATE_TASKS, ESTIMATE_TASKS_SCHEMA
from raysearch.store.writer import Writer

Calls = Mapping[Any, tuple[Any, ...]]  # the arguments of each, by a tag
# It yields the tags and results of the calls as they end, a few at a time, and now and then none.
Executor = Callable[[Callable[..., Any], Calls], Iterator[list[tuple[Any, Any]]]]


def in_process(tester: Tester, give_up_after: float = math.inf) -> Executor:
    """Runs the calls here, one by one."""
    worker = Worker()
    worker.state = tester

    def execute(function: Callable[..., Any], calls: Calls) -> Iterator[list[tuple[Any, Any]]]:
        for tag, arguments in calls.items():
            with time_limited(give_up_after, "a θ of the estimate"):
                value = worker.run(function, arguments)[0]
            yield [(tag, value)]

    return execute


def on_pool(start: Callable[[], Dispatcher]) -> Executor:
    """Hands the calls to a pool, which starts when the first is due."""
    started = functools.cache(start)

    def execute(function: Callable[..., Any], calls: Calls) -> Iterator[list[tuple[Any, Any]]]:
        for tag, arguments in calls.items():
            started().call(tag, function, *arguments)
        while calls and started():
            yield [(done.tag, done.value) for done in started().step(timeout=0.2)]

    return execute


class TaskStore:
    """Results in a folder, by their arguments. An estimate resumes by doing only the driver's part again."""

    def __init__(self, writer: Writer, key: str) -> None:
        """`key` names the job and the data that the tasks belong to."""
        self._writer, self._key = writer, key
        self._table = writer.add_table(ESTIMATE_TASKS, ESTIMATE_TASKS_SCHEMA)
        stored = self._table.recover()
        columns = (stored[name].to_numpy() for name in ("task", "values", "shape"))
        self.earlier = {task: values.reshape(shape) for task, values, shape in zip(*columns, strict=True)}

    def name(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
        """Of one task."""
        return hashlib.sha256(b"/".join(_parts((self._key, function.__name__, arguments)))).hexdigest()[:32]

    def add(self, results: Sequence[tuple[str, Any]]) -> None:
        """Only arrays are kept. Failures are tried again, and other results are cheap."""
        for name, value in results:
            if isinstance(value, np.ndarray):
                self._table.append({"task": name, "values": value.ravel(), "shape": value.shape})
        self._writer.flush_if_due()


class TaskRunner:
    """The `Workers` of an estimate."""

    def __init__(
        self, execute: Executor, store: TaskStore | None = None, watch: Callable[[str, int], None] = lambda *_: None
    ) -> None:
        """`watch` is told what is being done, and how many tasks have ended. It may raise to stop them."""
        self.errors: list[str] = []
        self._execute, self._store, self._watch, self._count = execute, store, watch, 0

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed."""
        store = self._store
        tags: list[Any] = [store.name(function, own) if store else place for place, own in enumerate(arguments)]
        results = {tag: store.earlier[tag] for tag in tags if store and tag in store.earlier}
        due = {tag: own for tag, own in zip(tags, arguments, strict=True) if tag not in results}
        self._watch(doing, self._count + len(results))
        for ended in self._execute(function, due):
            results.update(ended)
            if store:
                store.add(ended)
            self._watch(doing, self._count + len(results))
        self._count += len(results)
        return [self._checked(results[tag]) for tag in tags]

    def _checked(self, value: Any) -> Any:
        if isinstance(value, Lost):
            raise ModelError(f"The estimate could not go on. {value.message}")
        if not isinstance(value, Failure):
            return value
        if value.of_machine:
            raise ClusterError(f"The workers fail at any θ. Mend that, and run the same command again. {value.message}")
        self.errors.append(value.message)
        return None


def _parts(value: Any) -> Iterator[bytes]:
    """Bytes that are the same for equal arguments, which a pickle's are not."""
    if isinstance(value, Quantity):
        yield value.digest.encode()
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, Mapping | list | tuple):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _parts(item)
    else:
        yield repr(value).encode()
