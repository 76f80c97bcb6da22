"""Where files are: the user's paths and URIs, and the cache."""

import contextlib
import functools
import os
import shutil
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

from raysearch.errors import InputError
from raysearch.uris import is_uri, shown

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

CACHE_VARIABLE = "RAYSEARCH_CACHE_DIR"
USER = os.getuid() if hasattr(os, "getuid") else 0  # as `stat` gives a file's owner
_GCS_RETRY_SECONDS = 3
_KEPT_SECONDS = 90 * 86400


def absolute(location: str | os.PathLike[str], base: Path | None = None) -> str:
    """A URI as it is, or a path made absolute from `base`: by default, the working directory."""
    text = os.fspath(location)
    return text if is_uri(text) else os.path.abspath((base or Path()) / os.path.expanduser(text))


def _with_short_retries(uri: str) -> str:
    """GCS's client would try again for 15 minutes, deaf to signals. Those of S3 and Azure give up after 6 s."""
    if not uri.startswith(("gs://", "gcs://")) or "retry_limit_seconds=" in uri:
        return uri
    return f"{uri}{'&' if '?' in uri else '?'}retry_limit_seconds={_GCS_RETRY_SECONDS}"


def open_filesystem(location: str) -> tuple["FileSystem", str]:
    """The filesystem of a path or URI, and the path within it."""
    from pyarrow import fs

    from raysearch.support.refusals import STORE_ERRORS, refusal

    if not is_uri(location):
        return fs.LocalFileSystem(), absolute(location)
    uri = _with_short_retries(location)
    try:
        filesystem, path = fs.FileSystem.from_uri(uri)
    except (*STORE_ERRORS, ValueError) as error:
        fix = "Give a path, or a URI such as s3://bucket/folder"
        if isinstance(error, OSError):  # the URI is well formed
            fix = refusal(error) or "Check its name, and that this machine can reach it"
        cause = str(error).replace(uri, "the URI").partition("\n")[0]
        raise InputError(f"Cannot open {shown(location)} ({cause}). {fix}.") from None
    return filesystem, path.rstrip("/")


def user_cache() -> Path:
    """This user's folder for what raysearch can compute again. Without a home to write in, it is a temporary one."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("raysearch"))
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else _temporary_cache()


@functools.cache
def _temporary_cache() -> Path:
    """The same in every process, unless somebody else has taken its name."""
    folder = Path(tempfile.gettempdir(), f"raysearch-cache-{USER}")
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == USER:
            folder.chmod(0o700)
            return folder
    return Path(tempfile.mkdtemp(prefix="raysearch-cache-"))


def is_private(folder: Path) -> bool:
    """Whether only this user can write to it. Windows has no such modes, and keeps a user's own folders private."""
    status = folder.lstat()
    return not hasattr(os, "getuid") or (status.st_uid == USER and not status.st_mode & 0o077)


def remove_unused(parent: Path) -> None:
    """Remove each folder in `parent` that has not been written to for 90 days."""
    for folder in parent.iterdir():
        with contextlib.suppress(OSError):  # another process may be removing it
            if time.time() - folder.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(folder)
