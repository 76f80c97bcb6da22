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
