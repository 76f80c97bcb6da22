"""A private Ray on this machine, which touches only loopback and fits what the machine allows."""

import contextlib
import logging
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from raysearch.errors import ClusterError, last_line
from raysearch.runtime.link import LOOPBACK, Link, relay_process
from raysearch.runtime.machine import usable_cpus, usable_memory
from raysearch.support.locations import CACHE_VARIABLE, user_cache

log = logging.getLogger("raysearch")
_ATTEMPTS = 3
_OBJECT_STORE_BYTES = 300 * 2**20
_BYTES_BESIDE_WORKERS = 10**9  # for the driver and Ray's own processes
_OF_RAY = "ray"  # Ray opens its folder to everybody, so that lies within a private one
_LONGEST_FOLDER = 40  # Ray's sockets live under its folder, and their paths may not be long


def workers_that_fit(worker_bytes: int) -> int:
    """One for each usable CPU, or as many as the memory holds."""
    cpus = usable_cpus()
    memory = usable_memory()
    workers = min(cpus, max((memory - _BYTES_BESIDE_WORKERS) // max(worker_bytes, 1), 1))
    if workers < cpus:
        log.warning("Using %d of %d CPUs, since %.1f GB of memory hold no more workers.", workers, cpus, memory / 1e9)
    return workers


@contextlib.contextmanager
def private_ray(workers: int, worker_bytes: int, is_stopping: Callable[[], bool]) -> Iterator[Link]:
    """Start Ray, trying again if a busy machine makes it time out. Only a start that fails for good leaves its logs."""
    for attempt in range(1, _ATTEMPTS + 1):
        folder = _private_folder()
        keeps_logs = False
        try:
            with _starting(folder, workers, worker_bytes) as link:
                link.wait_until_connected(is_stopping)
                if not link.failure or is_stopping():
                    yield link
                    return
            if keeps_logs := attempt == _ATTEMPTS:
                raise ClusterError(
                    f"Ray did not start in {_ATTEMPTS} attempts: {last_line(link.failure)}\nIts logs are under "
                    f"{folder}. Run the same command again when the machine is less busy; nothing is lost."
                )
            log.warning("Ray did not start, so it is tried again: %s", last_line(link.failure))
        finally:
            if not keeps_logs:
                shutil.rmtree(folder, ignore_errors=True)


def _private_folder() -> str:
    is_short = len(tempfile.gettempdir()) + len(f"/raysearch-12345678/{_OF_RAY}") < _LONGEST_FOLDER
    return tempfile.mkdtemp(prefix="raysearch-", dir=None if is_short else "/tmp")


def _starting(folder: str, workers: int, worker_bytes: int) -> contextlib.AbstractContextManager[Link]:
    # Without this file in its home, Ray probes cloud-metadata addresses.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
    return relay_process(
        LOOPBACK
        | {CACHE_VARIABLE: str(user_cache())}
        | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32), "HOME": folder},
        address="local",
        num_cpus=workers,
        num_gpus=0,
        include_dashboard=False,
        object_store_memory=_OBJECT_STORE_BYTES,
        _memory=workers * (worker_bytes + 1),
        _temp_dir=str(Path(folder, _OF_RAY)),
    )
