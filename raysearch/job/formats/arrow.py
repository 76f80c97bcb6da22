"""Parquet and Feather."""

import functools
import io
from collections.abc import Callable
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from raysearch.job.flaws import Flaw
from raysearch.job.formats.source import Source, Tables
from raysearch.job.formats.typed import typed_table
from raysearch.job.frames import column_by_column
from raysearch.job.limits import require_few_bytes, require_few_cells
from raysearch.job.table import with_named_index


def read_parquet(source: Source) -> Tables:
    """Named index levels count as columns."""
    metadata = pq.read_metadata(io.BytesIO(source.content))
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
    require_few_cells(metadata.num_rows, sum(chunk.num_values for chunk in chunks), source.name)

    # A text that many rows share is stored once, and stays so.
    of_text = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    require_few_bytes(sum(chunk.total_uncompressed_size for chunk in of_text), source.name)
    shared = sorted({chunk.path_in_schema for chunk in of_text})
    return _read(
        source,
        "Parquet",
        lambda file: pd.read_parquet(file, read_dictionary=shared),
        lambda file: pq.ParquetFile(file, read_dictionary=shared).read(),
    )


def read_feather(source: Source) -> Tables:
    """Arrow's own file format."""
    from pyarrow import dataset

    fragment = dataset.IpcFileFormat().make_fragment(pa.BufferReader(source.content))
    rows = fragment.count_rows()
    require_few_cells(rows, rows * len(fragment.physical_schema), source.name)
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
        frame, unreadable = column_by_column(read_arrow(io.BytesIO(source.content)))
    return {"": functools.partial(typed_table, source, frame, kind, unreadable=unreadable)}
