"""Reading a data file of any supported form into a Table."""

import gzip
import io
import warnings
import zipfile
import zlib

import pandas as pd
from pyarrow import fs

from raysearch.errors import InputError
from raysearch.job.delimited import Row, decode, frame_of, read_rows
from raysearch.job.settings import DataSettings
from raysearch.job.table import Table
from raysearch.locations import open_filesystem, without_credentials

MOST_BYTES = 500_000_000
_MEMORY_PER_BYTE = 20


def read_table(settings: DataSettings) -> Table:
    source = without_credentials(settings.path)
    content = _fetch(settings.path, source)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
            _check_size(len(content), source)
        if content.startswith(b"PAR1"):
            frame = with_named_index(pd.read_parquet(io.BytesIO(content)))
            return Table(_numbered(frame), source, settings.decimal, description="Parquet")
        if content.startswith(b"<stata_dta>") or source.lower().removesuffix(".gz").endswith(".dta"):
            return _read_stata(content, source, settings)
        if content.startswith(b"PK\x03\x04"):
            return _read_workbook(content, source, settings)
    except (OSError, ValueError, KeyError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged, or of an unknown kind ({error}). Save it again as CSV.") from None
    text, encoding = decode(content, settings.encoding, source)
    rows, separator = read_rows(text, settings.separator, source)
    frame, header = frame_of(rows, source)
    description = f"{encoding} text, separator {separator!r}, header in row {header}"
    return Table(
        frame, source, settings.decimal, description=description, usual_decimal=None if separator == ";" else "."
    )


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Named index levels, such as market and firm, as ordinary columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(1, len(frame) + 1))


def _check_size(size: int, source: str) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{source} is over the limit of {MOST_BYTES / 1e6:,.0f} MB; reading it would need about "
            f"{size * _MEMORY_PER_BYTE / 1e9:.0f} GB of memory. Keep only the columns that the job uses."
        )


def _fetch(location: str, source: str) -> bytes:
    filesystem, path = open_filesystem(location)
    try:
        info = filesystem.get_file_info(path)
        if info.type != fs.FileType.File:
            skipped = " Ray does not upload what .gitignore names." * ("runtime_resources" in path)
            raise InputError(f"There is no file {source}. Correct data.path; it is relative to the job file.{skipped}")
        _check_size(info.size, source)
        with filesystem.open_input_stream(path, compression=None) as stream:
            return stream.read()
    except OSError as error:
        raise InputError(without_credentials(f"Cannot read {source}: {error}. Check data.path and access.")) from None


def _read_stata(content: bytes, source: str, settings: DataSettings) -> Table:
    """A labelled column is its codes as numbers and its labels as names."""
    frame = _numbered(pd.read_stata(io.BytesIO(content), convert_categoricals=False, convert_dates=False))
    labels = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in frame.select_dtypes("number"):
            try:
                column = pd.read_stata(io.BytesIO(content), columns=[name], convert_dates=False)[name]
            except ValueError:
                continue  # two codes share a label, so only the codes tell them apart
            if isinstance(column.dtype, pd.CategoricalDtype):
                labels[name] = column.astype(object)
    return Table(frame, source, settings.decimal, labels, "Stata")


def _read_workbook(content: bytes, source: str, settings: DataSettings) -> Table:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets: dict[str, list[Row]] = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows: list[Row] = list(enumerate(sheet.iter_rows(values_only=True), start=1))
            if any(cell is not None for _, cells in rows for cell in cells):
                sheets[sheet.title] = rows
    name = settings.sheet or (next(iter(sheets)) if len(sheets) == 1 else None)
    if name not in sheets:
        raise InputError(f"{source} has data in the sheets {list(sheets)}. Set data.sheet to the one to read.")
    frame, header = frame_of(sheets[name], source, ragged=True)
    return Table(frame, source, settings.decimal, description=f"sheet '{name}', header in row {header}")
