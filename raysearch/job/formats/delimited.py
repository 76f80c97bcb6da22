"""Delimited text."""

import csv
import io
import re
from typing import Any

import clevercsv

from raysearch.errors import InputError
from raysearch.job.encoding import decode
from raysearch.job.formats.cells import Row, body_of
from raysearch.job.formats.source import Source, Tables
from raysearch.job.limits import require_few_cells
from raysearch.job.table import Table

_SEPARATORS = ["\t", ";", "|", ",", " "]
_SAMPLE = 20_000  # characters from which the separator is guessed


def _split(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=strict)


def _guess_separator(text: str) -> str:
    sample = re.sub(r"\A(#.*\n)+", "", text[:_SAMPLE])  # comments above a table are prose
    dialect = clevercsv.Sniffer().sniff(sample, delimiters=_SEPARATORS)
    return (dialect and dialect.delimiter) or ","


def _read_rows(text: str, separator: str | None, source: str) -> tuple[list[Row], str]:
    declared = re.match(r'"?sep=(.)"?[ \t;,]*(?=[\r\n])', text)
    if declared:
        text = text[declared.end() :]
    separator = separator or (declared[1] if declared else _guess_separator(text))
    # Strict reading catches a quote that never closes, but it also objects to spaces after a closing one.
    reader = _split(re.sub(rf'" +(?=[{re.escape(separator.strip())}\r\n]|$)', '"', text), separator, strict=True)
    rows: list[Row] = []
    usual_limit = csv.field_size_limit(len(text) + 1)  # a cell may hold a whole document
    try:
        rows.extend((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise InputError(f"{source}: row {line} cannot be read ({error}). Check its quotation marks.") from None
    finally:
        csv.field_size_limit(usual_limit)
    if separator != " ":  # a line of spaces is blank; a quoted empty cell is a row of one column
        lines = io.StringIO(text, newline=None).readlines()
        rows = [(line, [] if cells == [""] and lines[line - 1].isspace() else cells) for line, cells in rows]
    return rows, separator


def read_text(source: Source) -> Tables:
    """Rows of cells with any usual separator."""
    settings = source.settings
    lines = max(source.content.count(b"\n"), source.content.count(b"\r"))
    require_few_cells(lines - 1, 0, source.name)  # its bytes limit its cells
    decoded = decode(source.content, settings.encoding, source.name)
    rows, separator = _read_rows(decoded.text, settings.separator, source.name)

    def table() -> Table:
        body = body_of(rows, source)
        found = Table(
            body.frame,
            source.name,
            settings.decimal,
            description=f"{decoded.encoding} text, separator {separator!r}, {body.header}",
            usual_decimal=None if separator == ";" else ".",
            empty_rows=body.empty_rows,
        )
        if not settings.encoding and (note := decoded.note(source.name)):
            found.add_note(note)
        return found

    return {"": table}
