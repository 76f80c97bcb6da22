"""Paths and URIs, and keeping the credentials that a URI may hold out of everything written."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from raysearch.errors import InputError

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem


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


def open_filesystem(location: str) -> tuple["FileSystem", str]:
    """The filesystem of a path or URI, and the path within it."""
    from pyarrow import ArrowException, fs

    if not is_uri(location):
        return fs.LocalFileSystem(), absolute(location)
    try:
        filesystem, path = fs.FileSystem.from_uri(location)
    except (ArrowException, OSError, ValueError) as error:
        reason = str(error).replace(location, "the URI")
        raise InputError(
            without_credentials(f"Cannot open {location} ({reason}). Give a path, or a URI such as s3://bucket/folder.")
        ) from None
    return filesystem, path.rstrip("/")
