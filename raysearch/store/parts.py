"""A table kept as Parquet parts.

The last part is replaced, whole, with a longer one until it is full. No row is ever in two files and no file is ever
removed, so a reader that lists and then reads sees each row once.
"""

import io
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from raysearch.errors import StoreError
from raysearch.store.folder import Folder
from raysearch.store.schema import ADDED_COLUMNS, DROPPED_COLUMNS

log = logging.getLogger("raysearch")
_FIRST_PART_ROWS = 2000
_BYTES_A_ROW = 1000  # a part of wider rows is full sooner, since it is rewritten every second


def part_rows(number: int) -> int:
    """Parts grow, so that five million rows need about 220 files."""
    return _FIRST_PART_ROWS * (1 + number // 10)


class PartTable:
    """A table kept as numbered Parquet files, of which only the last is ever replaced."""

    def __init__(self, folder: Folder, name: str, schema: pa.Schema) -> None:
        self._folder = folder
        self._name = name
        self._schema = schema
        self._number = 0
        self._last = schema.empty_table()
        self._pending: list[Mapping[str, Any]] = []

    def _file(self, number: int) -> str:
        return f"{self._name}/part-{number:05}.parquet"

    def _numbers(self) -> range:
        matches = (re.fullmatch(r"part-(\d{5})\.parquet", name) for name in self._folder.names(self._name))
        return range(max((int(match[1]) for match in matches if match), default=0) + 1)

    def exists(self) -> bool:
        """Whether the table has been created."""
        return bool(self._folder.names(self._name))

    def has_rows(self) -> bool:
        """Whether there are rows, or may have been. The schema need not match."""
        try:
            first = pq.read_metadata(pa.BufferReader(self._folder.read(self._file(0)) or b""))
        except (pa.ArrowException, OSError):
            return True
        return first.num_rows > 0 or len(self._numbers()) > 1

    def _parts(self, on_loss: Callable[[int, bytes | None], None]) -> Iterator[pa.Table]:
        for number in self._numbers():
            content = self._folder.read(self._file(number))
            part = self._decode(content)
            if part is None:
                on_loss(number, content)
            self._number, self._last = number, self._schema.empty_table() if part is None else part
            yield self._last

    def _decode(self, content: bytes | None) -> pa.Table | None:
        try:
            part = pq.ParquetFile(pa.BufferReader(content or b""), page_checksum_verification=True).read(
                use_threads=False
            )
            for field in self._schema:
                if field.name not in part.schema.names and field.name in ADDED_COLUMNS:
                    filled = pa.repeat(pa.scalar(ADDED_COLUMNS[field.name], field.type), len(part))
                    part = part.append_column(field, filled)
            part = part.drop_columns([name for name in part.schema.names if (self._name, name) in DROPPED_COLUMNS])
            return part.cast(self._schema) if part.schema.names == self._schema.names else None
        except (pa.ArrowException, OSError, ValueError):
            return None

    def read(self) -> pa.Table:
        """All stored rows. A damaged or missing file is a StoreError."""

        def refuse(number: int, content: bytes | None) -> None:
            raise StoreError(
                f"{self._folder.shown}/{self._file(number)} is {'missing' if content is None else 'damaged'}. "
                "Run the job again with the same --out: it recomputes the lost rows."
            )

        return pa.concat_tables(self._parts(refuse))

    def intact(self) -> pa.Table:
        """The rows that can be read. Nothing is repaired."""
        return pa.concat_tables(self._parts(lambda number, content: None))

    def recover(self) -> pa.Table:
        """Read for a writer. A damaged part is set aside and emptied, so that its rows are computed again."""

        def set_aside(number: int, content: bytes | None) -> None:
            if content is not None:
                self._folder.write(f"damaged/{self._name}-{number:05}.damaged", content)
            state = "missing" if content is None else "damaged, and is now in damaged/"
            log.warning("%s was %s. Its rows will be recomputed.", self._file(number), state)
            self._write(number, self._schema.empty_table())

        return pa.concat_tables(self._parts(set_aside))

    def create(self) -> None:
        """Begin with no rows. An empty first part lets readers see the columns."""
        for number in reversed(self._numbers()[1:]):
            self._folder.remove(self._file(number))
        self._number, self._last, self._pending = 0, self._schema.empty_table(), []
        self._write(0, self._last)

    def keep(self, marks: Callable[[pa.Table], np.ndarray]) -> None:
        """Rewrite each part with only the rows that `marks` gives True. Call it just after `recover`."""
        for part in self._parts(lambda number, content: None):
            if not (kept := marks(part)).all():
                self._last = part.filter(pa.array(kept))
                self._write(self._number, self._last)

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row, to be stored at the next flush."""
        self._pending.append(row)

    @property
    def has_pending(self) -> bool:
        """Whether any row waits for a flush."""
        return bool(self._pending)

    def flush(self) -> None:
        """Rows appended together land together."""
        if not self._pending:
            return
        number = self._number
        part = pa.Table.from_pylist(self._pending, self._schema)
        if max(self._last.num_rows, self._last.nbytes / _BYTES_A_ROW) >= part_rows(number):
            number += 1
        else:
            part = pa.concat_tables([self._last, part]).combine_chunks()
        self._write(number, part)
        self._number = number
        self._last = part
        self._pending = []

    def _write(self, number: int, part: pa.Table) -> None:
        sink = io.BytesIO()
        pq.write_table(
            part, sink, use_dictionary=["aim", "cell", "level"], write_page_checksum=True, write_statistics=False
        )
        self._folder.write(self._file(number), sink.getvalue())
