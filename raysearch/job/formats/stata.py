"""Stata's .dta files."""

import functools
import io
import re

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from raysearch.job.dates import dates_as_text
from raysearch.job.encoding import CellDecoder
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import Labels, decoded, typed_table

_FIRST_IN_UNICODE = 118  # the format of Stata 14
_EPOCH = "1960-01-01"
_MONTHS = {"m": 1, "q": 3, "h": 6}


class _Reader(StataReader):
    """pandas offers no choice of encoding, and does not say which set of labels belongs to which column."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"

    def claims_unicode(self) -> bool:
        return self._format_version >= _FIRST_IN_UNICODE

    def display_formats(self) -> list[str]:
        return list(self._fmtlist)

    def labels_by_column(self) -> Labels:
        sets = self.value_labels()
        return {column: sets[name] for column, name in zip(self._varlist, self._lbllist, strict=True) if name in sets}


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
    with _Reader(io.BytesIO(source.content), convert_dates=False, convert_categoricals=False) as reader:
        frame = reader.read()
        for place, display in enumerate(reader.display_formats()):
            if (match := re.match(r"%-?(?:t([cCdwmqh])|d)", display)) and frame.dtypes.iloc[place].kind in "iuf":
                frame.isetitem(place, _dates(frame.iloc[:, place].astype(float), match[1] or "d"))
        # A file that was only saved again by a newer Stata still has its old text.
        decoder = CellDecoder("utf-8" if reader.claims_unicode() else None, source.settings.encoding)
        frame, labels = decoded(frame, reader.labels_by_column(), decoder)
    return {"": functools.partial(typed_table, source, frame, "Stata", labels, decoder=decoder)}
