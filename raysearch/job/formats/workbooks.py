"""Excel workbooks, new and old."""

import functools
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from raysearch.errors import InputError
from raysearch.job.formats.cells import Row, frame_of, is_filled
from raysearch.job.formats.source import Source, Tables
from raysearch.job.table import Table


def read_xlsx(source: Source) -> Tables:
    """Formulas give the values that were saved with them."""
    import openpyxl

    if b"opendocument" in source.content[:200]:
        raise InputError(f"{source.name} is an OpenDocument file. Save it as .xlsx or CSV.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        return _tables(source, {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets})


def read_xls(source: Source) -> Tables:
    """The format of Excel 97 to 2003."""
    xlrd = source.library("xlrd", "an old Excel workbook (.xls)")

    def value(cell: Any) -> Any:
        # An error such as #DIV/0! is stored as a small number.
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=source.content, logfile=io.StringIO())
    return _tables(source, {sheet.name: [list(map(value, row)) for row in sheet] for sheet in book.sheets()})


def _tables(source: Source, sheets: Mapping[str, Iterable[Sequence[Any]]]) -> Tables:
    def table(name: str, rows: list[Row]) -> Table:
        frame, header = frame_of(rows, source.name, source.settings.columns, in_sheet=True)
        return Table(frame, source.name, source.settings.decimal, description=f"sheet '{name}', {header}")

    numbered = {name: list(enumerate(rows, start=1)) for name, rows in sheets.items()}
    return {
        name: functools.partial(table, name, rows)
        for name, rows in numbered.items()
        if any(is_filled(cell) for _, cells in rows for cell in cells)
    }
