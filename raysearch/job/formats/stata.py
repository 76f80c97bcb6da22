"""Stata's .dta files."""

import functools
import io
import re
import warnings

import numpy as np
import pandas as pd

from raysearch.job.dates import dates_as_text
from raysearch.job.encoding import CellDecoder
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import decoded, typed_table
from raysearch.job.limits import require_few_cells

_IN_UNICODE = rb"<stata_dta><header><release>(?!117)"  # from Stata 14 on
_EPOCH = "1960-01-01"
_MONTHS = {"m": 1, "q": 3, "h": 6}


def _dates(counts: pd.Series, kind: str) -> pd.Series:
    """`kind` is the letter after %t. A week, a month, a quarter or a half year becomes its first day."""
    if kind == "w":  # a year has 52
        years, weeks = np.divmod(counts.fillna(0).to_numpy(np.int64), 52)
        new_years = np.datetime64(_EPOCH, "Y") + years.astype("timedelta64[Y]")
        days = (new_years.astype("datetime64[D]") - np.datetime64(_EPOCH)).astype(float) + 7 * weeks
        return dates_as_text(counts * 0 + days, _EPOCH, "D")
    if kind in _MONTHS:
        return dates_as_text(counts * _MONTHS[kind], _EPOCH, "M")
    return dates_as_text(counts, _EPOCH, "D" if kind == "d" else "ms")


def read_stata(source: Source) -> Tables:
    """A labelled column is its codes as numbers and its labels as names."""
    import pyreadstat

    # pandas reads any text, where pyreadstat stops at a bad byte. But it keeps each column's format and labels private.
    metadata = pyreadstat.read_dta(io.BytesIO(source.content), metadataonly=True, encoding="ISO-8859-1")[1]
    rows = metadata.number_rows or 0
    require_few_cells(rows, rows * len(metadata.column_names), source.name)
    options = {"convert_dates": False, "convert_categoricals": False, "iterator": True}
    with warnings.catch_warnings(action="ignore"), pd.read_stata(io.BytesIO(source.content), **options) as reader:
        frame = reader.read()
        label_sets = reader.value_labels()

    is_unicode = re.match(_IN_UNICODE, source.content) is not None
    labels = {}
    for place, name in enumerate(metadata.column_names):
        date = re.match(r"%-?(?:t([cCdwmqh])|d)", metadata.original_variable_types[name] or "")
        if date and frame.dtypes.iloc[place].kind in "iuf":
            frame.isetitem(place, _dates(frame.iloc[:, place].astype(float), date[1] or "d"))
        label_set = metadata.variable_to_label.get(name, "").encode("latin-1")
        name_of_set = label_set.decode("utf-8" if is_unicode else "latin-1", "replace")
        labels[frame.columns[place]] = label_sets.get(name_of_set, {})

    # pandas gives what is not Unicode as Latin-1. A file that a newer Stata has only saved again still has such text.
    decoder = CellDecoder(source.settings.encoding, source.name)
    if source.settings.encoding or not is_unicode:
        frame, labels = decoded(frame, labels, decoder)
    return {"": functools.partial(typed_table, source, frame, "Stata", labels, decoder=decoder)}
