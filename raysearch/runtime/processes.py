"""Finding and ending the processes that this package has started."""

import contextlib
import os
import signal
import time

import psutil

_LONGEST_WAIT = 2.0  # seconds. A killed process that waits for a disk can take any time to go


def is_running(pid: int) -> bool:
    """False for a process that has ended, even if its parent has not yet noticed."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _others_in_session(leader: int) -> list[int]:
    found = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError):
            if pid not in (0, os.getpid()) and os.getsid(pid) == leader and is_running(pid):
                found.append(pid)
    return found


def end_session(leader: int) -> None:
    """Kill all in the session that `leader` began, but the caller. Unlike its descendants, that includes orphans."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while (members := _others_in_session(leader)) and time.monotonic() < deadline:
        for pid in members:
            with contextlib.suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)
