"""Folders in the user's cache, which work that was given no folder borrows until it has finished."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from raysearch.store.folder import Folder, LocalFolder, MemoryFolder, copy_folder
from raysearch.store.lock import TakenError
from raysearch.store.manifest import key_of
from raysearch.store.writer import Writer
from raysearch.support.locations import remove_unused, user_cache

_SHELVES = {"run": "runs", "fit": "estimates"}  # by the kind of folder


def borrowed_writer(kind: str, description: Mapping[str, Any], writer_for: Callable[[Folder], Writer]) -> Writer:
    """A writer that goes on from this job's work in the cache, if that can be used, and otherwise starts afresh.

    Only the user can read the folder, and nothing that is there can block the job. When the writer closes, its `folder`
    becomes a copy in memory. The borrowed one is then removed, unless it has work to resume.
    """
    usual_path = _tidied_cache() / _SHELVES[kind] / key_of(description)
    path = usual_path
    writer = _usable(path, writer_for)
    if writer is None:
        path = Path(tempfile.mkdtemp(prefix="raysearch-"))
        try:
            writer = writer_for(LocalFolder(str(path), is_private=True))
        except BaseException:
            shutil.rmtree(path, ignore_errors=True)
            raise

    def give_back() -> None:
        can_resume = writer.status["state"] != "finished" and path == usual_path and writer.holds_results()
        copy = MemoryFolder()
        copy_folder(writer.folder, copy)
        writer.folder = copy
        if not can_resume:
            shutil.rmtree(path, ignore_errors=True)

    writer.before_unlocking = give_back
    return writer


def _tidied_cache() -> Path:
    """Work that has been abandoned for long is removed now, whichever job it was of."""
    cache = user_cache()
    for name in _SHELVES.values():
        with contextlib.suppress(OSError):
            (cache / name).mkdir(mode=0o700, exist_ok=True)
            (cache / name).chmod(0o700)
            remove_unused(cache / name)
    return cache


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
