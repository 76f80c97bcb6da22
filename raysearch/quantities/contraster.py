"""Bounds on the means of a contrast's measures, over all its parts."""

from typing import NamedTuple

import numpy as np

from raysearch.models.calls import guarded_without_theta
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.montecarlo.randomness import Purpose, stream
from raysearch.quantities.cells import Cells
from raysearch.quantities.contrasts import Contrast
from raysearch.quantities.means import Ranges, mean_ranges
from raysearch.quantities.measures import measures_of
from raysearch.quantities.spillovers import LinkedPeople
from raysearch.support.arrays import Floats

_DRAWS = 2**15  # in all, with at least one for each distinct observation


class Bounds(NamedTuple):
    """Each is (measures, 2), and `moves` is (structures², 2)."""

    before: Floats
    after: Floats
    change: Floats
    moves: Floats


class Contraster:
    """A contrast, ready for any θ. Each `copy` has other shocks."""

    def __init__(self, contrast: Contrast, law: Law, copy: int = 0) -> None:
        self._contrast = contrast
        self.measures = measures = measures_of(law, contrast.blocks, contrast.restructuring)
        size = sum(len(part.block) for part in contrast.parts)
        kind = LinkedPeople if law.interacts else Cells
        self._cells: list[LinkedPeople | Cells] = [
            kind(contrast, part, measures, _DRAWS / size, stream(copy, Purpose.CONTRAST, number))
            for number, part in enumerate(contrast.parts)
        ]
        self.is_simulated = not all(cells.is_exact for cells in self._cells)

    def __call__(self, theta: Theta) -> Bounds:
        """The means over all observations."""
        changed = {
            name: float(guarded_without_theta(new, theta[name])) for name, new in self._contrast.parameters.items()
        }
        found = [cells.ranges(theta, {**theta, **changed}) for cells in self._cells]
        weights = np.concatenate([weights for _, weights in found])
        means = mean_ranges(Ranges.stacked([ranges for ranges, _ in found]), weights)
        count = len(self._contrast.names)
        return Bounds(*np.split(np.vstack([means.low, means.high]).T, [count, 2 * count, 3 * count]))
