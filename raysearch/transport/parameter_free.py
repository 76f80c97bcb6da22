"""The parameter-free simulated statistics. They bound the dependent ones, draw by draw, under a latent discrepancy."""

import functools
import math
from collections.abc import Mapping, Sequence

from raysearch.job.settings import TestSettings
from raysearch.models.view import Law
from raysearch.montecarlo.block import CachedBlock
from raysearch.transport.discrepancy import LatentDiscrepancy, Simulator
from raysearch.transport.matched import MatchedBlock
from raysearch.transport.totals import BoundedTotal


class ParameterFree:
    """Computes each draw's parameter-free statistic once, and keeps it."""

    def __init__(self, law: Law, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        self._simulators = [Simulator(law, {}, cached) for cached in blocks]
        self._settings = settings
        self._totals: dict[int, float] = {}

    @functools.cached_property
    def _blocks(self) -> list[MatchedBlock]:
        return [MatchedBlock(s, LatentDiscrepancy(s, self._settings), 1, parameter_free=True) for s in self._simulators]

    def total(self, draw: int) -> float:
        """The draw's statistic times the sample size."""
        if draw not in self._totals:
            samples = [block.draws(range(draw, draw + 1)) for block in self._blocks]
            self._totals[draw] = BoundedTotal(samples, 0).tighten().upper
        return self._totals[draw]

    def known(self, draw: int) -> float:
        """The total if it is at hand, else infinity."""
        return self._totals.get(draw, math.inf)

    def adopt(self, totals: Mapping[int, float]) -> None:
        """Take over totals that were computed elsewhere."""
        self._totals.update(totals)
