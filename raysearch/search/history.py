"""Every evaluation so far, as arrays in the order of their keys, which no timing can change."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from raysearch.support.arrays import Flags, Floats, Ints

_KINDS = dict.fromkeys(("ends_ray", "accepted", "rejected", "by_transport"), bool) | {
    "aim": object,
    "margin": np.float64,
    "margin_limit": np.float64,
}


@dataclass(frozen=True)
class History:
    """Evaluations as columns, sorted by stage, ray and step. Indexing selects rows."""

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
    misses: np.ndarray  # of a screen of the moments, and otherwise None
    margin_limit: Floats  # of a test on a ray of the moments: the margin at which its draws say that it would flip
    by_transport: Flags  # a test in which transport spoke most against θ

    @classmethod
    def of(cls, points: Floats, columns: Mapping[str, Any]) -> "History":
        """From the points, and the other columns by name."""
        arrays = {
            field.name: np.fromiter(columns[field.name], object, len(points))
            if field.name == "misses"
            else np.asarray(columns[field.name], dtype=_KINDS.get(field.name, np.int64))
            for field in fields(cls)[1:]
        }
        return cls(points, **arrays).in_order()

    @classmethod
    def empty(cls, dimension: int) -> "History":
        """No evaluations, of this many free parameters."""
        return cls.of(np.empty((0, dimension)), {f.name: [] for f in fields(cls)})

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, rows: Any) -> "History":
        return History(*(getattr(self, f.name)[rows] for f in fields(self)))

    @property
    def failed(self) -> Flags:
        """Evaluations that gave no answer."""
        return ~self.accepted & ~self.rejected & np.isnan(self.margin)

    @property
    def has_misses(self) -> Flags:
        """Screens of the moments."""
        return np.fromiter((misses is not None for misses in self.misses), bool, len(self))

    @property
    def of_moments(self) -> Flags:
        """Evaluations whose margin is that of the moments alone, whatever the job's statistic."""
        return self.has_misses | ~np.isnan(self.margin_limit)

    def closest(self, by_moments: bool) -> int | None:
        """The evaluation with the least margin: of the moments if that is wanted and there is one, else of the test."""
        known = np.isfinite(self.margin)
        own = known & (self.of_moments == by_moments)
        rows = np.flatnonzero(own if own.any() else known)
        return int(rows[self.margin[rows].argmin()]) if len(rows) else None

    def in_order(self) -> "History":
        """Sorted by stage, ray and step."""
        return self[np.lexsort((self.step, self.ray, self.stage))]

    def stages(self, first: int, stop: int) -> "History":
        """The evaluations from stage `first` up to, and without, `stop`."""
        return self[slice(*np.searchsorted(self.stage, (first, stop)))]

    def joined(self, other: "History") -> "History":
        """Both histories as one."""
        both = History(*(np.concatenate([getattr(h, f.name) for h in (self, other)]) for f in fields(self)))
        return both if not len(self) or not len(other) or self.stage[-1] < other.stage[0] else both.in_order()

    def last_stage(self) -> "History":
        """The evaluations of the latest stage."""
        return self.stages(self.stage[-1], self.stage[-1] + 1) if len(self) else self
