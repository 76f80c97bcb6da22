"""A column's cells, whatever type pandas holds them in."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from raysearch.job.dates import date_text

# What pandas and Arrow raise for cells that Python has no type for, such as a date in the year 20000
CONVERSION_ERRORS = (ValueError, OverflowError, LookupError, NotImplementedError, pa.ArrowException)
_NARROW = np.float32 | np.float16
_SHORTENED = re.compile(r"\d[.,]\d+[eE]\+[1-9]\d")  # as spreadsheets export a long number


def as_typed(cell: Any) -> Any:
    """A narrow float as it was typed: 0.1, and not 0.10000000149. Any other cell stays as it is."""
    return float(str(cell)) if isinstance(cell, _NARROW) else cell


def as_label(value: Any) -> str:
    """A cell as a name, so that 3, 3.0 and " 3" are one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, datetime.date):
        return date_text(value)
    return unicodedata.normalize("NFKC", str(as_typed(value))).strip()


def is_filled(cell: Any) -> bool:
    """Whether a cell of text or of a sheet holds more than spaces."""
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _cell_type(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        return _cell_type(dtype.categories.dtype)
    if isinstance(dtype, pd.SparseDtype):
        return dtype.subtype
    if isinstance(dtype, pd.ArrowDtype) and pa.types.is_dictionary(dtype.pyarrow_dtype):
        return _cell_type(pd.ArrowDtype(dtype.pyarrow_dtype.value_type))
    return getattr(dtype, "numpy_dtype", dtype)


def is_narrow(column: pd.Series) -> bool:
    """Whether it holds floats of less than double precision, be they nullable, sparse or categories."""
    return _cell_type(column.dtype) in (np.float32, np.float16)


def narrow_floats(column: pd.Series) -> np.ndarray:
    """A narrow column in NumPy's own type, whose cells remember their precision."""
    return np.array([np.nan if pd.isna(cell) else cell for cell in column.tolist()], dtype=_cell_type(column.dtype))


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among the column's distinct cells, −1 if it is missing, and those cells."""
    if is_narrow(column):
        cells = narrow_floats(column)
        places, distinct = pd.factorize(cells.astype(np.float64))
        return places, list(distinct.astype(cells.dtype))
    places, distinct = pd.factorize(column)
    return places, list(distinct)


def has_lost_digits(cell: Any) -> bool:
    """Whether this is a number so large, for the form that it has, that other whole numbers round to it."""
    if isinstance(cell, str):
        return _SHORTENED.fullmatch(cell.strip()) is not None
    return isinstance(cell, float | np.floating) and bool(np.isfinite(cell) and np.spacing(np.abs(cell)) > 1)


def texts_of(column: pd.Series) -> pd.Series:
    """The cells that are text, indexed by their places. It does not fail, whatever the column holds."""
    try:
        cells = [] if pd.api.types.is_numeric_dtype(column) else column.tolist()
    except CONVERSION_ERRORS:
        cells = []
    return pd.Series({place: cell for place, cell in enumerate(cells) if isinstance(cell, str)}, dtype=object)
