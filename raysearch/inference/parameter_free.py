"""The parameter-free simulated statistics. They bound the dependent ones, draw by draw, under a latent discrepancy."""

import functools
import math
from collections.abc import Mapping, Sequence

from raysearch.inference.block import CachedBlock
from raysearch.inference.bracket import Bracket
from raysearch.inference.discrepancy import LatentDiscrepancy, Simulator
from raysearch.inference.matched import MatchedBlock
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Model


class ParameterFree:
    def __init__(self, model: Model, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        self._simulators = [Simulator(model, {}, cached) for cached in blocks]
        self._settings = settings
        self._totals: dict[int, float] = {}

    @functools.cached_property
    def _blocks(self) -> list[MatchedBlock]:
        return [MatchedBlock(s, LatentDiscrepancy(s, self._settings), 1, parameter_free=True) for s in self._simulators]

    def total(self, draw: int) -> float:
        """The draw's statistic times the sample size."""
        if draw not in self._totals:
            samples = [block.draws(range(draw, draw + 1)) for block in self._blocks]
            self._totals[draw] = Bracket(samples, 0).tighten().upper
        return self._totals[draw]

    def known(self, draw: int) -> float:
        """The total if it is at hand, else infinity."""
        return self._totals.get(draw, math.inf)

    def adopt(self, totals: Mapping[int, float]) -> None:
        self._totals.update(totals)
