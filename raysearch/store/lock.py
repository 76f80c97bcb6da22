"""One driver to a folder: a kernel lock on a disk, a lease on an object store, and both on a network filesystem.

There a kernel lock may hold only within one machine, as under Lustre's localflock or NFS's local_lock.
"""

import logging
import os
import socket
import threading
import time
import uuid
from pathlib import Path

import portalocker
import psutil

from raysearch.errors import InputError, StoreError
from raysearch.store.folder import Folder, LocalFolder

log = logging.getLogger("raysearch")
LOCK = ".lock"
LEASE = ".lease.json"
LEASE_SECONDS = 15.0
_SETTLE_SECONDS = 1.0
_OF_LINUX = {"btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "rootfs", "tmpfs", "xfs", "zfs"}
_ONE_MACHINES = _OF_LINUX | {"apfs", "hfs", "exfat", "vfat", "NTFS", "ReFS"}  # filesystems


class TakenError(InputError):
    """Another driver has the folder."""


def _taken(folder: Folder) -> TakenError:
    return TakenError(f"Another driver is running in {folder.shown}. Wait for it or stop it, or choose another --out.")


class KernelLock:
    """The kernel lets go when the process ends, however it ends."""

    def __init__(self, folder: LocalFolder) -> None:
        with folder.explaining("create the lock"):
            folder.make(folder.path)
            self._descriptor = os.open(folder.path / LOCK, os.O_RDWR | os.O_CREAT, folder.file_mode)
        try:
            for _ in range(20):  # a reader may be looking at the lock this instant
                try:
                    portalocker.lock(self._descriptor, portalocker.LOCK_EX | portalocker.LOCK_NB)
                    return
                except portalocker.AlreadyLocked:
                    time.sleep(0.05)
            raise _taken(folder)
        except BaseException:
            os.close(self._descriptor)
            raise

    def check(self) -> None:
        """A kernel lock cannot be lost."""

    def release(self) -> None:
        """Let another driver in."""
        os.close(self._descriptor)


class Lease:
    """A file that its holder keeps renewing. One that stays unchanged for a whole term is taken over."""

    def __init__(self, folder: Folder, kernel_lock: KernelLock | None = None) -> None:
        """With a `kernel_lock`, a lease from this same machine is known to be stale. It is released with this."""
        self._folder = folder
        self._holder = uuid.uuid4().hex
        self._kernel_lock = kernel_lock
        self._lost = False
        self._released = threading.Event()
        self._mutex = threading.Lock()
        if (seen := folder.read_json(LEASE)) and not (kernel_lock and seen.get("host") == socket.gethostname()):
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
        """Stop renewing, and let another driver in."""
        self._released.set()
        self._folder.gives_up = lambda: True
        try:
            with self._mutex:
                if not self._lost and self._is_mine():
                    self._folder.remove(LEASE)
                self._lost = True
        except StoreError:
            pass  # it expires by itself
        if self._kernel_lock is not None:
            self._kernel_lock.release()


def _is_on_one_machine(path: Path) -> bool:
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.resolve().is_relative_to(mount.mountpoint)]
    # Of mounts at one place, the last covers the others.
    return bool(mounts) and max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype in _ONE_MACHINES


def acquire(folder: Folder) -> KernelLock | Lease:
    """Take the folder, or raise an InputError if another driver has it."""
    if not isinstance(folder, LocalFolder):
        return Lease(folder)
    try:
        kernel_lock = KernelLock(folder)
    except portalocker.LockException:  # a network filesystem mounted without locks
        return Lease(folder)
    try:
        # The machine that exports a folder sees a plain disk, and there a lease is the sign of another's driver.
        is_alone = _is_on_one_machine(folder.path) and not folder.read_json(LEASE)
        return kernel_lock if is_alone else Lease(folder, kernel_lock)
    except BaseException:
        kernel_lock.release()
        raise


def is_held(folder: Folder) -> bool:
    """Whether a driver has the folder now."""
    if lease := folder.read_json(LEASE):
        return time.time() - lease.get("time", 0) < 2 * LEASE_SECONDS
    if not isinstance(folder, LocalFolder):
        return False
    try:
        with (folder.path / LOCK).open("rb") as file:
            portalocker.lock(file, portalocker.LOCK_SH | portalocker.LOCK_NB)
    except (OSError, portalocker.LockException) as error:
        return isinstance(error, portalocker.AlreadyLocked)
    return False
