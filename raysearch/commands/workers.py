"""The two places where an estimate's tasks can run. Both give the same numbers."""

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

Watcher = Callable[
    [str, int], None
]  # told what is being done, and how many tasks have ended. It may raise to stop them


class _Workers:
    def __init__(self, watcher: Watcher) -> None:
        self.errors: list[str] = []
        self._watcher, self._count = watcher, 0

    def _result(self, value: Any) -> Any:
        self._count += 1
        if isinstance(value, Lost):
            raise ModelError(f"The estimate could not go on. {value.message}")
        if not isinstance(value, Failure):
            return value
        if value.of_machine:
            raise ClusterError(f"The workers fail at any θ. Mend that, and run the same command again. {value.message}")
        self.errors.append(value.message)
        return None


class LocalWorkers(_Workers):
    """This process."""

    def __init__(self, tester: Tester, give_up_after: float = math.inf, watcher: Watcher = lambda *_: None) -> None:
        super().__init__(watcher)
        self._worker, self._give_up_after = Worker(), give_up_after
        self._worker.state = tester

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed."""
        results = []
        for own in arguments:
            self._watcher(doing, self._count)
            with time_limited(self._give_up_after, "a θ of the estimate"):
                results.append(self._result(self._worker.run(function, own)[0]))
        return results


class RayWorkers(_Workers):
    """A pool. Results are stored as they arrive, so an estimate resumes by doing again only the driver's part."""

    def __init__(self, started: Callable[[], Dispatcher], writer: Writer, key: str, watcher: Watcher) -> None:
        """`key` names the job and data that the tasks belong to."""
        super().__init__(watcher)
        self._started, self._writer, self._key = functools.cache(started), writer, key
        self._table = writer.add_table(ESTIMATE_TASKS, ESTIMATE_TASKS_SCHEMA)
        stored = self._table.recover()
        columns = (stored[name].to_numpy() for name in ("task", "values", "shape"))
        self._known = {task: values.reshape(shape) for task, values, shape in zip(*columns, strict=True)}

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed."""
        names = [
            hashlib.sha256(b"/".join(_parts((self._key, function.__name__, own)))).hexdigest()[:32] for own in arguments
        ]
        results = {name: self._known[name] for name in names if name in self._known}
        due = {name: own for name, own in zip(names, arguments, strict=True) if name not in results}
        self._count += len(results)
        self._watcher(doing, self._count)
        if due:
            dispatcher = self._started()
            for name, own in due.items():
                dispatcher.call(name, function, *own)
            while dispatcher:
                for name, value, _ in dispatcher.step(timeout=0.2):
                    results[name] = self._result(value)
                    if isinstance(value, np.ndarray):
                        self._table.append({"task": name, "values": value.ravel(), "shape": value.shape})
                self._writer.flush_if_due()
                self._watcher(doing, self._count)
        return [results[name] for name in names]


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
