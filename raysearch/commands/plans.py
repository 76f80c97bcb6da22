"""Following a plan on the executor, and keeping its tasks' results so that it can resume."""

import functools
import hashlib
import json
import typing
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from raysearch.errors import ClusterError
from raysearch.estimation.plans import Failed, Plan, Result, Task
from raysearch.runtime.executor import Done, Executor
from raysearch.runtime.local import ProcessPool
from raysearch.runtime.worker import Failure
from raysearch.store.schema import ESTIMATE, ESTIMATE_STEPS_SCHEMA
from raysearch.store.writer import Writer


class StaleResults(Exception):
    """Stored results are not what their tasks give now."""


class TaskStore:
    """Results by their tasks. An estimate resumes by following its plan again, and computing only what is missing."""

    def __init__(
        self, writer: Writer, table: str, key: str, are_current: Callable[[Sequence[tuple[Task, Any]]], bool]
    ) -> None:
        """`key` names the job and the data that the tasks belong to."""
        self._writer = writer
        self._key = key
        self._are_current = are_current
        self._unconfirmed: list[tuple[Task, Any]] = []
        self._table = writer.add_table(table, ESTIMATE_STEPS_SCHEMA)
        stored = self._table.recover()
        self._earlier = dict(zip(stored["task"].to_pylist(), stored["result"].to_pylist(), strict=True))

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
        found = self._unconfirmed
        self._unconfirmed = []
        if found and not self._are_current(found):
            raise StaleResults

    def forget(self) -> None:
        """Drop all stored results, and the estimate that was made of them."""
        self._earlier = {}
        self._writer.folder.remove(ESTIMATE)
        self._table.create()

    def add(self, name: str, task: Task, result: Any) -> None:
        """A task that met a failure is not kept, since its cause may be mended."""
        if not isinstance(result, Failure) and not getattr(result, "error", None):
            self._table.append({"task": name, "result": json.dumps(_codec(task.function).dump_python(result))})


@functools.cache
def _codec(function: Callable[..., Any]) -> TypeAdapter[Any]:
    """Between a function's result and plain lists and numbers."""
    return TypeAdapter(typing.get_type_hints(function, include_extras=True)["return"])


class TaskRunner:
    """Gets tasks done, and tells a task's failure from a machine's.

    Attributes:
        errors: Of the tasks that have failed.
        count: How many tasks have ended, or were found stored.
    """

    def __init__(self, executor: Executor, store: TaskStore | None = None) -> None:
        self.errors: list[str] = []
        self.count = 0
        self._executor = executor
        self._store = store

    @classmethod
    def here(cls, state: Any) -> "TaskRunner":
        """One that stays in this process and keeps nothing, for a plan that is itself a worker's task."""
        return cls(Executor(ProcessPool(lambda: state)))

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
        self.count += len(by_tag) - len(due)
        if due and store:
            store.confirm()

        def receive(tag: Any, done: Done) -> None:
            results[tag] = done.value
            self.count += 1
            if store:
                store.add(tag, due[tag], done.value)

        for tag, task in due.items():
            self._executor.call(functools.partial(receive, tag), task.function, *task.arguments)
        self._executor.wait()
        return [self._checked(results[tag]) for tag in tags]

    def _checked(self, value: Any) -> Any:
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
