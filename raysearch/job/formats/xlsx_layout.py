"""What openpyxl does not tell of a sheet's values: which belong to formulas never computed, and which are merged."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

Place = tuple[int, int]  # a row and a column, each from 1
Area = tuple[range, range]  # rows and columns


def awaits_calculation(workbook: bytes) -> bool:
    """Whether the program that wrote it asks for its formulas to be computed. A spreadsheet does not."""
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)


def _area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return range(top or 1, (bottom or 0) + 1), range(left or 1, (right or 0) + 1)


def merged_areas(sheet: bytes) -> list[Area]:
    """From a sheet's XML."""
    return [_area(found.decode()) for found in re.findall(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z\d:]+)", sheet)]


def _cells(sheet: bytes) -> Iterator[tuple[Place, Element]]:
    row = 0
    for _, element in iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}row"):
            row = int(float(element.get("r", row + 1)))
            column = 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                yield (row, column), cell
            element.clear()


def uncomputed_formulas(sheet: bytes, distrust_zeros: bool) -> list[Place]:
    """From a sheet's XML. Some programs save no value; others save 0 for all, and leave the rest to the spreadsheet."""
    if not re.search(rb"<(\w+:)?f[\s>/]", sheet):
        return []
    zeros: dict[int, list[Place]] = defaultdict(list)
    unsaved = []
    computed_columns = set()
    for (row, column), cell in _cells(sheet):
        if (formula := cell.find("{*}f")) is None:
            continue
        places = [(row, column)]
        value = cell.findtext("{*}v")
        if formula.get("t") in ("array", "dataTable") and "ref" in formula.attrib:  # one formula for several cells
            rows, columns = _area(formula.attrib["ref"])
            places = [(row, column) for row in rows for column in columns]
        if value == "0" and distrust_zeros:
            zeros[column] += places
        elif value or (value == "" and cell.get("t") == "str") or cell.find("{*}is") is not None:
            computed_columns.add(column)
        else:
            unsaved += places
    return unsaved + [place for column in zeros.keys() - computed_columns for place in zeros[column]]
