"""The formats of data files. To add one, write a function from a Source to its Tables, and list it here."""

from collections.abc import Callable

from raysearch.job.formats import delimited, frames, workbooks
from raysearch.job.formats.source import Source, Tables

Reader = Callable[[Source], Tables]
# Each has its name, what its files begin with, and its reader.
_FORMATS: list[tuple[str, tuple[bytes, ...], Reader]] = [
    ("Parquet", (b"PAR1",), frames.read_parquet),
    ("Feather", (b"ARROW1",), frames.read_feather),
    ("Stata", (b"<stata_dta>",), frames.read_stata),
    ("SPSS", (b"$FL2", b"$FL3"), frames.read_spss),
    ("SAS", (bytes(12) + b"\xc2\xea\x81\x60",), frames.read_sas),
    ("SAS transport", (b"HEADER RECORD*******LIB",), frames.read_sas_transport),
    ("R data", (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0"), frames.read_r),
    ("an Excel workbook", (b"PK\x03\x04",), workbooks.read_xlsx),
    ("an old Excel workbook", (b"\xd0\xcf\x11\xe0",), workbooks.read_xls),
]


def format_of(source: Source) -> tuple[str, Reader]:
    """A file's format, by its content, and the reader for it."""
    for name, beginnings, reader in _FORMATS:
        if source.content.startswith(beginnings):
            return name, reader
    if source.name.lower().removesuffix(".gz").endswith(".dta"):  # before Stata 13, files had no mark
        return "Stata", frames.read_stata
    return "text", delimited.read_text
