"""The files of SPSS and SAS."""

import functools
import tempfile

from raysearch.job.encoding import CellDecoder
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import decoded, typed_table


def _read(source: Source, function: str, kind: str) -> Tables:
    pyreadstat = source.library("pyreadstat", f"a file of {kind}")
    decoder = None
    with tempfile.NamedTemporaryFile() as file:
        file.write(source.content)
        file.flush()
        read = functools.partial(getattr(pyreadstat, function), file.name, disable_datetime_conversion=True)
        try:
            frame, metadata = read(encoding=source.settings.encoding)
            labels = metadata.variable_value_labels
        except (pyreadstat.ReadstatError, UnicodeDecodeError):  # one bad byte in any column stops it
            frame, metadata = read(encoding="ISO-8859-1")
            decoder = CellDecoder(source.settings.encoding or "utf-8")
            frame, labels = decoded(frame, metadata.variable_value_labels, decoder)
    return {"": functools.partial(typed_table, source, frame, kind, labels, decoder=decoder)}


def read_spss(source: Source) -> Tables:
    """Labels count as in Stata's files. Codes that the file declares missing are missing."""
    return _read(source, "read_sav", "SPSS")


def read_sas(source: Source) -> Tables:
    """A .sas7bdat file."""
    return _read(source, "read_sas7bdat", "SAS")


def read_sas_transport(source: Source) -> Tables:
    """An .xpt file."""
    return _read(source, "read_xport", "SAS transport")
