"""Cells of a workbook that look empty, or like a number, and are neither."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

from raysearch import InputError
from tests.job.files import table_of


def workbook(rows, merged=(), changes=None):
    """`changes` replace patterns in its XML, to give what other programs write."""

    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for area in merged:
            book.active.merge_cells(area)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                for pattern, replacement in (changes or {}).items():
                    part = re.sub(pattern, replacement, part)
                archive.writestr(name, part)

    return write


FORMULAS = [["x", "lower", "upper"], [0, 1, "=B2+1"], [1, 2, 3], [0, 3, "=B4+1"]]
NO_VALUE = r"><f>(B\d\+1)</f><v ?(/>|></v>)"


@pytest.mark.parametrize(
    "changes",
    [{}, {NO_VALUE: r' t="str"><f>\1</f>'}, {NO_VALUE: r"><f>\1</f><v>0</v>"}],
    ids=["openpyxl", "openxlsx", "XlsxWriter"],
)
def test_formulas_that_were_never_computed_are_refused_only_where_they_are_read(tmp_path, changes):
    table = table_of(tmp_path, workbook(FORMULAS, changes=changes))
    assert table.numbers("lower").tolist() == [1, 2, 3]
    for read in (lambda: table.brackets("lower", "upper"), lambda: table.labels("upper")):
        with pytest.raises(InputError, match=r"'upper' has formulas with no saved value, in row 2; row 4\. Open the"):
            read()


@pytest.mark.parametrize(
    ("cell", "value"), [(r"><f>\1</f><v>0</v>", 0), (r' t="str"><f>\1</f><v></v>', np.nan), (r"><f>\1</f><v>7</v>", 7)]
)
def test_computed_formulas_give_their_values(tmp_path, cell, value):
    table = table_of(tmp_path, workbook(FORMULAS, changes={NO_VALUE: cell, 'fullCalcOnLoad="1"': ""}))
    assert np.array_equal(table.numbers("upper", True), [value, 3, value], equal_nan=True) and not table.warnings


def test_rows_of_nothing_but_formulas_do_not_vanish(tmp_path):
    with pytest.raises(InputError, match="no saved value, in row 3"):
        table_of(tmp_path, workbook([["a", "b"], [1, 2], ["=A2", "=B2"]])).numbers("a")
    with pytest.raises(InputError, match="no saved value"):
        table_of(tmp_path, workbook([["a", "b"], ["=1", "=2"]]))
    assert table_of(tmp_path, workbook([["a", "b"], [1, "=A2"], [None, "=A3"]])).numbers("a").tolist() == [1]


def test_an_array_formula_spoils_all_its_cells(tmp_path):
    table = table_of(tmp_path, workbook([["a", "b", "c"], [1, "=A2"]], changes={"<f>": '<f t="array" ref="B2:C2">'}))
    with pytest.raises(InputError, match="'c' has formulas with no saved value, in row 2"):
        table.numbers("c", allow_missing=True)


def test_errors_are_neither_names_nor_silently_open_ends(tmp_path):
    table = table_of(tmp_path, workbook([["a", "b", "c"], [1, "#N/A", "#DIV/0!"], [2, 3, 4]]))
    assert table.brackets("a", "b")[1].tolist() == [np.inf, 3]
    assert "'b' has a spreadsheet's error, which is read as an empty cell, in row 2 (b = '#N/A')" in table.warnings[0]
    for read in (lambda: table.brackets("a", "c"), lambda: table.labels("b"), lambda: table.labels("c")):
        with pytest.raises(InputError, match="has a spreadsheet's error, in row 2"):
            read()


def test_merged_cells_are_no_open_ends(tmp_path):
    rows = [["Survey"], ["id", "a", "b", "c"], [1, 5, 6, 7], [2, None, 6, 7], [3, 5, "NA"]]
    table = table_of(tmp_path, workbook(rows, merged=["A1:D1", "B3:B4", "C5:D5"]))
    assert table.brackets("b", "c")[1].tolist() == [7, 7, np.inf]
    with pytest.raises(InputError, match=r"'a' has cells that are merged with others, in row 4\. Unmerge"):
        table.brackets("a", "b")


def test_an_old_workbooks_formulas_and_merged_cells(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([["a", "b", "c"], [1, xlwt.Formula("A2+1")], [2, 3]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write_merge(1, 2, 2, 2, 9)
    table = table_of(tmp_path, book.save)
    table.brackets("a", "b")
    assert "have no saved value, and they are read as empty cells, in row 2. Open the" in table.warnings[0]
    with pytest.raises(InputError, match="merged with others, in row 3"):
        table.brackets("a", "c")
