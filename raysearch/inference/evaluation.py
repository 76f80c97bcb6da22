"""The test at one θ: its statistic, and its simulated statistics in any range of draws."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from raysearch.arrays import Floats
from raysearch.errors import NumericalError
from raysearch.inference.block import CachedBlock
from raysearch.inference.bracket import Bracket, Samples
from raysearch.inference.discrepancy import LatentDiscrepancy, OutcomeDiscrepancy, Simulator
from raysearch.inference.matched import MatchedBlock
from raysearch.inference.merged import ExactMasses, MergedBlock, SimulatedMasses
from raysearch.inference.stopping import Draw, Threshold, exceedance_threshold
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Theta

if TYPE_CHECKING:
    from raysearch.inference.tester import Tester

_ESTIMATE_TOLERANCE = 0.03
_PILOT_DRAWS = 16
_PILOT_DEVIATIONS = 2.3  # as far out as the moments' typical critical value, or a little further


class Evaluation:
    """Everything here is a pure function of job, data and θ. Brackets hold totals; results are means."""

    def __init__(self, tester: "Tester", theta: Theta) -> None:
        self.tester, self.theta, self.batch_size = tester, theta, tester.batch_size
        try:
            self.blocks = [self._prepare(cached) for cached in tester.blocks]
        except np.linalg.LinAlgError:
            raise NumericalError("The simulated covariance overflowed. Bound the parameters.") from None
        self._last_batch: tuple[range, list[Samples]] = (range(0), [])

    def _prepare(self, cached: CachedBlock) -> MatchedBlock | MergedBlock:
        settings = self.tester.settings
        simulator, limit = Simulator(self.tester.model, self.theta, cached), settings.enumeration_limit
        if settings.reference == "exact":
            return ExactMasses(simulator, limit)
        if settings.discrepancy != "outcome":
            return MatchedBlock(simulator, LatentDiscrepancy(simulator, settings), limit)
        discrepancy = OutcomeDiscrepancy(simulator, settings)
        if SimulatedMasses.applies(cached, discrepancy):
            return SimulatedMasses(simulator, discrepancy, limit)
        return MatchedBlock(simulator, discrepancy, limit)

    @functools.cached_property
    def _only_parameter_free(self) -> bool:
        model, settings = self.tester.model, self.tester.settings
        if settings.critical_value == "parameter_free":
            return True
        if settings.discrepancy == "outcome" or model.affine_inverse:
            return False
        # Over an interval of outcomes, the worst latent cost is sure to be at a corner only if `invert` is affine.
        predictions = (Simulator(model, self.theta, block).predict(block.reference) for block in self.tester.blocks)
        return any(isinstance(prediction, Interval) for prediction in predictions)

    def observed(self) -> Bracket:
        pairs = zip(self.blocks, self.tester.blocks, strict=True)
        return Bracket([block.observed(cached.block.outcomes) for block, cached in pairs], 0)

    @functools.cached_property
    def statistic(self) -> float:
        return float(self.observed().tighten().upper / self.tester.size)

    def _batch(self, draws: range) -> list[Samples]:
        if self._last_batch[0] != draws:
            self._last_batch = draws, [block.draws(draws) for block in self.blocks]
        return self._last_batch[1]

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """Place each draw on its side of the tally's statistic. The tally's floor is read as it rises."""
        tester, size = self.tester, self.tester.size
        threshold = exceedance_threshold(tally.statistic) * size
        for batch in tester.batches(draws):
            wanted = range(max(batch.start, draws.start), min(batch.stop, draws.stop))
            if self._only_parameter_free:
                for draw in wanted:
                    value = tester.parameter_free.total(draw)
                    yield Draw(bool(value >= threshold), float(value / size), False, 0)
                continue
            samples = self._batch(batch)
            uppers = np.sum([block.upper for block in samples], axis=0).tolist()
            relaxed = np.any([block.relaxed for block in samples], axis=0).tolist()
            none = np.sum([block.no_equilibrium for block in samples], axis=0).tolist()
            for draw in wanted:
                place, floor = draw - batch.start, tally.floor * size
                upper = min(uppers[place], tester.parameter_free.known(draw))
                if upper >= min(threshold, floor):
                    upper = self._settle(Bracket(samples, place), draw, threshold, floor)
                yield Draw(bool(upper >= threshold), float(upper / size), relaxed[place], none[place])

    def _settle(self, bracket: Bracket, draw: int, threshold: float, floor: float) -> float:
        """A bound on the draw that is on its side of `threshold`, and is its value if it reaches `floor`."""
        bracket.tighten(below=threshold, above=threshold)
        if bracket.upper >= floor:
            bracket.tighten(below=floor)
        unproven = bracket.upper >= threshold > bracket.lower
        if self.tester.settings.discrepancy != "outcome" and (unproven or bracket.upper >= floor):
            # A relaxation stopped short can lie above the parameter-free statistic, which is also a bound.
            return min(bracket.upper, self.tester.parameter_free.total(draw))
        return bracket.upper

    def estimate(self, draw: int) -> Floats:
        """Each block's share of a simulated statistic, roughly. It is never used to decide."""
        if self._only_parameter_free:
            return np.array([self.tester.parameter_free.total(draw) / self.tester.size])
        (batch,) = self.tester.batches(range(draw, draw + 1))
        return self._estimate(Bracket(self._batch(batch), draw - batch.start))

    def estimates(self, count: int) -> Floats:
        """The `estimate` of each of the first draws, as (draws, blocks)."""
        return np.array([self.estimate(draw) for draw in range(count)])

    def estimated_statistic(self) -> Floats:
        """Each block's share of the statistic, roughly."""
        return self._estimate(self.observed())

    def _estimate(self, bracket: Bracket) -> Floats:
        return np.array(bracket.tighten(tolerance=_ESTIMATE_TOLERANCE).uppers) / self.tester.size

    def pilot_critical_value(self) -> float:
        """A rough critical value, from draws beyond the last that the test uses."""
        pilots = range(self.tester.settings.draws, self.tester.settings.draws + _PILOT_DRAWS)
        if self._only_parameter_free:
            values = np.array([self.tester.parameter_free.total(draw) for draw in pilots]) / self.tester.size
        else:
            samples = self._batch(pilots)
            values = np.array([self._estimate(Bracket(samples, place)).sum() for place in range(len(pilots))])
        # Rounded, since a solver's last digits depend on what it solved before.
        return float(f"{values.mean() + _PILOT_DEVIATIONS * values.std(ddof=1) + 1e-12:.6g}")

    def screen(self) -> float:
        """The margin: the log of the statistic over a rough critical value. It is negative inside the region."""
        values = self.estimates(self.tester.screen_draws).sum(axis=1)
        critical = values.mean() + self.tester.critical_deviations * values.std(ddof=1)
        return math.log((self.estimated_statistic().sum() + 1e-12) / (max(critical, 0.0) + 2e-12))
