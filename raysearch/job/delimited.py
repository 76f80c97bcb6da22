"""Delimited text: its encoding, its separator, and where in a sheet of cells the table begins."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from raysearch.errors import InputError
from raysearch.job.numbers import parse_number

Row = tuple[int, Sequence[Any]]  # the line's number and its cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 100_000


def decode(content: bytes, encoding: str | None, source: str) -> tuple[str, str]:
    """The text and its encoding. A file that is not Unicode is read as Western: a wrong guess garbles only names."""
    guesses = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:2000]
    if not guesses and head.count(0) > len(head) / 4:
        guesses = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else guesses or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(name).lstrip("\ufeff").rstrip("\x1a\0")
        except (UnicodeDecodeError, LookupError):
            continue
        if "\0" not in text:
            return text, name
    raise InputError(
        f"{source} is not {encoding or 'readable'} text. Save it as CSV, Parquet, .dta or .xlsx, or set data.encoding."
    )


def _split(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=strict)


def _guess_separator(text: str) -> str:
    """The one that cuts most lines, the header included, into equally many cells. Commas may be decimal marks."""

    def agreement(separator: str) -> tuple[float, int]:
        try:
            widths = Counter(len(cells) for cells in _split(text[:_SAMPLE], separator) if "".join(cells).strip())
        except csv.Error:
            return 0.0, 0
        width, lines = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
        return (lines / widths.total(), width) if width > 1 else (0.0, 0)

    scores = {separator: agreement(separator) for separator in "\t;|, "}
    likely = [separator for separator in "\t;|" if scores[separator][0] >= 0.5]
    if likely:
        return max(likely, key=scores.__getitem__)
    return " " if scores[","][0] < 0.5 <= scores[" "][0] else ","


def read_rows(text: str, separator: str | None, source: str) -> tuple[list[Row], str]:
    declared = re.match(r'"?sep=(.)"?[ \t;,]*(?=[\r\n])', text)
    if declared:
        text = text[declared.end() :]
    separator = separator or (declared[1] if declared else _guess_separator(text))
    # Strict reading catches a quote that never closes, but it also objects to spaces after a closing one.
    reader = _split(re.sub(rf'" +(?=[{re.escape(separator.strip())}\r\n]|$)', '"', text), separator, strict=True)
    rows: list[Row] = []
    try:
        rows.extend((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise InputError(f"{source}: row {line} cannot be read ({error}). Check its quotation marks.") from None
    return rows, separator


def _is_filled(cell: Any) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _filled(cells: Sequence[Any]) -> int:
    return sum(map(_is_filled, cells))


def _all_words(cells: Sequence[Any]) -> bool:
    return all(
        isinstance(cell, str) and (cell.isalpha() or all(parse_number(cell, mark) is None for mark in ".,"))
        for cell in cells
        if _is_filled(cell)
    )


def frame_of(rows: list[Row], source: str, ragged: bool = False) -> tuple[pd.DataFrame, int]:
    """The table below any title, indexed by row number, and the header's row. Only blank rows are left out.

    A spreadsheet's rows are `ragged`: they end at their last filled cell. In text, a short row may have lost any cell.
    """
    rows = [row for row in rows if any(map(_is_filled, row[1]))]
    if not rows:
        raise InputError(f"{source} is empty. Give a table with a header and one row an observation.")
    usual = sorted(_filled(cells) for _, cells in rows[:200])[min(len(rows), 200) // 2]
    first = next(place for place, (_, cells) in enumerate(rows) if _filled(cells) >= max(usual - 1, min(usual, 2)))
    while (
        first + 1 < len(rows) and _all_words(below := rows[first + 1][1]) and _filled(below) > _filled(rows[first][1])
    ):
        first += 1
    header = ["" if cell is None else str(cell).strip() for cell in rows[first][1]]
    body = rows[first + 1 :]
    if not ragged and body and all(len(cells) == len(header) + 1 for _, cells in body):
        row_names = [cells[0] for _, cells in body]
        if len(set(row_names)) == len(body) and any(_is_filled(cells[-1]) for _, cells in body):
            header.insert(0, "")  # R writes no header over its row names
    width = len(header)
    named = max(place for place, name in enumerate(header) if name) + 1
    for line, cells in body:
        if any(map(_is_filled, cells[width:])) or (len(cells) < named and not ragged):
            raise InputError(
                f"{source}: row {line} has {len(cells)} cells, and the header in row {rows[first][0]} has {width}. "
                "Give every row all its cells, quote text that holds the separator, and remove notes below the table."
            )
    cells_by_row = [[*cells[:width], *[None] * (width - len(cells))] for _, cells in body]
    return pd.DataFrame(cells_by_row, [line for line, _ in body], header, dtype=object), rows[first][0]
