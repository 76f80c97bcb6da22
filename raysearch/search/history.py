"""Every evaluation so far, as arrays in the order of their keys, which no timing can change."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from raysearch.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class History:
    points: Floats  # (evaluations, free parameters)
    stage: Ints  # stages are the search's barriers; a round has one or more
    round: Ints
    ray: Ints
    step: Ints
    ends_ray: Flags
    aim: np.ndarray
    piece: Ints
    accepted: Flags  # passed the full test
    rejected: Flags  # failed the full test; screens and failures are neither
    margin: Floats  # NaN where none was computed

    @classmethod
    def of(cls, points: Floats, columns: Mapping[str, Any]) -> "History":
        kinds = {"ends_ray": bool, "accepted": bool, "rejected": bool, "aim": object, "margin": np.float64}
        arrays = {f.name: np.asarray(columns[f.name], dtype=kinds.get(f.name, np.int64)) for f in fields(cls)[1:]}
        return cls(points, **arrays).in_order()

    @classmethod
    def empty(cls, dimension: int) -> "History":
        return cls.of(np.empty((0, dimension)), {f.name: [] for f in fields(cls)})

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, rows: Any) -> "History":
        return History(*(getattr(self, f.name)[rows] for f in fields(self)))

    def in_order(self) -> "History":
        return self[np.lexsort((self.step, self.ray, self.stage))]

    def stages(self, first: int, stop: int) -> "History":
        return self[slice(*np.searchsorted(self.stage, (first, stop)))]

    def joined(self, other: "History") -> "History":
        both = History(*(np.concatenate([getattr(h, f.name) for h in (self, other)]) for f in fields(self)))
        return both if not len(self) or not len(other) or self.stage[-1] < other.stage[0] else both.in_order()

    def last_stage(self) -> "History":
        return self.stages(self.stage[-1], self.stage[-1] + 1) if len(self) else self
