"""Real raysearch and Ray processes for tests: on loopback, with a home of their own, and ended by id."""

import contextlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

import raysearch

ROOT = Path(__file__).parents[2]
TABLES = ("accepted", "rejected", "screens", "failed")
COMMAND = [sys.executable, "-m", "raysearch"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


@contextlib.contextmanager
def started(command, **options):
    """A process in a session of its own. It and all its descendants end with the context."""
    options.setdefault("env", os.environ | {"PYTHONPATH": str(ROOT)})
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, start_new_session=True, **options
        )
        process.output = lambda: os.pread(output.fileno(), 10**7, 0).decode()
        try:
            yield process
        finally:
            end(process)


def descendants(process):
    with contextlib.suppress(psutil.Error):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def end(process):
    if process.poll() is None:
        for pid in [process.pid, *(child.pid for child in descendants(process))]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def actors_of(process):
    found = []
    for child in descendants(process):
        with contextlib.suppress(psutil.Error, IndexError):
            found += [child] * child.cmdline()[0].startswith("ray::_Actor")
    return found


def command_line(*arguments, **options):
    options.setdefault("env", os.environ | {"PYTHONPATH": str(ROOT)})
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, check=False, **options
    )


def stored(folder):
    """How many evaluations pandas alone can read now."""
    if not (Path(folder) / "manifest.json").exists():
        return 0
    return sum(len(pd.read_parquet(Path(folder) / table)) for table in TABLES)


def points(location):
    """All that a run decided, without its timing."""
    region = raysearch.load(location)
    frames = {table: getattr(region, table).drop(columns=["seconds", "finished_at"]) for table in TABLES}
    return pd.concat(frames, names=["table", "row"])


def assert_same_points(first, second):
    pd.testing.assert_frame_equal(points(first), points(second), check_exact=True)


def cluster_environment(home):
    """With this file in its home, Ray does not probe cloud-metadata addresses."""
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    settings = {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    inherited = {name: value for name, value in os.environ.items() if name not in ("RAY_ADDRESS", "PYTHONPATH")}
    return inherited | settings | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
