"""The driver's end of its relay to Ray. Nothing here waits for Ray, so a stop is prompt whatever Ray's state."""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from typing import Any

from raysearch.runtime.actors import Actors
from raysearch.runtime.environment import ONE_THREAD
from raysearch.runtime.messages import Broken, Connected, Event, Order
from raysearch.runtime.processes import end_session, is_running

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_MOST_EVENTS = 256  # in one call, so that the driver goes on with its other work
_POLL_SECONDS = 0.2
_THREAD_SECONDS = 2.0  # for a relay in this process to end its workers


class Link:
    """Orders go out and events come in, until `failure` says why Ray is lost."""

    def __init__(self, channel: Connection, is_connected: bool = False) -> None:
        self._channel = channel
        self._vital_processes: list[int] = []
        self._is_connected = is_connected
        self.failure: str | None = None

    def order(self, method: str, *arguments: Any) -> None:
        """Have the relay call this method of its `Actors`."""
        if not self._is_connected:
            return  # the start was cut short, and nothing reads orders
        with contextlib.suppress(OSError):  # `events` reports a relay that has gone
            self._channel.send(Order(method, arguments))

    def events(self, timeout: float) -> list[Event]:
        """What has happened, after at most `timeout` seconds."""
        events: list[Event] = []
        try:
            while len(events) < _MOST_EVENTS and self._channel.poll(0 if events else timeout):
                events.append(self._channel.recv())
        except (EOFError, OSError):
            self.failure = self.failure or "Its client process has ended."
        for event in events:
            if isinstance(event, Broken):
                self.failure = event.reason
            elif isinstance(event, Connected):
                self._is_connected = True
                self._vital_processes = event.vital_processes
        return events

    def check_processes(self) -> None:
        """Set `failure` if a private Ray has died, which its client takes a minute to notice."""
        if not all(map(is_running, self._vital_processes)):
            self.failure = self.failure or "One of its own processes has ended."

    def wait_until_connected(self, is_stopping: Callable[[], bool]) -> None:
        """Or until that has failed, or the work is to stop."""
        while not (self._is_connected or self.failure or is_stopping()):
            self.events(_POLL_SECONDS)


@contextlib.contextmanager
def relay_process(settings: Mapping[str, str], **options: Any) -> Iterator[Link]:
    """A process that calls `ray.init(**options)` under these variables. All that it starts ends with the context."""
    ours, theirs = multiprocessing.Pipe()
    ours.send(options)
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with ours:
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "raysearch.runtime.relay", str(theirs.fileno()), str(os.getpid())],
                env=os.environ | _QUIET | ONE_THREAD | paths | dict(settings),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # a signal to the driver's process group must not reach Ray first
            )
        try:
            yield Link(ours)
        finally:
            end_session(process.pid)  # a cluster ends the actors of a client that has gone
            process.wait()


@contextlib.contextmanager
def relay_thread() -> Iterator[Link]:
    """For a Ray session that the caller has opened in this process, and which stays up."""
    ours, theirs = multiprocessing.Pipe()
    thread = threading.Thread(target=Actors(theirs).serve, daemon=True)
    thread.start()
    try:
        yield Link(ours, is_connected=True)
    finally:
        ours.close()
        thread.join(_THREAD_SECONDS)
