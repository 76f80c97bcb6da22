"""A private Ray on this machine, which touches only loopback and fits what the machine allows."""

import contextlib
import logging
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from raysearch.errors import ClusterError, last_line
from raysearch.runtime.machine import usable_cpus, usable_memory
from raysearch.runtime.ray_settings import LOOPBACK, ray_session

log = logging.getLogger("raysearch")
_ATTEMPTS = 3
_OBJECT_STORE_BYTES = 300 * 2**20
_BYTES_BESIDE_WORKERS = 10**9  # for the driver and Ray's own processes
_LONGEST_FOLDER = 40  # Ray's sockets live under its folder, and their paths may not be long


def workers_that_fit(worker_bytes: int) -> int:
    """One for each usable CPU, or as many as the memory holds."""
    cpus, memory = usable_cpus(), usable_memory()
    workers = min(cpus, max((memory - _BYTES_BESIDE_WORKERS) // max(worker_bytes, 1), 1))
    if workers < cpus:
        log.warning("Using %d of %d CPUs, since %.1f GB of memory hold no more workers.", workers, cpus, memory / 1e9)
    return workers


@contextlib.contextmanager
def private_ray(workers: int, worker_bytes: int) -> Iterator[None]:
    """Start Ray, trying again if a busy machine makes it time out. Only a start that fails for good leaves its logs."""
    for attempt in range(1, _ATTEMPTS + 1):
        folder = _private_folder()
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(_started(folder, workers, worker_bytes))
            except BaseException as error:  # Ray raises a bare Exception when it times out
                _end_processes_in(folder)
                if isinstance(error, Exception) and attempt == _ATTEMPTS:
                    raise ClusterError(
                        f"Ray did not start in {_ATTEMPTS} attempts: {last_line(error)}\nIts logs are under {folder}. "
                        "Run the same command again when the machine is less busy; nothing is lost."
                    ) from None
                shutil.rmtree(folder, ignore_errors=True)
                if not isinstance(error, Exception):
                    raise
                log.warning("Ray did not start, so it is tried again: %s", last_line(error))
                continue
            try:
                yield
            finally:
                stack.close()
                shutil.rmtree(folder, ignore_errors=True)
            return


def _private_folder() -> str:
    is_short = len(tempfile.gettempdir()) + len("/raysearch-12345678") < _LONGEST_FOLDER
    return tempfile.mkdtemp(prefix="raysearch-", dir=None if is_short else "/tmp")


def _started(folder: str, workers: int, worker_bytes: int) -> contextlib.AbstractContextManager[None]:
    # Without this file in its home, Ray probes cloud-metadata addresses.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
    return ray_session(
        "local",
        LOOPBACK | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)},
        {"HOME": folder, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        num_cpus=workers,
        num_gpus=0,
        include_dashboard=False,
        object_store_memory=_OBJECT_STORE_BYTES,
        _memory=workers * (worker_bytes + 1),
        _temp_dir=folder,
    )


def _end_processes_in(folder: str) -> None:
    """What a failed start has left running: this process's own descendants that were given its folder."""
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if any(folder in argument for argument in child.cmdline()):
                child.kill()
