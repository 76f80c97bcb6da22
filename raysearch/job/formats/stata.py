"""Stata's .dta files."""

import functools
import io

from pandas.io.stata import StataReader

from raysearch.job.encoding import CellDecoder
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import Labels, decoded, typed_table

_FIRST_IN_UNICODE = 118  # the format of Stata 14


class _Reader(StataReader):
    """pandas offers no choice of encoding, and does not say which set of labels belongs to which column."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"

    def claims_unicode(self) -> bool:
        return self._format_version >= _FIRST_IN_UNICODE

    def labels_by_column(self) -> Labels:
        sets = self.value_labels()
        return {column: sets[name] for column, name in zip(self._varlist, self._lbllist, strict=True) if name in sets}


def read_stata(source: Source) -> Tables:
    """A labelled column is its codes as numbers and its labels as names."""
    with _Reader(io.BytesIO(source.content), convert_dates=False, convert_categoricals=False) as reader:
        frame = reader.read()
        # A file that was only saved again by a newer Stata still has its old text.
        decoder = CellDecoder("utf-8" if reader.claims_unicode() else None, source.settings.encoding)
        frame, labels = decoded(frame, reader.labels_by_column(), decoder)
    return {"": functools.partial(typed_table, source, frame, "Stata", labels, decoder=decoder)}
