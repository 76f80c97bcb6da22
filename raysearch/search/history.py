"""Every evaluation so far, as arrays in the order of their keys, which no timing can change."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from raysearch.montecarlo.screen import Misses
from raysearch.support.arrays import Flags, Floats, Ints

_KINDS: dict[str, type] = dict.fromkeys(("ends_ray", "accepted", "rejected"), bool)
_KINDS |= dict.fromkeys(("aim", "margin_of", "decided_by"), object) | dict.fromkeys(("margin", "margin_limit"), float)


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
    misses: np.ndarray  # of a screen, and otherwise None
    margin_limit: Floats  # of a test: the margin at which its draws say that it would flip
    margin_of: np.ndarray  # the constraint that those three describe
    decided_by: np.ndarray  # of a test: the constraint that spoke most against θ
    target_tests: np.ndarray  # of a test: a dict for each target that had a test of its own

    @classmethod
    def of(cls, points: Floats, columns: Mapping[str, Any]) -> "History":
        """From the points, and the other columns by name."""
        arrays = {
            field.name: np.fromiter(columns[field.name], object, len(points))
            if field.name in ("misses", "target_tests")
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
        """The screens that can steer a search."""
        return np.fromiter((misses is not None for misses in self.misses), bool, len(self))

    @functools.cached_property
    def key(self) -> Ints:
        """A number that is the same for evaluations at the same point."""
        return keys_of(self.points)

    def misses_at(self, points: Floats, constraints: Sequence[str]) -> list[dict[str, Misses]]:
        """For each point, the misses of all these constraints, or an empty dict if any is not known."""
        found = []
        for key in keys_of(points):
            rows = np.flatnonzero(self.key == key)
            known = {self.margin_of[row]: self.misses[row] for row in rows if self.misses[row] is not None}
            found.append({name: known[name] for name in constraints} if known.keys() >= set(constraints) else {})
        return found

    def tests_of(self, target: str) -> list[Mapping[str, Any] | None]:
        """For each evaluation, this target's own test, if it had one."""
        return [next((own for own in tests or () if own["name"] == target), None) for tests in self.target_tests]

    def counts_for(self, target: str) -> Flags:
        """The accepted points that this target's own test, if there was one, accepted too."""
        return self.accepted & np.array([own is None or own["accepted"] for own in self.tests_of(target)], dtype=bool)

    def closest(self, constraint: str) -> int | None:
        """The evaluation with the least margin: of this constraint if there is one, and else of any."""
        known = np.isfinite(self.margin)
        own = known & (self.margin_of == constraint)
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


def keys_of(points: Floats) -> Ints:
    """A hash of the points' bits, which wraps around."""
    bits = np.ascontiguousarray(points + 0.0).view(np.int64)
    return (bits ^ bits >> 31) @ (np.random.default_rng(0).integers(2**62, size=points.shape[1]) | 1)
