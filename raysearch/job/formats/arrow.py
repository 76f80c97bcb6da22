"""Parquet and Feather."""

import functools
import io
from collections.abc import Callable
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from raysearch.job.columns import CONVERSION_ERRORS
from raysearch.job.flaws import Flaw, unconvertible
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import typed_table
from raysearch.job.table import with_named_index


def read_parquet(source: Source) -> Tables:
    """Named index levels count as columns."""
    return _read(source, "Parquet", pd.read_parquet, lambda file: pq.ParquetFile(file).read())


def read_feather(source: Source) -> Tables:
    """Arrow's own file format."""
    return _read(source, "Feather", pd.read_feather, lambda file: pa.ipc.open_file(file).read_all())


def _read(
    source: Source,
    kind: str,
    read_frame: Callable[[IO[bytes]], pd.DataFrame],
    read_arrow: Callable[[IO[bytes]], pa.Table],
) -> Tables:
    unreadable: dict[int, Flaw] = {}
    try:
        frame = with_named_index(read_frame(io.BytesIO(source.content)))
    except MemoryError:
        raise
    except Exception:  # one column that pandas has no type for stops it; a damaged file stops Arrow too
        frame, unreadable = _column_by_column(read_arrow(io.BytesIO(source.content)))
    return {"": functools.partial(typed_table, source, frame, kind, unreadable=unreadable)}


def _column_by_column(table: pa.Table) -> tuple[pd.DataFrame, dict[int, Flaw]]:
    columns, unreadable = {}, {}
    for place, column in enumerate(table.columns):
        try:
            columns[place] = column.to_pandas()
        except CONVERSION_ERRORS as error:
            columns[place], unreadable[place] = None, unconvertible(error)
    return pd.DataFrame(columns, range(table.num_rows)).set_axis(table.column_names, axis="columns"), unreadable
