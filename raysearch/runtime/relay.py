"""The process that is Ray's client in the driver's place.

Once Ray's own processes have died, its client blocks for a minute and then ends the process that it is in. It also
takes over SIGTERM. The driver must outlive all that, to store its rows and say how the run ended.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from multiprocessing.connection import Connection

import psutil

from raysearch.runtime.actors import Actors
from raysearch.runtime.messages import Broken, Connected
from raysearch.runtime.processes import end_session

_VITAL = ("gcs_server", "raylet")
_WATCH_SECONDS = 0.2


def _end_with_ray() -> None:
    """Not by `ray.shutdown`, which can block, and which leaves Ray's agents running for a minute."""
    end_session(os.getpid())
    os._exit(0)


def _end_with_the_driver(driver: int) -> None:
    """A driver that is killed cannot end this process and its Ray."""
    while os.getppid() == driver:
        time.sleep(_WATCH_SECONDS)
    _end_with_ray()


def _vital_processes() -> list[int]:
    found = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if child.name() in _VITAL:
                found.append(child.pid)
    return found


def main(descriptor: int, driver: int) -> None:
    """Connect with the arguments of `ray.init` that the driver sends first, and then serve it."""
    threading.Thread(target=_end_with_the_driver, args=(driver,), daemon=True).start()
    channel = Connection(descriptor)
    try:
        import ray

        ray.init(**channel.recv(), logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:  # Ray raises a bare Exception when it times out
        channel.send(Broken(str(error) or repr(error)))
        return
    channel.send(Connected(_vital_processes()))
    Actors(channel).serve()
    _end_with_ray()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
