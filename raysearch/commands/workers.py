"""The two places where an estimate's tasks can run. Both give the same numbers."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.errors import ClusterError, ModelError
from raysearch.inference.tester import Tester
from raysearch.quantities.definitions import Quantity
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import time_limited
from raysearch.runtime.session import Session
from raysearch.runtime.worker import Failure, Lost, Worker
from raysearch.store.schema import ESTIMATE_TASKS, ESTIMATE_TASKS_SCHEMA
from raysearch.store.writer import Writer
from raysearch.support.progress import Progress


class Stopped(Exception):
    """The session has been told to stop."""


class _Workers:
    def __init__(self, session: Session, progress: Progress) -> None:
        self.errors: list[str] = []
        self._session, self._progress, self._count = session, progress, 0

    def _go_on(self, doing: str) -> None:
        if self._session.stop_reason:
            raise Stopped
        if self._progress.due:
            self._progress.update(f"estimate, {doing}: {self._count:,} evaluations", 0, None)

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

    def __init__(self, tester: Tester, give_up_after: float, session: Session, progress: Progress) -> None:
        super().__init__(session, progress)
        self._worker, self._give_up_after = Worker(), give_up_after
        self._worker.state = tester

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed."""
        results = []
        for own in arguments:
            self._go_on(doing)
            with time_limited(self._give_up_after, "a θ of the estimate"):
                results.append(self._result(self._worker.run(function, own)[0]))
        return results


class RayWorkers(_Workers):
    """A pool. Results are stored as they arrive, so an estimate resumes by doing again only the driver's part."""

    def __init__(
        self, started: Callable[[], Dispatcher], writer: Writer, key: str, session: Session, progress: Progress
    ) -> None:
        """`key` names the job and data that the tasks belong to."""
        super().__init__(session, progress)
        self._started, self._dispatcher, self._writer, self._key = started, None, writer, key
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
        self._go_on(doing)
        if due:
            dispatcher = self._dispatcher = self._dispatcher if self._dispatcher is not None else self._started()
            for name, own in due.items():
                dispatcher.call(name, function, *own)
            while dispatcher:
                for name, value, _ in dispatcher.step(timeout=0.2):
                    results[name] = self._result(value)
                    if isinstance(value, np.ndarray):
                        self._table.append({"task": name, "values": value.ravel(), "shape": value.shape})
                self._writer.flush_if_due()
                self._go_on(doing)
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
