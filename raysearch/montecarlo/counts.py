"""Draws of a model that gives probabilities: they need only count how often each set is predicted."""

import numpy as np

from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel


@kernel(allocates=True)
def count_below(uniforms: Floats, cell_starts: Ints, cells: Ints, cumulative: Floats) -> Floats:
    """How many of a cell's sorted uniforms fall to each of its groups, as (samples, groups)."""
    counts = np.empty((len(uniforms), len(cells)))
    for sample in range(len(uniforms)):
        taken = 0
        for group in range(len(cells)):
            first, stop = cell_starts[cells[group]], cell_starts[cells[group] + 1]
            place = stop
            if group + 1 < len(cells) and cells[group + 1] == cells[group]:
                place = min(first + int(cumulative[group] * (stop - first)), stop)
                while place > first and uniforms[sample, place - 1] >= cumulative[group]:
                    place -= 1
                while place < stop and uniforms[sample, place] < cumulative[group]:
                    place += 1
            counts[sample, group], taken = place - taken, place
    return counts


def count_by_binomials(uniforms: Floats, sizes: Floats, group_starts: Ints, chances: Floats) -> Floats:
    """Multinomial counts as (samples, groups): each group takes a binomial share of what its cell has left.

    `uniforms` is (samples, most groups of a cell, cells). Inverting the binomials keeps counts close at nearby θ.
    """
    from scipy.stats import binom  # slow to import

    counts, left = np.empty((len(uniforms), len(chances))), np.tile(sizes, (len(uniforms), 1))
    cells, groups = np.arange(len(sizes)), group_starts[:-1]
    for own in uniforms.swapaxes(0, 1):
        is_last = groups + 1 == group_starts[cells + 1]
        counts[:, groups[is_last]] = left[:, cells[is_last]]
        cells, groups = cells[~is_last], groups[~is_last]
        remaining = [chances[group : group_starts[cell + 1]].sum() for cell, group in zip(cells, groups, strict=True)]
        counts[:, groups] = np.maximum(binom.ppf(own[:, cells], left[:, cells], chances[groups] / remaining), 0.0)
        left[:, cells] -= counts[:, groups]
        groups = groups + 1
    return counts
