"""The one rule for where work runs, and the way to Ray.

Work is on Ray from the start if the user gives an address or several workers. With one worker it stays in this
process. Otherwise it begins here, and moves once it has taken several times as long as reaching Ray does.
"""

import contextlib
import importlib.util
import logging
import math
import numbers
import os
import pickle
from collections.abc import Callable

from raysearch.errors import InputError
from raysearch.runtime.connection import connect, is_at_hand
from raysearch.runtime.executor import Move
from raysearch.runtime.link import Link
from raysearch.runtime.machine import usable_cpus
from raysearch.runtime.pool import ActorPool
from raysearch.runtime.worker import Pool, Workload

log = logging.getLogger("raysearch")
_WORTH_STARTING_RAY = 30.0  # seconds of work
_WORTH_JOINING_RAY = 2.0  # one that is running already, and may have hundreds of CPUs


def _can_use_ray() -> bool:
    """The relay to Ray needs POSIX sessions."""
    return hasattr(os, "getsid") and importlib.util.find_spec("ray") is not None


class Placement(contextlib.ExitStack):
    """Where the user wants the work. Leaving the context ends any Ray that it has started."""

    def __init__(self, address: str | None, workers: int | None, is_stopping: Callable[[], bool]) -> None:
        """Once the work `is_stopping`, nothing waits for Ray."""
        super().__init__()
        if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
            raise InputError(f"workers = {workers!r} is not a positive whole number. Give 1 or more, or leave it out.")
        self._address = address
        self._workers = workers and int(workers)
        self._is_stopping = is_stopping
        self._link: Link | None = None
        self._asks_for_ray = address is not None or (self._workers or 1) > 1
        if self._asks_for_ray and not _can_use_ray():
            raise InputError(
                "An address, or several workers, needs Ray on Linux or macOS. Leave both out to work in this process, "
                "or use `ray job submit`."
            )

    @property
    def has_lost_ray(self) -> bool:
        """Whether the work has moved to a Ray that has since gone."""
        return self._link is not None and bool(self._link.failure)

    def move(self, workload: Workload, may_crash: bool) -> Move:
        """When and how to leave this process. Work that `may_crash` it does so at once."""
        return Move(self._seconds_here(may_crash), lambda: self._open_pool(workload))

    def _seconds_here(self, may_crash: bool) -> float:
        if not _can_use_ray():
            return math.inf
        if self._asks_for_ray or may_crash:
            return 0.0
        if self._workers == 1:
            return math.inf
        if is_at_hand():
            return _WORTH_JOINING_RAY
        return _WORTH_STARTING_RAY if usable_cpus() > 1 else math.inf

    def _open_pool(self, workload: Workload) -> Pool | None:
        try:
            recipe = pickle.dumps(workload.recipe())  # first, since a model that cannot be sent should not wait for Ray
        except InputError as error:
            if self._asks_for_ray:
                raise
            log.warning("The work stays in this process, on one CPU. %s", error)
            return None
        connection = self.enter_context(connect(self._address, self._workers, workload.worker_bytes, self._is_stopping))
        self._link = connection.link
        return ActorPool(connection, recipe, workload.worker_bytes, self._workers)
