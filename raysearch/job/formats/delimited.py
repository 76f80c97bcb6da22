"""Delimited text."""

import csv
import io
import re
from collections import Counter
from typing import Any

from raysearch.errors import InputError
from raysearch.job.encoding import decode
from raysearch.job.formats.cells import Row, body_of
from raysearch.job.formats.source import Source, Tables
from raysearch.job.limits import require_few_cells
from raysearch.job.table import Table

_SAMPLE = 100_000  # characters from which the separator is guessed


def _split(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=strict)


def _guess_separator(text: str) -> str:
    """The one that cuts most lines, the header included, into equally many cells. Commas may be decimal marks."""

    sample = re.sub(r"\A(#.*\n)+", "", text[:_SAMPLE])  # comments above a table are prose

    def agreement(separator: str) -> tuple[float, int]:
        try:
            widths = Counter(len(cells) for cells in _split(sample, separator) if "".join(cells).strip())
        except csv.Error:
            return 0.0, 0
        width, lines = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
        return (lines / widths.total(), width) if width > 1 else (0.0, 0)

    scores = {separator: agreement(separator) for separator in "\t;|, "}
    likely = [separator for separator in "\t;|" if scores[separator][0] >= 0.5]
    if likely:
        return max(likely, key=scores.__getitem__)
    return " " if scores[","][0] < 0.5 <= scores[" "][0] else ","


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
    text, encoding, warning = decode(source.content, settings.encoding, source.name)
    rows, separator = _read_rows(text, settings.separator, source.name)

    def table() -> Table:
        body = body_of(rows, source)
        found = Table(
            body.frame,
            source.name,
            settings.decimal,
            description=f"{encoding} text, separator {separator!r}, {body.header}",
            usual_decimal=None if separator == ";" else ".",
            empty_rows=body.empty_rows,
        )
        found.warnings += [warning] if warning else []
        return found

    return {"": table}
