"""The life of any command: its folder, its stop, its progress and its executor. A command adds only its plan."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from raysearch.errors import ClusterError
from raysearch.runtime.executor import Executor
from raysearch.runtime.limits import parse_duration
from raysearch.runtime.local import ProcessPool
from raysearch.runtime.placement import Placement
from raysearch.runtime.signals import Signals, held_signals
from raysearch.runtime.worker import Workload
from raysearch.store.cache import borrowed_writer
from raysearch.store.folder import Folder, copy_folder
from raysearch.store.manifest import kind_of_folder
from raysearch.store.writer import Recheck, Writer
from raysearch.support.progress import Progress, Report

RAY_IS_LOST = "the loss of Ray"


class Stopped(Exception):
    """The command has been told to stop, and some of its work is not done."""


class Command(contextlib.ExitStack):
    """A context that holds Ctrl-C and SIGTERM back, keeps the time limit, and ends any Ray that it has started.

    Attributes:
        report: Says how far the work is, whenever that is to be shown.
    """

    executor: Executor

    def __init__(
        self,
        address: str | None = None,
        workers: int | None = None,
        time_limit: str | float | None = None,
        shows_progress: bool = False,
    ) -> None:
        super().__init__()
        self.report: Callable[[], Report] = lambda: Report("starting")
        self._placement = Placement(address, workers, self._is_stopping)
        self._deadline = time.monotonic() + parse_duration(time_limit)
        self._progress = Progress(shows_progress)
        self._signals = Signals(reports_stops=False)
        self._writer: Writer | None = None

    def __enter__(self) -> "Command":
        super().__enter__()
        self.enter_context(threadpool_limits(1))  # rounding in BLAS must not depend on the number of cores
        self._signals = self.enter_context(held_signals())
        self.push(self._raise_for_a_stop)
        self.enter_context(self._placement)
        return self

    def _raise_for_a_stop(self, kind: type[BaseException] | None, *_: object) -> None:
        """Otherwise a script would go on with a part of its result. A command without a folder has not even that."""
        has_no_result = kind is Stopped
        goes_unreported = kind is None and not self._signals.reports_stops
        if self.stop_reason == RAY_IS_LOST and (has_no_result or goes_unreported):
            raise ClusterError("Ray was lost, so the result is unfinished. Make the same call to go on.") from None
        if has_no_result:
            raise KeyboardInterrupt from None

    @property
    def stop_reason(self) -> str | None:
        """Why the work should stop, or None."""
        if self._signals.name:
            return self._signals.name
        if self._placement.has_lost_ray:
            return RAY_IS_LOST  # a scheduler's signal can reach Ray first, so this too is a clean stop
        return "the time limit" if time.monotonic() >= self._deadline else None

    def _is_stopping(self) -> bool:
        return self.stop_reason is not None

    @contextlib.contextmanager
    def writing(
        self,
        folder: Folder | None,
        kind: str,
        description: Mapping[str, Any],
        schemas: Mapping[str, pa.Schema],
        recheck: Recheck = lambda writer, stored: {},
        earlier: Folder | None = None,
    ) -> Iterator[Writer]:
        """Hold the `folder`, or else borrow one. A new one begins as a copy of any `earlier` one.

        A stop ends this context, and the writer's `status` tells of it.
        """

        def writer_for(folder: Folder) -> Writer:
            folder.gives_up = self._is_stopping
            if earlier is not None and kind_of_folder(folder) is None:
                copy_folder(earlier, folder)
            return Writer(folder, kind, description, schemas, recheck)

        self._writer = borrowed_writer(kind, description, writer_for) if folder is None else writer_for(folder)
        with self._writer as writer, self._progress:
            try:
                yield writer
                writer.status["state"] = "finished"
            except Stopped:
                writer.status |= {"state": "stopped", "reason": self.stop_reason}

    def start(self, workload: Workload) -> Executor:
        """The executor of this command's tasks. It reaches Ray only when one is due there."""
        may_crash = self._writer is not None and self._writer.was_cut_off  # the model may have killed the last driver
        here = ProcessPool(workload.state, workload.give_up_after)
        self.executor = Executor(here, workload.give_up_after, self._placement.move(workload, may_crash), self.watch)
        return self.executor

    def watch(self) -> None:
        """Between steps of the work: store it, show how far it is, and raise `Stopped` if it must end."""
        if self._writer is not None:
            self._writer.status["nodes"] = len(self.executor.pool.nodes_used)
            self._writer.flush_if_due()
        if self._is_stopping():
            raise Stopped
        if self._progress.due:
            self._progress.update(self.report())
