"""Folders in the user's cache, which work that was given no folder borrows until it has finished."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from raysearch.store.folder import Folder, LocalFolder
from raysearch.store.lock import TakenError
from raysearch.store.writer import Writer
from raysearch.support.locations import remove_unused, user_cache

_KINDS = ("runs", "estimates")


class Borrowed:
    """The place of one job's work. Only the user can read it, and nothing that is there can block the job."""

    def __init__(self, kind: str, key: str) -> None:
        """Work that has been abandoned for long is removed now, whichever job it was of."""
        cache = user_cache()
        for name in _KINDS:
            with contextlib.suppress(OSError):
                (cache / name).mkdir(mode=0o700, exist_ok=True)
                (cache / name).chmod(0o700)
                remove_unused(cache / name)
        self._path = cache / kind / key

    def has_work(self) -> bool:
        """Whether an earlier call has left any."""
        return self._path.exists()

    def open(self, writer_for: Callable[[Folder], Writer], copy: Callable[[Folder], None] = lambda _: None) -> Writer:
        """A writer that goes on from the work that is there, if it can be used, and otherwise starts afresh.

        At its end, `copy` is given the folder. That is then removed, unless the work is to be resumed.
        """
        path = self._path
        writer = _usable(path, writer_for)
        if writer is None:
            path = Path(tempfile.mkdtemp(prefix="raysearch-"))
            writer = writer_for(LocalFolder(str(path), is_private=True))

        def give_back() -> None:
            copy(writer.folder)
            if writer.status["state"] == "finished" or path != self._path:
                shutil.rmtree(path, ignore_errors=True)

        writer.before_unlocking = give_back
        return writer


def _usable(path: Path, writer_for: Callable[[Folder], Writer]) -> Writer | None:
    """None if the same job is running there now, or if even an emptied folder cannot be used."""
    for _ in range(2):
        try:
            return writer_for(LocalFolder(str(path), is_private=True))
        except TakenError:
            return None
        except Exception:  # it is another model's work, or is damaged in any way
            shutil.rmtree(path, ignore_errors=True)
    return None
