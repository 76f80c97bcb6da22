"""A statistic summed over blocks, known to lie between two bounds that tighten on demand."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from raysearch.solvers.supremum import Supremum
from raysearch.support.arrays import Flags, Floats, Ints

_COSTLY = 0.02  # exact steps wait until the cheap ones have little left to gain
_MOST_WORK_IN_AN_ESTIMATE = 12_000  # a block of 500 is relaxed in full, and one of 3,000 for two couplings


class Samples(NamedTuple):
    """Several samples of one block."""

    upper: Floats  # a first bound on each, found without solving
    relaxed: Flags
    no_equilibrium: Ints
    open: Callable[[int], Supremum]
    work: float  # the relative cost of a step


class BoundedTotal:
    """One sample's total cost, between `lower` and `upper`."""

    def __init__(self, blocks: Sequence[Samples], sample: int) -> None:
        self._blocks = blocks
        self._sample = sample
        self.lowers = [0.0] * len(blocks)
        self.uppers = [float(block.upper[sample]) for block in blocks]
        self._gains = [upper / block.work for upper, block in zip(self.uppers, blocks, strict=True)]
        self._open: dict[int, Supremum] = {}
        self.lower, self.upper = 0.0, sum(self.uppers)

    def tighten(self, below: float = -math.inf, above: float = math.inf, tolerance: float = 0.0) -> "BoundedTotal":
        """Work until `upper < below`, `lower >= above`, or `upper` is the value.

        With a `tolerance`, stop at that relative gap, and take no exact step and no long relaxation.
        """
        while self.upper >= below and self.lower < above and self.upper - self.lower > tolerance * self.upper:
            gain = max(self._gains)
            if gain <= 0:
                break
            block = self._gains.index(gain)
            if block not in self._open:
                self._open[block] = self._blocks[block].open(self._sample)
            part = self._open[block]
            if tolerance and (not part.cheap or part.couplings * self._blocks[block].work > _MOST_WORK_IN_AN_ESTIMATE):
                self._gains[block] = 0.0
                continue
            before = part.lower, part.upper
            part.tighten(below - (self.upper - self.uppers[block]), above - (self.lower - self.lowers[block]))
            if not part.cheap and before == (part.lower, part.upper):
                part.tighten()  # rounding put the two sums on different sides of the threshold
            self.lowers[block], self.uppers[block] = part.lower, part.upper
            self.lower, self.upper = sum(self.lowers), sum(self.uppers)
            gap = 0.0 if part.final else part.upper - part.lower
            self._gains[block] = gap / self._blocks[block].work * (1.0 if part.cheap else _COSTLY)
        return self
