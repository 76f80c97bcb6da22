"""From a data file to a Table: fetching it, unpacking it, telling its format, and choosing among its tables."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO

from pyarrow import fs

from raysearch.errors import InputError, RaysearchError
from raysearch.job.formats import format_of
from raysearch.job.formats.source import Source, Tables
from raysearch.job.limits import require_few_bytes
from raysearch.job.settings import DataSettings
from raysearch.job.table import Table
from raysearch.support.locations import open_filesystem
from raysearch.support.refusals import STORE_ERRORS, reason, refusal
from raysearch.uris import shown

_BYTES_AT_ONCE = 2**22
_MOST_LAYERS = 3  # of compression; R's files have one of their own
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {  # by a pattern of their first bytes
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9]1AY&SY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}


def read_table(settings: DataSettings, has_columns: Callable[[Table], bool] | None = None) -> Table:
    """The file's table. Of several, that named by `settings.sheet`, or else the only one that `has_columns`."""
    if not settings.path:
        raise InputError("'data.path' is missing. Add it, or pass data=DataFrame.")
    _check_encoding(settings.encoding)
    table = _chosen_table(settings, has_columns)
    if table.empty_rows.likely and has_columns is not None:
        has_columns(table)  # a trial reading settles whether those rows count, before a model asks how many there are
    return table


def _check_encoding(encoding: str | None) -> None:
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f'data.encoding = "{encoding}" is not known. Give one such as "utf-8" or "cp1251".') from None


def _chosen_table(settings: DataSettings, has_columns: Callable[[Table], bool] | None) -> Table:
    name = shown(settings.path)
    tables = _tables_in(Source(_fetch(settings.path, name), name, settings))
    if not tables:
        raise InputError(f"{name} holds no table. Give one with a header and one row an observation.")
    if settings.sheet in tables or list(tables) == [""] or (len(tables) == 1 and settings.sheet is None):
        return tables[settings.sheet if settings.sheet in tables else next(iter(tables))]()
    if settings.sheet is None and has_columns is not None:
        fitting = [part for part, read in tables.items() if _fits(read, has_columns)]
        if len(fitting) == 1:
            return tables[fitting[0]]()
    raise InputError(f"{name} has data in the sheets {list(tables)}. Set data.sheet to the one to read.")


def _fits(read: Callable[[], Table], has_columns: Callable[[Table], bool]) -> bool:
    try:
        table = read()
    except InputError:
        return False
    return has_columns(table)


def _tables_in(source: Source, in_archive: bool = False) -> Tables:
    kind = "a compressed file"
    try:
        source = _decompressed(source)
        if _is_archive(source) and not in_archive:
            return dict(_tables_in_archive(source))
        kind, read = format_of(source)
        return read(source)
    except (RaysearchError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{source.name} is damaged: it cannot be read as {kind} ({error}). Save it again, or as CSV."
        ) from None


def _decompressed(source: Source) -> Source:
    for _ in range(_MOST_LAYERS):
        for mark, opened in _COMPRESSIONS.items():
            if re.match(mark, source.content):
                source = source._replace(content=_within_the_limit(opened(io.BytesIO(source.content)), source.name))
    return source


def _within_the_limit(file: io.BufferedIOBase, name: str) -> bytes:
    """Its size is not known until it has been unpacked. That is first done without keeping anything."""
    while file.read(_BYTES_AT_ONCE):
        require_few_bytes(file.tell(), name)
    file.seek(0)
    return file.read()


def _is_archive(source: Source) -> bool:
    """Workbooks are zip files too. Either kind is refused if it would unpack to too much."""
    if not source.content.startswith(b"PK\x03\x04"):
        return False
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    require_few_bytes(sum(entry.file_size for entry in archive.infolist()), source.name)
    return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def _tables_in_archive(source: Source) -> Iterator[tuple[str, Callable[[], Table]]]:
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    files = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")  # macOS adds hidden ones
    ]
    for entry in files:
        inner = source._replace(content=archive.read(entry), name=f"{source.name}/{entry.filename}")
        try:
            tables = _tables_in(inner, in_archive=True)
        except InputError:
            if len(files) == 1 or source.settings.sheet == entry.filename:
                raise
            continue  # a codebook, say
        for part, read in tables.items():
            yield f"{entry.filename}/{part}".rstrip("/"), read


def _fetch(location: str, source: str) -> bytes:
    filesystem, path = open_filesystem(location)
    try:
        info = filesystem.get_file_info(path)
        if info.type != fs.FileType.File:
            skipped = " Ray does not upload what .gitignore names." if "runtime_resources" in path else ""
            raise InputError(f"There is no file {source}. Correct data.path; it is relative to the job file.{skipped}")
        require_few_bytes(info.size, source)
        with filesystem.open_input_stream(path, compression=None) as stream:
            return stream.read()
    except STORE_ERRORS as error:
        fix = refusal(error) or "Check data.path and access"
        raise InputError(f"Cannot read {source}: {reason(error)}. {fix}.") from None
