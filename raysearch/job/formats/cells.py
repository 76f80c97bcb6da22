"""Finding the table in rows of cells: its header, below any title, and its body."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from raysearch.errors import InputError
from raysearch.job.numbers import parse_number

Row = tuple[int, Sequence[Any]]  # the line's number and its cells
_ROWS_SAMPLED = 200


def is_filled(cell: Any) -> bool:
    """Whether a cell holds more than spaces."""
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _filled(cells: Sequence[Any]) -> int:
    return sum(map(is_filled, cells))


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or any(parse_number(cell, mark) is not None for mark in ".,")


def _all_words(cells: Sequence[Any]) -> bool:
    """Names such as N or NA can also be read as values."""
    return all(not _is_value(cell) or str(cell).isalpha() for cell in cells if is_filled(cell))


def _is_comment(cells: Sequence[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("#")


def _header_place(rows: list[Row]) -> int:
    """The first row that is about as full as most, unless a fuller row of words follows it."""
    comments = next((place for place, (_, cells) in enumerate(rows) if not _is_comment(cells)), 0)
    if comments:  # numpy.savetxt writes the header as the last line of a comment
        last, following = rows[comments - 1][1], rows[comments][1]
        first = comments - (not _all_words(following) and len(last) - len(following) in (0, 1))
    else:
        sample = sorted(_filled(cells) for _, cells in rows[:_ROWS_SAMPLED])
        usual = sample[len(sample) // 2]
        first = next(place for place, (_, cells) in enumerate(rows) if _filled(cells) >= max(usual - 1, min(usual, 2)))
    while first + 1 < len(rows):
        above, below = rows[first][1], rows[first + 1][1]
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


def frame_of(
    rows: list[Row], source: str, columns: Sequence[str] | None = None, in_sheet: bool = False
) -> tuple[pd.DataFrame, str]:
    """The table, indexed by row number, and a phrase on its header. Only blank rows of it are left out.

    `columns` name those of a file without a header. A row `in_sheet` ends at its last filled cell, and what lies to the
    right of the header is a note. In text, a row that is short or long may have lost or gained any cell.
    """
    rows = [row for row in rows if any(map(is_filled, row[1]))]
    if not rows:
        raise InputError(f"{source} is empty. Give a table with a header and one row an observation.")
    if columns:
        names, header, where = list(columns), "columns named by the job", "data.columns"
        body = rows[next((place for place, (_, cells) in enumerate(rows) if not _is_comment(cells)), 0) :]
    else:
        first = _header_place(rows)
        body, header = rows[first + 1 :], f"header in row {rows[first][0]}"
        names, where = _names(rows[first][1], body, in_sheet), f"the {header}"
    width, named = len(names), max((place + 1 for place, name in enumerate(names) if name), default=0)
    if in_sheet:
        body = [(line, cells[:named]) for line, cells in body if any(map(is_filled, cells[:named]))]
    for line, cells in [] if in_sheet else body:
        if any(map(is_filled, cells[width:])) or len(cells) < named:
            raise InputError(
                f"{source}: row {line} has {len(cells)} cells, and {where} has {width}. "
                "Give every row all its cells, quote text that holds the separator, and remove notes below the table."
            )
    cells_by_row = [[*cells[:width], *[None] * (width - len(cells))] for _, cells in body]
    return pd.DataFrame(cells_by_row, [line for line, _ in body], names, dtype=object), header
