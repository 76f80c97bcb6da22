"""The formats of data files. To add one, write a function from a Source to its Tables, and list it here."""

import re
from collections.abc import Callable

from raysearch.job.formats import arrow, delimited, r, readstat, stata, workbooks
from raysearch.job.formats.source import Source, Tables

Reader = Callable[[Source], Tables]
# Each has its name, a pattern of what its files begin with, and its reader.
_FORMATS: list[tuple[str, bytes, Reader]] = [
    ("Parquet", rb"PAR1", arrow.read_parquet),
    ("Feather", rb"ARROW1", arrow.read_feather),
    ("Stata", rb"<stata_dta>|[\x66-\x73][\0-\2]\x01", stata.read_stata),  # before Stata 13: a version and a byte order
    ("SPSS", rb"\$FL[23]", readstat.read_spss),
    ("SAS", rb"\0{12}\xc2\xea\x81\x60", readstat.read_sas),
    ("SAS transport", rb"HEADER RECORD\*{7}LIB", readstat.read_sas_transport),
    ("R data", rb"RD[XA][23]\r?\n|X\n\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n", r.read_r),
    ("an Excel workbook", rb"PK\x03\x04", workbooks.read_xlsx),
    ("an old Excel workbook", rb"\xd0\xcf\x11\xe0", workbooks.read_xls),
]


def format_of(source: Source) -> tuple[str, Reader]:
    """A file's format, by its content, and the reader for it."""
    for name, beginning, reader in _FORMATS:
        if re.match(beginning, source.content):
            return name, reader
    return "text", delimited.read_text
