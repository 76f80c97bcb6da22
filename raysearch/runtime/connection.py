"""Reaching Ray: a cluster that is named or running here, or else a private one."""

import contextlib
import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from raysearch.errors import ClusterError, InputError, last_line
from raysearch.runtime.embedded import private_ray, workers_that_fit
from raysearch.runtime.environment import PACKAGE, in_ray_job
from raysearch.runtime.link import LOOPBACK, Link, relay_process, relay_thread
from raysearch.uris import shown

log = logging.getLogger("raysearch")


@dataclass(frozen=True)
class Connection:
    """A Ray session. A private one runs under a temporary home, so its workers are told the real `home`."""

    link: Link
    embedded: bool
    home: str | None = None


def _answers(address: str) -> bool:
    parts = urlsplit(address if "://" in address else f"//{address}")
    try:
        socket.create_connection((parts.hostname, parts.port or 6379), timeout=5).close()
    except (OSError, ValueError):
        return False
    return True


def _is_loopback(address: str) -> bool:
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _started_here() -> str | None:
    """The address of this user's `ray start`. One that has stopped leaves its address file behind."""
    root = os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR")) or "/tmp"
    file = Path(root, "ray", "ray_current_cluster")
    with contextlib.suppress(OSError):
        if file.stat().st_uid == os.getuid() and _answers(address := file.read_text().strip()):
            return address
    return None


def _is_open_here() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_at_hand() -> bool:
    """Whether a Ray is running: open in this process, named by RAY_ADDRESS, around this job, or started here."""
    if _is_open_here():
        return True
    if named := os.environ.get("RAY_ADDRESS"):
        return named != "local"
    return in_ray_job() or _started_here() is not None


def find_cluster(address: str | None) -> str | None:
    """The address to connect to, or None for a private Ray."""
    if address == "local":
        return None
    if address is None or address == "auto":
        return _started_here() or address
    if address.startswith("http"):
        raise InputError(
            f"{address} is a Ray dashboard. Use it with `ray job submit`, or give the head's host:port, usually 6379."
        )
    if not _answers(address):
        raise ClusterError(f"No Ray cluster answers at {address}. Start it, or use --address local for this machine.")
    return address


def _joining(cluster: str) -> contextlib.AbstractContextManager[Link]:
    package = {} if in_ray_job() else {"runtime_env": {"py_modules": [str(PACKAGE)], "excludes": ["__pycache__"]}}
    return relay_process(LOOPBACK if _is_loopback(cluster) else {}, address=cluster, **package)


@contextlib.contextmanager
def connect(
    address: str | None, workers: int | None, worker_bytes: int, is_stopping: Callable[[], bool]
) -> Iterator[Connection]:
    """Join a cluster, or start a private Ray with so many `workers`: by default, as many as fit.

    Once `is_stopping`, it waits no longer, and the connection may never give a worker.
    """
    if _is_open_here():
        with relay_thread() as link:
            yield Connection(link, embedded=False)
        return
    asked = address or os.environ.get("RAY_ADDRESS") or None
    if (cluster := find_cluster(asked)) is not None:
        with _joining(cluster) as link:
            link.wait_until_connected(is_stopping)
            if not link.failure or is_stopping():
                log.info("Using Ray at %s.", shown(cluster))
                yield Connection(link, embedded=False)
                return
        if asked:
            raise ClusterError(f"Cannot connect to Ray at {cluster}: {link.failure}")
        log.warning("The Ray at %s cannot be used, so a private one is started: %s", cluster, last_line(link.failure))
    with private_ray(workers or workers_that_fit(worker_bytes), worker_bytes, is_stopping) as link:
        log.info("Using Ray on this machine.")
        yield Connection(link, embedded=True, home=str(Path.home()))
