"""Paths and URIs, and keeping the credentials that a URI may hold out of everything written."""

import contextlib
import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from raysearch.errors import InputError

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

CACHE_VARIABLE = "RAYSEARCH_CACHE_DIR"
_GCS_RETRY_SECONDS = 3


def is_uri(location: str) -> bool:
    """Whether this has a scheme, such as s3://."""
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.\-]+://", location) is not None


def without_credentials(text: str) -> str:
    """Any text, with the user, password and query of each URI in it removed."""
    text = re.sub(r"(\w://)[^\s'\"?]*@", r"\1", text)
    return re.sub(r"(\w://[^\s'\"?]*)\?[^\s'\"]*", r"\1", text)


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
        raise InputError(without_credentials(f"Cannot open {location} ({cause}). {fix}.")) from None
    return filesystem, path.rstrip("/")


def user_cache() -> Path:
    """This user's folder for what raysearch can compute again. Without a home to write in, it is a temporary one."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("raysearch"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir(), f"raysearch-cache-{os.getuid()}")
