"""Between a run's tables and the search's view of them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import pyarrow as pa

from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.store.schema import EVALUATION_TABLES
from raysearch.store.writer import Writer


def history_of(tables: Mapping[str, pa.Table], free: Sequence[str]) -> History:
    def joined(name: str) -> np.ndarray:
        def column(kind: str, table: pa.Table) -> np.ndarray:
            if name in ("accepted", "rejected"):
                return np.full(table.num_rows, kind == name)
            if name not in table.column_names:
                return np.full(table.num_rows, np.nan)
            if name == "aim":  # few distinct strings, held once each
                encoded = table[name].combine_chunks().dictionary_encode()
                return encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices.to_numpy()]
            return table[name].to_numpy()

        return np.concatenate([column(kind, tables[kind]) for kind in EVALUATION_TABLES])

    points = np.empty((sum(tables[kind].num_rows for kind in EVALUATION_TABLES), len(free)))
    for place, name in enumerate(free):
        points[:, place] = joined(name)
    return History.of(points, {field.name: joined(field.name) for field in fields(History)[1:]})


class StoredJournal:
    def __init__(self, writer: Writer, free: Sequence[str]) -> None:
        self._writer, self._free = writer, free
        self._rays = writer.tables["rays"].recover()
        self._stages = self._rays["stage"].to_numpy()

    def history(self) -> History:
        return history_of({name: self._writer.tables[name].recover() for name in EVALUATION_TABLES}, self._free)

    def stored_rays(self, stage: int) -> Sequence[Ray] | None:
        if not (rows := np.flatnonzero(self._stages == stage)).size:
            return None
        stored = self._rays.slice(rows[0], len(rows)).drop_columns("stage").to_pylist()
        return [
            Ray(**row | {end: np.array(row[end], dtype=np.float64) for end in ("origin", "direction")})
            for row in stored
        ]

    def add_rays(self, stage: int, rays: Sequence[Ray]) -> None:
        for ray in rays:
            self._writer.tables["rays"].append(asdict(ray) | {"stage": stage})
