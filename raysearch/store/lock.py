"""One driver to a folder: a kernel lock where the filesystem has them, a lease elsewhere."""

import fcntl
import logging
import os
import socket
import threading
import time
import uuid

from raysearch.errors import InputError, StoreError
from raysearch.store.folder import Folder, LocalFolder

log = logging.getLogger("raysearch")
LOCK, LEASE = ".lock", ".lease.json"
LEASE_SECONDS = 15.0
_SETTLE_SECONDS = 1.0


def _taken(folder: Folder) -> InputError:
    return InputError(f"Another driver is running in {folder.shown}. Wait for it or stop it, or choose another --out.")


class KernelLock:
    """The kernel lets go when the process ends, however it ends."""

    def __init__(self, folder: LocalFolder) -> None:
        with folder.explaining("create the lock"):
            folder.path.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder.path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            for _ in range(20):  # a reader may be looking at the lock this instant
                try:
                    fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                except BlockingIOError:
                    time.sleep(0.05)
            raise _taken(folder)
        except BaseException:
            os.close(self._descriptor)
            raise

    def check(self) -> None:
        """A kernel lock cannot be lost."""

    def release(self) -> None:
        os.close(self._descriptor)


class Lease:
    """A file that its holder keeps renewing. One that stays unchanged for a whole term is taken over."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._holder = folder, uuid.uuid4().hex
        self._lost, self._released, self._mutex = False, threading.Event(), threading.Lock()
        if seen := folder.read_json(LEASE):
            log.info("Waiting up to %.0f s to see whether the last driver is still alive.", LEASE_SECONDS)
            deadline = time.monotonic() + LEASE_SECONDS  # clocks on two machines need not agree
            while time.monotonic() < deadline and (current := folder.read_json(LEASE)):
                if current != seen:
                    raise _taken(folder)
                time.sleep(0.5)
        self._write()
        time.sleep(_SETTLE_SECONDS)  # without a conditional write, the later of two writers wins
        if not self._is_mine():
            raise _taken(folder)
        self._thread = threading.Thread(target=self._keep_renewing, daemon=True)
        self._thread.start()

    def _is_mine(self) -> bool:
        return (self._folder.read_json(LEASE) or {}).get("holder") == self._holder

    def _write(self) -> None:
        self._renewed = time.monotonic()
        self._folder.write_json(LEASE, {"holder": self._holder, "host": socket.gethostname(), "time": time.time()})

    def _renew(self) -> None:
        with self._mutex:
            self._lost = self._lost or not self._is_mine()
            if not self._lost:
                self._write()

    def _keep_renewing(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 5) and not self._lost:
            try:
                self._renew()
            except StoreError:
                continue  # the next write reports it

    def check(self) -> None:
        """Call before writing."""
        if time.monotonic() - self._renewed > LEASE_SECONDS / 2:
            self._renew()
        if self._lost:
            raise StoreError(f"Another driver has taken over {self._folder.shown}, so this one stops. Nothing is lost.")

    def release(self) -> None:
        self._released.set()
        self._folder.gives_up = lambda: True
        try:
            with self._mutex:
                if not self._lost and self._is_mine():
                    self._folder.remove(LEASE)
                self._lost = True
        except StoreError:
            pass  # it expires by itself


def acquire(folder: Folder) -> KernelLock | Lease:
    if isinstance(folder, LocalFolder):
        try:
            return KernelLock(folder)
        except OSError:
            pass  # a network filesystem mounted without locks
    return Lease(folder)


def is_held(folder: Folder) -> bool:
    if lease := folder.read_json(LEASE):
        return time.time() - lease.get("time", 0) < 2 * LEASE_SECONDS
    if not isinstance(folder, LocalFolder):
        return False
    try:
        with (folder.path / LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
