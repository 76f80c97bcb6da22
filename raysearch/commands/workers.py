"""Running a plan's tasks, in this process or on a pool, and keeping their results. All give the same numbers."""

import functools
import hashlib
import json
import math
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from raysearch.errors import ClusterError, ModelError
from raysearch.estimation.plans import Failed, Plan, Result, Task
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import time_limited
from raysearch.runtime.worker import Failure, Lost, Worker
from raysearch.store.schema import ESTIMATE, ESTIMATE_STEPS, ESTIMATE_STEPS_SCHEMA
from raysearch.store.writer import Writer

# Given tasks by their tags, it yields the tags and results as they end, a few at a time, and now and then none.
Executor = Callable[[Mapping[Any, Task]], Iterator[list[tuple[Any, Any]]]]


def in_process(state: Any, give_up_after: float = math.inf) -> Executor:
    """Runs the tasks here, one by one, on this worker's `state`."""
    worker = Worker()
    worker.state = state

    def execute(tasks: Mapping[Any, Task]) -> Iterator[list[tuple[Any, Any]]]:
        for tag, task in tasks.items():
            with time_limited(give_up_after, "a θ of the estimate"):
                value = worker.run(*task)[0]
            yield [(tag, value)]

    return execute


def on_pool(start: Callable[[], Dispatcher]) -> Executor:
    """Hands the tasks to a pool, which starts when the first is due."""
    started = functools.cache(start)

    def execute(tasks: Mapping[Any, Task]) -> Iterator[list[tuple[Any, Any]]]:
        for tag, task in tasks.items():
            started().call(tag, task.function, *task.arguments)
        while tasks and started():
            yield [(done.tag, done.value) for done in started().step(timeout=0.2)]

    return execute


class StaleResults(Exception):
    """Stored results are not what their tasks give now."""


class TaskStore:
    """Results by their tasks. An estimate resumes by following its plan again, and computing only what is missing."""

    def __init__(self, key: str, are_current: Callable[[Sequence[tuple[Task, Any]]], bool]) -> None:
        """`key` names the job and the data that the tasks belong to. Results wait in memory until there is a folder."""
        self._key, self._are_current = key, are_current
        self._unconfirmed: list[tuple[Task, Any]] = []
        self._earlier: dict[str, str] = {}
        self._waiting: list[tuple[str, Task, Any]] = []
        self._writer: Writer | None = None

    def keep_in(self, writer: Writer) -> None:
        """Read the results that this folder has, and add all others to it."""
        self._writer = writer
        stored = writer.add_table(ESTIMATE_STEPS, ESTIMATE_STEPS_SCHEMA).recover()
        self._earlier = dict(zip(stored["task"].to_pylist(), stored["result"].to_pylist(), strict=True))
        self._write()

    def name(self, task: Task) -> str:
        """A digest of the task's function and arguments."""
        return hashlib.sha256(b"/".join(_parts((self._key, task.function.__name__, task.arguments)))).hexdigest()[:32]

    def find(self, name: str, task: Task) -> Any:
        """The stored result, or None. Nothing may rest on it until it is confirmed."""
        if name not in self._earlier:
            return None
        result = _codec(task.function).validate_python(json.loads(self._earlier[name]))
        self._unconfirmed.append((task, result))
        return result

    def confirm(self) -> None:
        """Raise `StaleResults` unless those that have been found are current."""
        found, self._unconfirmed = self._unconfirmed, []
        if found and not self._are_current(found):
            raise StaleResults

    def forget(self) -> None:
        """Drop all stored results, and the estimate that was made of them."""
        assert self._writer is not None
        self._earlier = {}
        self._writer.folder.remove(ESTIMATE)
        self._writer.tables[ESTIMATE_STEPS].create()

    def add(self, name: str, task: Task, result: Any) -> None:
        """A task that met a failure is not kept, since its cause may be mended."""
        if not isinstance(result, Failure | Lost) and not getattr(result, "error", None):
            self._waiting.append((name, task, result))
            self._write()

    def _write(self) -> None:
        if self._writer is None:
            return
        for name, task, result in self._waiting:
            text = json.dumps(_codec(task.function).dump_python(result))
            self._writer.tables[ESTIMATE_STEPS].append({"task": name, "result": text})
        self._waiting.clear()
        self._writer.flush_if_due()


@functools.cache
def _codec(function: Callable[..., Any]) -> TypeAdapter[Any]:
    """Between a function's result and plain lists and numbers."""
    return TypeAdapter(typing.get_type_hints(function, include_extras=True)["return"])


class TaskRunner:
    """Gets tasks done, and tells a task's failure from a machine's.

    Attributes:
        errors: Of the tasks that have failed.
    """

    def __init__(
        self, execute: Executor, store: TaskStore | None = None, watch: Callable[[int], None] = lambda _: None
    ) -> None:
        """`watch` is told how many tasks have ended, whenever some are left to compute. It may raise to stop them."""
        self.errors: list[str] = []
        self._execute, self._store, self._watch = execute, store, watch
        self._count = 0

    def follow(self, plan: Plan[Result]) -> Result:
        """Do a plan's tasks until it ends, and return what it does."""
        try:
            tasks = next(plan)
            while True:
                tasks = plan.send(self._results(tasks))
        except StopIteration as ending:
            if self._store:
                self._store.confirm()
            return ending.value

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed."""
        results = self._results([Task(function, own) for own in arguments])
        return [None if isinstance(result, Failed) else result for result in results]

    def _results(self, tasks: Sequence[Task]) -> list[Any]:
        store = self._store
        tags: list[Any] = [store.name(task) if store else place for place, task in enumerate(tasks)]
        by_tag = dict(zip(tags, tasks, strict=True))
        results = {tag: store.find(tag, task) if store else None for tag, task in by_tag.items()}
        due = {tag: task for tag, task in by_tag.items() if results[tag] is None}
        self._count += len(by_tag) - len(due)
        if due:
            if store:
                store.confirm()
            self._watch(self._count)
        for ended in self._execute(due):
            for tag, result in ended:
                results[tag] = result
                if store:
                    store.add(tag, due[tag], result)
            self._count += len(ended)
            self._watch(self._count)
        return [self._checked(results[tag]) for tag in tags]

    def _checked(self, value: Any) -> Any:
        if isinstance(value, Lost):
            raise ModelError(f"The estimate could not go on. {value.message}")
        if not isinstance(value, Failure):
            return value
        if value.of_machine:
            raise ClusterError(f"The workers fail at any θ. Mend that, and run the same command again. {value.message}")
        self.errors.append(value.message)
        return Failed(value.message)


def _parts(value: Any) -> Iterator[bytes]:
    """Bytes that are the same for equal arguments, which a pickle's are not."""
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)
    else:
        yield repr(float(value) if isinstance(value, float) else value).encode()
