"""The least and the greatest mean of some measures, when each draw may take any member of its set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysearch.support.arrays import Flags, Floats, Ints

_MOST_STEPS = 50


class Ranges(NamedTuple):
    """Each array is (rows, measures). A row whose measure has no value is NaN."""

    low: Floats
    high: Floats
    may_lack: Flags  # whether it may also have none

    @classmethod
    def of(cls, values: Floats) -> "Ranges":
        """Of no width."""
        return cls(values, values, np.isnan(values))

    @classmethod
    def stacked(cls, parts: Sequence["Ranges"]) -> "Ranges":
        """Their rows, one after the other."""
        low, high, may_lack = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        return cls(low, high, may_lack)

    def rows(self, places: np.ndarray) -> "Ranges":
        """A copy of some."""
        return Ranges._make(array.take(places, axis=0) for array in self)

    def over_sets(self, starts: Ints) -> "Ranges":
        """A row for each run of rows, which covers them all."""
        sizes = np.diff(starts)
        found = self.rows(starts[:-1])
        several = np.flatnonzero(sizes > 1)
        if len(several):  # they are few, and `reduceat` is slow on short runs
            members = self.rows(np.flatnonzero(np.repeat(sizes > 1, sizes)))
            firsts = np.cumsum(sizes[several]) - sizes[several]
            for array, own, join in zip(found, members, (np.fmin, np.fmax, np.logical_or), strict=True):
                array[several] = join.reduceat(own, firsts)
        return found


def condensed(draws: Ranges, weights: Floats) -> tuple[Ranges, Floats]:
    """Fewer rows with the same `mean_ranges`. One stands for all draws that are sure of each measure that any has."""
    has_none = np.asarray(np.isnan(draws.low).all(axis=0))
    is_odd = (draws.may_lack != has_none).any(axis=1)
    usual = np.where(is_odd, 0.0, weights)
    if not usual.any():
        return draws, weights
    places = np.flatnonzero(usual)
    adding = sparse.csr_array((usual[places] / usual.sum(), places, [0, len(places)]), shape=(1, len(usual)))
    merged = Ranges(adding @ draws.low, adding @ draws.high, has_none[None])
    return Ranges.stacked([merged, draws.rows(np.flatnonzero(is_odd))]), np.append(usual.sum(), weights[is_odd])


def mean_ranges(draws: Ranges, weights: Floats, groups: Ints | None = None) -> Ranges:
    """For each group, or for all draws as one: the range of the weighted mean, over the draws that have a value."""
    groups = np.zeros(len(weights), dtype=np.int64) if groups is None else groups
    adding = sparse.csc_array((weights, groups, np.arange(len(weights) + 1)))
    totals = adding.sum(axis=1)[:, None]
    low = adding @ draws.low / totals
    high = adding @ draws.high / totals
    lacking = np.flatnonzero(draws.may_lack.any(axis=0))
    may_lack = np.zeros(low.shape, dtype=bool)
    if len(lacking):
        is_optional = draws.may_lack[:, lacking]
        low[:, lacking] = -_greatest_mean(-draws.low[:, lacking], is_optional, adding, groups)
        high[:, lacking] = _greatest_mean(draws.high[:, lacking], is_optional, adding, groups)
        may_lack[:, lacking] = np.isnan(low[:, lacking])
    return Ranges(low, high, may_lack)


def _greatest_mean(values: Floats, is_optional: Flags, adding: sparse.csc_array, groups: Ints) -> Floats:
    """Dinkelbach's method: leave out the optional draws that lie below the mean, until no more do."""
    is_counted = ~np.isnan(values)
    for _ in range(_MOST_STEPS):
        with np.errstate(invalid="ignore"):
            means = (adding @ np.where(is_counted, values, 0.0)) / (adding @ (is_counted * 1.0))
            lowers_it = is_counted & is_optional & (values < (means - 1e-12 * np.abs(means))[groups])
        if not lowers_it.any():
            break
        is_counted &= ~lowers_it
    return means


def quotient(top: Floats, bottom: Floats) -> Floats:
    """Of ranges, as (rows, 2). It is unbounded where the denominator can be 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        corners = (top[:, :, None] / bottom[:, None, :]).reshape(-1, 4)
    has_zero = (bottom.prod(axis=1) <= 0)[:, None]
    return np.where(has_zero, [-np.inf, np.inf], np.column_stack([corners.min(axis=1), corners.max(axis=1)]))
