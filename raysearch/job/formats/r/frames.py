"""The data frames in R's .rds and .rda files. Each column is converted alone, so that an odd one spoils no other."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType

from raysearch.errors import InputError
from raysearch.job.dates import dates_as_text
from raysearch.job.encoding import CellDecoder
from raysearch.job.flaws import NESTED, Flaw
from raysearch.job.formats.r.objects import attributes_of, parse
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import typed_table
from raysearch.job.table import Table

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_MARKS = CharFlags.UTF8.value | CharFlags.ASCII.value | CharFlags.LATIN1.value
_MISSING_INTEGER64 = np.iinfo(np.int64).min
_OTHER_TYPE = Flaw("holds neither plain numbers nor text", "Convert it in R, with as.numeric() or as.character().")


def read_frames(source: Source) -> Tables:
    """Each data frame of a workspace or of a named list, or the one in an .rds file. Other objects are passed over."""
    try:
        objects, encoding = parse(source.content)
    except RecursionError:
        raise InputError(
            f"{source.name} holds R objects, such as code, that are nested too deeply to be read. Save the data frame "
            "alone, with saveRDS()."
        ) from None
    converter = _Converter(source, CellDecoder(source.settings.encoding or _code_page(encoding), source.name))
    named = {converter.texts([name])[0] if name else "": item for name, item in objects}
    if "" in named and not converter.is_frame(named[""]):
        named = converter.members(named[""])
    return {str(name): converter.table(item, str(name)) for name, item in named.items() if converter.is_frame(item)}


def _code_page(encoding: str | None) -> str | None:
    """That of the session which saved the file, unless it was Unicode or had none."""
    return None if encoding in (None, "UTF-8", "ANSI_X3.4-1968", "US-ASCII", "unknown") else encoding


class _Converter:
    def __init__(self, source: Source, decoder: CellDecoder) -> None:
        self._source = source
        self._decoder = decoder

    def texts(self, strings: Sequence[RObject]) -> list[str | None]:
        """A string may be marked with its encoding. The others of one vector are decoded together."""
        unmarked = [string.value for string in strings if string.value is not None and not string.info.gp & _MARKS]
        decoded = iter(self._decoder(unmarked))

        def text(string: RObject) -> str | None:
            if string.value is None:
                return None
            if not string.info.gp & _MARKS:
                return next(decoded)
            is_western = string.info.gp & CharFlags.LATIN1.value
            return string.value.decode("cp1252" if is_western else "utf-8", "backslashreplace")  # as R reads it

        return list(map(text, strings))

    def _vector(self, item: RObject) -> pd.Series:
        """The values as they are stored, with R's NA as missing."""
        if item.info.type is RObjectType.STR:
            return pd.Series(self.texts(item.value), dtype=object)
        values = np.ma.getdata(item.value)
        is_missing = np.ma.getmaskarray(item.value)
        if "integer64" in self._attribute(item, b"class"):  # whole numbers in the bytes of doubles
            values = values.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(values, values == _MISSING_INTEGER64))
        if item.info.type is RObjectType.REAL:
            return pd.Series(np.where(np.isnan(values), np.nan, values))  # arithmetic on R's own NaN warns
        nullable = pd.arrays.BooleanArray if item.info.type is RObjectType.LGL else pd.arrays.IntegerArray
        return pd.Series(nullable(values, is_missing))

    def _attribute(self, item: RObject, name: bytes) -> list[Any]:
        found = attributes_of(item).get(name)
        return self._vector(found).tolist() if found and found.info.type in _VECTORS else []

    def is_frame(self, item: RObject) -> bool:
        return item.info.type is RObjectType.VEC and "data.frame" in self._attribute(item, b"class")

    def members(self, item: RObject | None) -> dict[str | None, RObject]:
        """Of a named list."""
        if item is None or item.info.type is not RObjectType.VEC:
            return {}
        return dict(zip(self._attribute(item, b"names"), item.value, strict=False))

    def _cells(self, column: RObject) -> pd.Series:
        """A factor gives its levels, never its codes. Codes that are declared missing are missing."""
        cells = self._vector(column)
        if "factor" in self._attribute(column, b"class"):
            levels = np.array([None, *self._attribute(column, b"levels")], dtype=object)
            return pd.Series(levels[cells.fillna(0).to_numpy(int)], dtype=object)
        for kind, unit in (("Date", "D"), ("POSIXct", "s")):
            if kind in self._attribute(column, b"class") and column.info.type is not RObjectType.STR:
                return dates_as_text(cells, "1970-01-01", unit)
        if declared := self._attribute(column, b"na_values"):
            cells = cells.mask(cells.isin(declared))
        if declared := self._attribute(column, b"na_range"):
            cells = cells.mask(cells.between(*declared).fillna(False))
        return cells

    def _labels(self, column: RObject, labels_of_stata: RObject | None) -> dict[Any, str]:
        """Those that haven or foreign has kept from a file of Stata or SPSS."""
        attributes = attributes_of(column)
        codes = attributes.get(b"labels") or attributes.get(b"value.labels") or labels_of_stata
        if codes is None or codes.info.type not in _VECTORS or b"levels" in attributes:
            return {}
        pairs = zip(self._vector(codes).tolist(), self._attribute(codes, b"names"), strict=False)
        return {code: label for code, label in pairs if label and not pd.isna(code)}

    def _row_count(self, frame: RObject) -> int:
        names = self._attribute(frame, b"row.names")
        return abs(int(names[1])) if len(names) == 2 and names[0] is pd.NA else len(names)  # 1 to n is kept as (NA, n)

    def table(self, item: RObject, name: str) -> Callable[[], Table]:
        rows = self._row_count(item)
        names = [str(name) for name in self._attribute(item, b"names")]
        label_sets = self.members(attributes_of(item).get(b"label.table"))
        label_set_of = dict(enumerate(map(label_sets.get, self._attribute(item, b"val.labels"))))
        columns: dict[int, pd.Series | None] = {}
        labels = {}
        unreadable = {}
        for place, (header, column) in enumerate(zip(names, item.value, strict=False)):
            columns[place] = None
            if column.info.type is RObjectType.VEC or math.prod(self._attribute(column, b"dim")[1:]) != 1:
                unreadable[place] = NESTED
            elif column.info.type not in _VECTORS or len(column.value) != rows:
                unreadable[place] = _OTHER_TYPE
            else:
                columns[place], labels[header] = self._cells(column), self._labels(column, label_set_of.get(place))
        frame = pd.DataFrame(columns, range(rows)).set_axis(names, axis="columns")
        kind = f"R data frame {name}".strip()
        return functools.partial(typed_table, self._source, frame, kind, labels, unreadable, self._decoder)
