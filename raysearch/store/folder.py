"""A folder of files that are written whole or not at all, on a disk or in an object store."""

import contextlib
import errno
import functools
import json
import logging
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from pyarrow import fs

from raysearch.errors import InputError, StoreError
from raysearch.store.schema import MANIFEST
from raysearch.support.locations import absolute, open_filesystem
from raysearch.support.refusals import STORE_ERRORS, reason, refusal
from raysearch.uris import is_uri, shown, without_credentials

log = logging.getLogger("raysearch")
Returned = TypeVar("Returned")
_PATIENCE = 600.0  # seconds that a writer waits for an object store to come back
_READERS_PATIENCE = 20.0


def _never() -> bool:
    return False


class Folder:
    """Names are relative, with forward slashes."""

    def __init__(self, location: str) -> None:
        self.shown = shown(location)
        self.gives_up: Callable[[], bool] = _never  # ends the wait for a store that is away
        self._has_answered = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"gives_up": _never}

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is none."""
        raise NotImplementedError

    def write(self, name: str, content: bytes) -> None:
        """Replace a file whole, so that no reader sees a part of it."""
        raise NotImplementedError

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        raise NotImplementedError

    def names(self, subfolder: str = "") -> list[str]:
        """The sorted names in a subfolder, or none if it is absent."""
        raise NotImplementedError

    def read_json(self, name: str) -> Any:
        """The document, or None if the file is missing or damaged."""
        try:
            return json.loads(self.read(name) or b"null")
        except ValueError:
            return None

    def write_json(self, name: str, document: Any) -> None:
        """Write a document as JSON."""
        self.write(name, json.dumps(document, indent=1, ensure_ascii=False).encode())

    @contextlib.contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        """Turn an error of the disk or store during this action into a StoreError that says what to do."""
        try:
            yield
        except STORE_ERRORS as error:
            fix = refusal(error, self._has_answered) or "Check that this machine can reach the location"
            raise StoreError(
                f"Cannot {action} in {self.shown}: {reason(error)}. {fix}, then run the command again. What was "
                "already stored is safe."
            ) from None


class LocalFolder(Folder):
    """A folder on a mounted filesystem."""

    def __init__(self, path: str, is_private: bool = False) -> None:
        """If it `is_private`, only the user can read what is written. Otherwise the umask decides."""
        super().__init__(path)
        self.path = Path(path)
        self.file_mode = 0o600 if is_private else 0o666
        self._folder_mode = 0o700 if is_private else 0o777
        if os.path.isfile(path):
            raise InputError(f"{path} is a file. Give a folder.")

    def make(self, directory: Path) -> None:
        """Create the folder itself, or a subfolder, unless it is there."""
        directory.mkdir(self._folder_mode, parents=True, exist_ok=True)

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is none."""
        with self.explaining(f"read {name}"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return (self.path / name).read_bytes()
        return None

    def write(self, name: str, content: bytes) -> None:
        """Written under a name that readers skip, synced, then renamed. A new subfolder appears with its file."""
        target = self.path / name
        with self.explaining(f"write {name}"):
            self.make(self.path)
            is_new = not target.parent.exists()
            parent = self.path / f".{target.parent.name}.new" if is_new else target.parent
            self.make(parent)
            temporary = parent / f".{target.name}.new"
            try:
                with open(temporary, "wb", opener=functools.partial(os.open, mode=self.file_mode)) as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(parent / target.name)
            finally:
                temporary.unlink(missing_ok=True)
            _sync(parent)
            if is_new:
                parent.rename(target.parent)
                _sync(self.path)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self.explaining(f"remove {name}"):
            (self.path / name).unlink(missing_ok=True)

    def names(self, subfolder: str = "") -> list[str]:
        """The sorted names in a subfolder, or none if it is absent."""
        with self.explaining("list files"), contextlib.suppress(FileNotFoundError):
            return sorted(os.listdir(self.path / subfolder))
        return []


class MemoryFolder(Folder):
    """A folder that lasts only as long as this object."""

    def __init__(self) -> None:
        super().__init__("(not saved)")
        self._files: dict[str, bytes] = {}

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is none."""
        return self._files.get(name)

    def write(self, name: str, content: bytes) -> None:
        """Replace a file whole."""
        self._files[name] = content

    def names(self, subfolder: str = "") -> list[str]:
        """The sorted names in a subfolder, or none if it is absent."""
        prefix = f"{subfolder}/" if subfolder else ""
        return sorted({name.removeprefix(prefix).split("/")[0] for name in self._files if name.startswith(prefix)})


def copy_folder(source: Folder, target: Folder) -> None:
    """Copy a run's tables and documents. The manifest goes last, so that a part of a run never opens as a whole one."""
    tables = [name for name in source.names() if "." not in name]
    files = [f"{table}/{name}" for table in tables for name in source.names(table) if not name.startswith(".")]
    files += sorted((name for name in source.names() if name.endswith(".json") and name[0] != "."), key=MANIFEST.__eq__)
    for name in files:
        if (content := source.read(name)) is not None:
            target.write(name, content)


def _sync(directory: Path) -> None:
    if not hasattr(os, "O_DIRECTORY"):
        return  # Windows cannot open a directory
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network filesystems cannot sync a directory
            raise
    finally:
        os.close(descriptor)


class RemoteFolder(Folder):
    """A folder in an object store. Errors that may pass are retried."""

    def __init__(self, uri: str, patience: float) -> None:
        super().__init__(uri)
        self._filesystem, self._root = open_filesystem(uri)
        self._patience = patience

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a copy of the files, since the store's client holds credentials."""
        copy = MemoryFolder()
        copy_folder(self, copy)
        return MemoryFolder, (), copy.__getstate__()

    def _retrying(self, action: str, operation: Callable[[], Returned]) -> Returned:
        import tenacity

        def may_pass(error: BaseException) -> bool:
            return isinstance(error, STORE_ERRORS) and refusal(error, self._has_answered) is None

        def warn(state: tenacity.RetryCallState) -> None:
            if state.attempt_number == 1 and state.outcome and (error := state.outcome.exception()):
                log.warning("%s is not available; trying again. %s.", self.shown, without_credentials(reason(error)))

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(may_pass),
            wait=tenacity.wait_exponential(0.2, max=5),
            stop=lambda state: (state.seconds_since_start or 0) > self._patience or self.gives_up(),
            before_sleep=warn,
            reraise=True,
        )
        with self.explaining(action):
            result = retrying(operation)
        self._has_answered = True
        return result

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is none. It is read again if it is replaced meanwhile."""

        def whole() -> bytes | None:
            path = f"{self._root}/{name}"
            try:
                while True:
                    with self._filesystem.open_input_file(path) as file:
                        size = file.size()
                        content = file.read()
                    # The size is fetched before the bytes, and the object may have been replaced in between.
                    if len(content) == size == self._filesystem.get_file_info(path).size:
                        return content
            except FileNotFoundError:
                return None

        return self._retrying(f"read {name}", whole)

    def write(self, name: str, content: bytes) -> None:
        """Replace a file whole, waiting for a store that is away."""

        def store(path: str) -> None:
            with self._filesystem.open_output_stream(path, compression=None) as stream:
                stream.write(content)

        def put() -> None:
            path = f"{self._root}/{name}"
            parent, _, base = path.rpartition("/")
            staged = f"{parent}/.{base}.{uuid.uuid4().hex}.new"
            match self._filesystem.type_name:
                case "s3" | "gcs":  # an object appears whole when it is closed
                    store(path)
                case "abfs":  # a blob is emptied when it is opened, and most accounts cannot rename one
                    store(staged)
                    self._filesystem.copy_file(staged, path)
                    self._filesystem.delete_file(staged)
                case _:
                    self._filesystem.create_dir(parent)
                    store(staged)
                    self._filesystem.move(staged, path)

        self._retrying(f"write {name}", put)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""

        def delete() -> None:
            with contextlib.suppress(FileNotFoundError):
                self._filesystem.delete_file(f"{self._root}/{name}")

        self._retrying(f"remove {name}", delete)

    def names(self, subfolder: str = "") -> list[str]:
        """The sorted names in a subfolder, or none if it is absent."""
        selector = fs.FileSelector(f"{self._root}/{subfolder}".rstrip("/"), allow_not_found=True)
        found = self._retrying("list files", lambda: self._filesystem.get_file_info(selector))
        return sorted(info.base_name for info in found)


def open_folder(location: str | os.PathLike[str], writing: bool = False) -> Folder:
    """The folder at a path or URI. A driver, which is `writing`, waits longer for a store that is away."""
    location = absolute(location)
    if location.startswith("file://"):
        return LocalFolder(open_filesystem(location)[1])
    return (
        RemoteFolder(location, _PATIENCE if writing else _READERS_PATIENCE)
        if is_uri(location)
        else LocalFolder(location)
    )
