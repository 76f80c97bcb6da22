"""Finding the table in rows of cells: its header, below any title, and its body."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from raysearch.errors import InputError
from raysearch.job.columns import is_filled
from raysearch.job.empty_rows import EmptyRows
from raysearch.job.formats.source import Source
from raysearch.job.numbers import SHEET_ERROR, parse_number

Row = tuple[int, Sequence[Any]]  # the line's number and its cells
_ROWS_SAMPLED = 200


class Body(NamedTuple):
    """A table's cells, indexed by row number, with the rows that were left out of them."""

    frame: pd.DataFrame
    empty_rows: EmptyRows
    header: str  # a phrase on where it is
    header_row: int  # or the last row above a table without one


def _filled(cells: Sequence[Any]) -> int:
    return sum(map(is_filled, cells))


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or any(parse_number(cell, mark) is not None for mark in ".,")


def _all_words(cells: Sequence[Any]) -> bool:
    """Names such as N or NA can also be read as values."""
    return all(not _is_value(cell) or str(cell).isalpha() for cell in cells if is_filled(cell))


def _is_comment(cells: Sequence[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("#") and not SHEET_ERROR.fullmatch(cells[0].strip())


def _header_place(rows: list[Row]) -> int:
    """The first row that is about as full as most, unless a fuller row of words follows it."""
    comments = next((place for place, (_, cells) in enumerate(rows) if not _is_comment(cells)), 0)
    if comments:  # numpy.savetxt writes the header as the last line of a comment
        last = rows[comments - 1][1]
        following = rows[comments][1]
        first = comments - (not _all_words(following) and len(last) - len(following) in (0, 1))
    else:
        sample = sorted(_filled(cells) for _, cells in rows[:_ROWS_SAMPLED])
        usual = sample[len(sample) // 2]
        first = next(place for place, (_, cells) in enumerate(rows) if _filled(cells) >= max(usual - 1, min(usual, 2)))
    while first + 1 < len(rows):
        above = rows[first][1]
        below = rows[first + 1][1]
        has_row_names = len(above) == len(below) and all(map(is_filled, above[1:])) and any(map(_is_value, below[1:]))
        if has_row_names or not _all_words(below) or _filled(below) <= _filled(above):
            break
        first += 1
    return first


def _names(cells: Sequence[Any], body: list[Row], in_sheet: bool) -> list[str]:
    names = ["" if cell is None else str(cell).strip() for cell in cells]
    if in_sheet or not body:
        return names
    if names[0] == "#" and len(body[0][1]) == len(names) - 1:
        return names[1:]
    if all(len(cells) == len(names) + 1 for _, cells in body):
        row_names = [cells[0] for _, cells in body]
        if len(set(row_names)) == len(body) and any(is_filled(cells[-1]) for _, cells in body):
            return ["", *names]  # R writes no header over its row names
    return names


def _sort_empty_rows(rows: list[Row], filled: list[Row], width: int, in_sheet: bool) -> EmptyRows:
    """`rows` are all those below the header, and `filled` those of them that are not empty."""
    lines = {line for line, _ in filled}
    found = EmptyRows(in_sheet=in_sheet)
    last = max(lines, default=0)
    for line, cells in rows:
        if line in lines or (in_sheet and line > last and not cells):
            continue
        if line < last and (in_sheet or len(cells) >= width):
            found.likely.append(line)
        elif cells or width == 1:  # with one column, a blank line is also an empty cell
            found.unlikely.append(line)
        else:
            found.layout.append(line)
    return found


def body_of(all_rows: list[Row], source: Source, in_sheet: bool = False) -> Body:
    """The table in these rows. Only empty rows of it are left out.

    A row `in_sheet` ends at its last cell in use, and what lies to the right of the header is a note. In text, a row
    that is short or long may have lost or gained any cell.
    """
    rows = [row for row in all_rows if any(map(is_filled, row[1]))]
    if not rows:
        raise InputError(f"{source.name} is empty. Give a table with a header and one row an observation.")
    if source.settings.columns:
        names = list(source.settings.columns)
        header = "columns named by the job"
        where = "data.columns"
        first = next((place for place, (_, cells) in enumerate(rows) if not _is_comment(cells)), 0)
        body = rows[first:]
        header_row = rows[first - 1][0] if first else 0
    else:
        first = _header_place(rows)
        body = rows[first + 1 :]
        header_row = rows[first][0]
        header = f"header in row {rows[first][0]}"
        names = _names(rows[first][1], body, in_sheet)
        where = f"the {header}"
    width = len(names)
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    if in_sheet:
        body = [(line, cells[:named]) for line, cells in body if any(map(is_filled, cells[:named]))]
    for line, cells in [] if in_sheet else body:
        if any(map(is_filled, cells[width:])) or len(cells) < named:
            raise InputError(
                f"{source.name}: row {line} has {len(cells)} cells, and {where} has {width}. "
                "Give every row all its cells, quote text that holds the separator, and remove notes below the table."
            )
    empty = _sort_empty_rows([row for row in all_rows if row[0] > header_row], body, named, in_sheet)
    if source.settings.empty_rows == "keep":
        kept = empty.likely + empty.unlikely
        body = sorted([*body, *((line, [""] * width) for line in kept)])
        empty = EmptyRows(layout=empty.layout)
    elif source.settings.empty_rows == "skip":
        empty = EmptyRows(layout=empty.likely + empty.unlikely + empty.layout)
    cells_by_row = [[*cells[:width], *[None] * (width - len(cells))] for _, cells in body]
    return Body(pd.DataFrame(cells_by_row, [line for line, _ in body], names, dtype=object), empty, header, header_row)
