"""Draws of a model that gives probabilities. They only count how often each cell of covariates has each set."""

from typing import NamedTuple

import numpy as np

from raysearch.moments.extremes import sum_extremes_by_sample, totals_by_law
from raysearch.moments.ranges import products
from raysearch.moments.sets import Laws
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.counts import count_below, count_by_binomials
from raysearch.support.arrays import Floats, Ints


class Sums(NamedTuple):
    """Bounds over selections on the moments of several samples. Each array has the samples on its last axis but one."""

    sure: Floats  # (samples, moments): the part from sets of one option
    raw: Floats  # (2, samples, moments): the least and greatest that the other sets add
    white: Floats  # (2, samples, joint moments): the same for the whitened moments


class CountedBlock:
    """One block's sets at one θ, with what an observation that has each adds to the sums."""

    def __init__(
        self, cached: CachedBlock, laws: Laws, instruments: Floats, whitening: Floats, by_binomials: bool
    ) -> None:
        """`instruments` has a row for each cell. `by_binomials` takes no longer for larger cells."""
        self._cached = cached
        self._laws = laws
        self._instruments = instruments
        self._by_binomials = by_binomials
        self._cells = laws.law_of_sets()
        sizes = np.diff(laws.starts)
        sets = np.arange(len(laws.chances))
        totals = np.cumsum(laws.chances)
        self._cumulative = totals - (totals - laws.chances)[laws.law_starts[self._cells]]
        self._is_open = sizes > 1
        extremes = sum_extremes_by_sample(laws.values, laws.starts, sets, len(sets))
        self._sure, self._open = extremes[0] * ~self._is_open[:, None], extremes * self._is_open[:, None]
        options = np.repeat(self._is_open, sizes)
        count = int(self._is_open.sum())
        self._white = np.zeros((2, count, whitening.shape[1]))
        if self._white.size:
            joint = instruments[np.repeat(self._cells, sizes)[options], : len(whitening) // laws.values.shape[1]]
            starts = np.append(0, np.cumsum(sizes[self._is_open]))
            white = products(laws.values[options], joint) @ whitening
            self._white = sum_extremes_by_sample(white, starts, np.arange(count), count)

    def draw(self, samples: range) -> tuple[Sums, Ints]:
        """The sums of these samples, and how many observations of each have no equilibrium."""
        cached = self._cached
        laws = self._laws
        if self._by_binomials:
            counts = count_by_binomials(
                cached.cell_uniforms(samples, int(np.diff(laws.law_starts).max())),
                laws.counts,
                laws.law_starts,
                laws.chances,
            )
        else:
            counts = count_below(cached.sorted_uniforms(samples), cached.cell_starts, self._cells, self._cumulative)

        def summed(instruments: Floats, values: Floats) -> Floats:
            by_cell = totals_by_law(counts, laws.law_starts, values)
            sums = (instruments.T @ by_cell.reshape(len(by_cell), -1)).reshape(-1, *by_cell.shape[1:])
            return sums.swapaxes(0, 1).reshape(len(samples), -1)

        sure = summed(self._instruments, self._sure)
        raw = np.zeros((2, *sure.shape))
        if self._is_open.any():
            rising = np.maximum(self._instruments, 0.0)
            falling = np.minimum(self._instruments, 0.0)
            raw[:] = [summed(rising, own) + summed(falling, other) for own, other in (self._open, self._open[::-1])]
        assert laws.silent is not None
        return Sums(sure, raw, counts[:, self._is_open] @ self._white), (counts @ laws.silent).astype(np.int64)
