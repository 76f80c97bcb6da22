"""Excel workbooks, new and old."""

import contextlib
import functools
import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from raysearch.errors import InputError
from raysearch.job.columns import is_filled
from raysearch.job.flaws import Flaw, Flaws
from raysearch.job.formats.cells import body_of
from raysearch.job.formats.source import Source, Tables
from raysearch.job.numbers import parse_number
from raysearch.job.table import Table

_OPEN_AND_SAVE = "Open the workbook in a spreadsheet program, let it calculate, and save it."
_UNCOMPUTED = Flaw("has formulas with no saved value", _OPEN_AND_SAVE)
_PERHAPS_UNCOMPUTED = Flaw(
    "has formulas that give empty text or have no saved value, and they are read as empty cells",
    f"{_OPEN_AND_SAVE} Saved as .xlsx, it tells the two apart.",
    is_certain=False,
)
_MERGED = Flaw("has cells that are merged with others", "Unmerge them, and give each its own value.")
_LARGEST_EXACT = 2**53


class _Sheet(NamedTuple):
    """Rows and columns count from 1."""

    rows: list[Sequence[Any]]
    merged: list[tuple[range, range]]
    formulas: list[tuple[int, int]]  # the cells that have `formula_flaw`
    formula_flaw: Flaw

    def cell(self, row: int, column: int) -> Any:
        cells = self.rows[row - 1] if row <= len(self.rows) else ()
        return cells[column - 1] if column <= len(cells) else None


def read_xlsx(source: Source) -> Tables:
    """Formulas give the values that were saved with them."""
    from openpyxl.reader.excel import ExcelReader

    from raysearch.job.formats import xlsx_layout

    if b"opendocument" in source.content[:200]:
        raise InputError(f"{source.name} is an OpenDocument file. Save it as .xlsx or CSV.")
    sheets = {}
    distrust_zeros = xlsx_layout.awaits_calculation(source.content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = ExcelReader(io.BytesIO(source.content), read_only=True, data_only=True)
        reader.read()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            xml = reader.archive.read(parts[sheet.title])
            sheets[sheet.title] = _Sheet(
                [list(map(_as_stored, row)) for row in sheet.iter_rows(values_only=True)],
                xlsx_layout.merged_areas(xml),
                xlsx_layout.uncomputed_formulas(xml, distrust_zeros),
                _UNCOMPUTED,
            )
    return _tables(source, sheets)


def _as_stored(cell: Any) -> Any:
    """A sheet's numbers are floats, and openpyxl hides that a long one may have been rounded."""
    return (
        float(cell) if isinstance(cell, int) and _LARGEST_EXACT <= abs(cell) < 1e300 and float(cell) == cell else cell
    )


def read_xls(source: Source) -> Tables:
    """The format of Excel 97 to 2003."""
    xlrd = source.library("xlrd", "an old Excel workbook (.xls)")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError):
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        # An error such as #DIV/0! is stored as a small number.
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def converted(sheet: Any) -> _Sheet:
        merged = [(range(top + 1, end + 1), range(left + 1, right + 1)) for top, end, left, right in sheet.merged_cells]
        empty_texts = [
            (row, column)
            for row, cells in enumerate(sheet, start=1)
            for column, cell in enumerate(cells, start=1)
            if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value
        ]
        return _Sheet([list(map(value, cells)) for cells in sheet], merged, empty_texts, _PERHAPS_UNCOMPUTED)

    read = functools.partial(xlrd.open_workbook, file_contents=source.content, logfile=io.StringIO(), ragged_rows=True)
    try:
        book = read(formatting_info=True)  # only then does it report merged cells
    except (xlrd.XLRDError, AssertionError, LookupError):  # odd formatting does no harm to the values
        book = read()
    return _tables(source, {sheet.name: converted(sheet) for sheet in book.sheets()})


def _covered_cells(sheet: _Sheet, header_row: int) -> Iterator[tuple[int, int]]:
    """The cells that are read as empty, though the sheet shows the value of one that they are merged with."""
    for rows, columns in sheet.merged:
        shown = sheet.cell(rows.start, columns.start)
        is_missing = shown is None or (isinstance(shown, str) and math.isnan(parse_number(shown, ".") or 0))
        if rows.start > header_row and not is_missing:
            yield from ((row, column) for row in rows for column in columns if not is_filled(sheet.cell(row, column)))


def _flaws(sheet: _Sheet, header_row: int) -> Flaws:
    found = defaultdict(list)
    for flaw, cells in ((sheet.formula_flaw, sheet.formulas), (_MERGED, _covered_cells(sheet, header_row))):
        rows_by_column = defaultdict(list)
        for row, column in sorted(cells):
            if row > header_row:
                rows_by_column[column].append(row)
        for column, rows in rows_by_column.items():
            found[column - 1].append(flaw._replace(rows=rows))
    return found


def _tables(source: Source, sheets: Mapping[str, _Sheet]) -> Tables:
    def table(name: str, sheet: _Sheet) -> Table:
        body = body_of(list(enumerate(sheet.rows, start=1)), source, in_sheet=True)
        if body.frame.empty and sheet.formulas:
            raise InputError(f"{source.name}: the sheet '{name}' {_UNCOMPUTED.problem}. {_UNCOMPUTED.fix}")
        return Table(
            body.frame,
            source.name,
            source.settings.decimal,
            description=f"sheet '{name}', {body.header}",
            flaws=_flaws(sheet, body.header_row),
            empty_rows=body.empty_rows,
        )

    return {
        name: functools.partial(table, name, sheet)
        for name, sheet in sheets.items()
        if any(is_filled(cell) for cells in sheet.rows for cell in cells)
    }
