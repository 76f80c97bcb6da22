"""Reaching Ray: a cluster that is named or running here, or else a private one that touches only loopback."""

import contextlib
import ipaddress
import logging
import os
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from raysearch.errors import ClusterError, InputError
from raysearch.runtime.environment import PACKAGE, in_ray_job

log = logging.getLogger("raysearch")
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


@dataclass(frozen=True)
class Connection:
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


def find_cluster(address: str | None) -> str | None:
    """The address to connect to, or None for an embedded Ray. A stopped `ray start` leaves its address file behind."""
    address = address or os.environ.get("RAY_ADDRESS") or None
    if address == "local":
        return None
    if address in (None, "auto"):
        root = os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR")) or "/tmp"
        with contextlib.suppress(OSError):
            if _answers(started := Path(root, "ray", "ray_current_cluster").read_text().strip()):
                return started
        return address
    assert address is not None
    if address.startswith("http"):
        raise InputError(
            f"{address} is a Ray dashboard. Use it with `ray job submit`, or give the head's host:port, usually 6379."
        )
    if not _answers(address):
        raise ClusterError(f"No Ray cluster answers at {address}. Start it, or use --address local for this machine.")
    return address


@contextlib.contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    earlier = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in earlier.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


def _reread_settings() -> None:
    """Ray reads these when it is imported, and a caller may have imported it already."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    name = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(name, sys.platform == "linux")
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = ray_constants.env_bool("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[Connection]:
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield Connection(embedded=False)  # the caller's own session, which stays up
        return
    cluster, options = find_cluster(address), dict[str, Any]()
    settings, starting, home = dict(_QUIET), {}, None
    with contextlib.ExitStack() as stack:
        if cluster is None:
            private, home = tempfile.mkdtemp(prefix="raysearch-"), str(Path.home())
            stack.callback(shutil.rmtree, private, ignore_errors=True)
            # Without this file in its home, Ray probes cloud-metadata addresses.
            Path(private, "ray_bootstrap_config.yaml").write_text("{}")
            settings |= _LOOPBACK | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
            starting = {"HOME": private, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            options = {
                "num_cpus": workers,
                "num_gpus": 0,
                "include_dashboard": False,
                "object_store_memory": 300 * 2**20,
            }
            # Ray's sockets live under this folder, and their paths may not be long.
            options["_temp_dir"] = private if len(private) < 40 else tempfile.mkdtemp(prefix="raysearch-", dir="/tmp")
            stack.callback(shutil.rmtree, options["_temp_dir"], ignore_errors=True)
        else:
            settings |= _LOOPBACK if _is_loopback(cluster) else {}
            options = (
                {} if in_ray_job() else {"runtime_env": {"py_modules": [str(PACKAGE)], "excludes": ["__pycache__"]}}
            )
        stack.callback(_reread_settings)
        stack.enter_context(_environment(settings))
        import ray

        _reread_settings()
        stack.callback(ray.shutdown)
        try:
            with _environment(starting):
                ray.init(cluster or "local", logging_level=logging.ERROR, log_to_driver=False, **options)
        except (ConnectionError, RuntimeError, ValueError, TimeoutError) as error:
            raise ClusterError(f"Cannot {'connect to' if cluster else 'start'} Ray: {error}") from None
        log.info("Using Ray %s.", f"at {cluster}" if cluster else "on this machine")
        yield Connection(cluster is None, home)
