"""The files of SPSS and SAS."""

import functools
import io
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from raysearch.job.dates import dates_as_text
from raysearch.job.encoding import CellDecoder
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import decoded, typed_table
from raysearch.job.limits import require_few_cells

# The names of display formats that mark dates, with the day from which and the unit in which they are counted
DateFormats = Sequence[tuple[str, str, str]]
_SPSS_DATES = [("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", "s")]
_SAS_DATES = [
    (r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|(E|B|IS)8601(D[NTXZ]|LX)", "1960-01-01", "s"),
    (
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*"
        r"|EURDF[A-Z]+|(E|B|IS)8601DA|YEAR|QTRR?|MONTH|MONNAME|DAY|DOWNAME|WEEKDAY|WEEK[UVW]",
        "1960-01-01",
        "D",
    ),
]
_RECORD, _LIBRARY_RECORDS = 80, 3  # a transport file is made of records of so many bytes, and so many head it
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def _read(source: Source, function: str, kind: str, dates: DateFormats) -> tuple[str, Tables]:
    """The name that the file gives its table, and that table."""
    import pyreadstat

    def read(**options: Any) -> Any:
        # Latin-1 keeps every byte. In any other encoding, one bad byte in any column would stop the reading.
        file = io.BytesIO(source.content)
        return getattr(pyreadstat, function)(file, encoding="ISO-8859-1", disable_datetime_conversion=True, **options)

    declared = read(metadataonly=True)[1]
    rows = declared.number_rows or 0
    require_few_cells(rows, rows * declared.number_columns, source.name)
    frame, metadata = read()
    _convert_dates(frame, metadata, dates)
    decoder = CellDecoder(source.settings.encoding, source.name)
    frame, labels = decoded(frame, metadata.variable_value_labels, decoder)
    return metadata.table_name or "", {"": functools.partial(typed_table, source, frame, kind, labels, decoder=decoder)}


def _convert_dates(frame: pd.DataFrame, metadata: Any, dates: DateFormats) -> None:
    """pyreadstat's own conversion would end at one far date, in a column that the job may not even read."""
    for place, name in enumerate(metadata.column_names):
        display = metadata.original_variable_types.get(name) or ""
        for pattern, epoch, unit in dates:
            if re.fullmatch(rf"({pattern})[\d.]*", display, re.IGNORECASE) and frame.dtypes.iloc[place].kind == "f":
                frame.isetitem(place, dates_as_text(frame.iloc[:, place], epoch, unit))


def read_spss(source: Source) -> Tables:
    """Labels count as in Stata's files. Codes that the file declares missing are missing."""
    return _read(source, "read_sav", "SPSS", _SPSS_DATES)[1]


def read_sas(source: Source) -> Tables:
    """A .sas7bdat file."""
    return _read(source, "read_sas7bdat", "SAS", _SAS_DATES)[1]


def read_sas_transport(source: Source) -> Tables:
    """An .xpt file. Its members are like sheets, and pyreadstat would read all as rows of the first."""
    content = source.content
    heading = content[: _LIBRARY_RECORDS * _RECORD]
    starts = [match.start() for match in _MEMBER.finditer(content) if match.start() % _RECORD == 0]
    if len(starts) <= 1:
        return _read(source, "read_xport", "SAS transport", _SAS_DATES)[1]
    tables = {}
    for start, stop in zip(starts, [*starts[1:], len(content)], strict=True):
        member = source._replace(content=heading + content[start:stop])
        name, table = _read(member, "read_xport", "SAS transport", _SAS_DATES)
        tables[name] = table[""]
    return tables
