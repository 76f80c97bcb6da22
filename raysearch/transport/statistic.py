"""The transport statistic at one θ: its observed value, and its worst case over selections in any draw."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from raysearch.errors import NumericalError
from raysearch.models.predictions import Interval
from raysearch.models.protocol import Theta
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.stopping import Draw, Level, Tally, Threshold, exceedance_threshold
from raysearch.support.arrays import Floats
from raysearch.transport.design import TransportDesign
from raysearch.transport.discrepancy import LatentDiscrepancy, OutcomeDiscrepancy, Simulator
from raysearch.transport.matched import MatchedBlock
from raysearch.transport.merged import ExactMasses, MergedBlock, SimulatedMasses
from raysearch.transport.totals import BoundedTotal, Samples

_ESTIMATE_TOLERANCE = 0.03
_PILOT_DRAWS = 16
_PILOT_DEVIATIONS = 2.3  # as far out as the moments' typical critical value, or a little further


class TransportStatistic:
    """A pure function of job, data and θ. Bounds are on totals over the observations, and results are means."""

    def __init__(self, design: TransportDesign, theta: Theta) -> None:
        self.design = design
        self.theta = theta
        self.batch_size = design.batch_size
        try:
            self.blocks = [self._prepare(cached) for cached in design.blocks]
        except np.linalg.LinAlgError:
            raise NumericalError("The simulated covariance overflowed. Bound the parameters.") from None
        self._last_batch: tuple[range, list[Samples]] = (range(0), [])

    def _prepare(self, cached: CachedBlock) -> MatchedBlock | MergedBlock:
        settings = self.design.settings
        simulator = Simulator(self.design.law, self.theta, cached)
        limit = settings.enumeration_limit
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
        law = self.design.law
        settings = self.design.settings
        if settings.critical_value == "parameter_free":
            return True
        if settings.discrepancy == "outcome" or law.affine_inverse:
            return False
        # Over an interval of outcomes, the worst latent cost is sure to be at a corner only if `invert` is affine.
        predictions = (Simulator(law, self.theta, block).predict(block.reference) for block in self.design.blocks)
        return any(isinstance(prediction, Interval) for prediction in predictions)

    def observed(self) -> BoundedTotal:
        """The data's total cost, not yet solved."""
        pairs = zip(self.blocks, self.design.blocks, strict=True)
        return BoundedTotal([block.observed(cached.block.outcomes) for block, cached in pairs], 0)

    @functools.cached_property
    def statistic(self) -> float:
        """The mean cost of the data's cheapest matching."""
        return float(self.observed().tighten().upper / self.design.size)

    def _batch(self, draws: range) -> list[Samples]:
        if self._last_batch[0] != draws:
            self._last_batch = draws, [block.draws(draws) for block in self.blocks]
        return self._last_batch[1]

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """Place each draw on its side of the tally's statistic. The tally's floor is read as it rises."""
        design = self.design
        size = self.design.size
        threshold = exceedance_threshold(tally.statistic) * size
        for batch in design.batches(draws):
            wanted = range(max(batch.start, draws.start), min(batch.stop, draws.stop))
            if self._only_parameter_free:
                for draw in wanted:
                    value = design.parameter_free.total(draw)
                    yield Draw(bool(value >= threshold), float(value / size), False, 0)
                continue
            samples = self._batch(batch)
            uppers = np.sum([block.upper for block in samples], axis=0).tolist()
            relaxed = np.any([block.relaxed for block in samples], axis=0).tolist()
            none = np.sum([block.no_equilibrium for block in samples], axis=0).tolist()
            for draw in wanted:
                place = draw - batch.start
                floor = tally.floor * size
                upper = min(uppers[place], design.parameter_free.known(draw))
                if upper >= min(threshold, floor):
                    upper = self._settle(BoundedTotal(samples, place), draw, threshold, floor)
                yield Draw(bool(upper >= threshold), float(upper / size), relaxed[place], none[place])

    def _settle(self, total: BoundedTotal, draw: int, threshold: float, floor: float) -> float:
        """A bound on the draw that is on its side of `threshold`, and is its value if it reaches `floor`."""
        total.tighten(below=threshold, above=threshold)
        if total.upper >= floor:
            total.tighten(below=floor)
        unproven = total.upper >= threshold > total.lower
        if self.design.settings.discrepancy != "outcome" and (unproven or total.upper >= floor):
            # A relaxation stopped short can lie above the parameter-free statistic, which is also a bound.
            return min(total.upper, self.design.parameter_free.total(draw))
        return total.upper

    def estimate(self, draw: int) -> Floats:
        """Each block's share of a simulated statistic, roughly. It is never used to decide."""
        if self._only_parameter_free:
            return np.array([self.design.parameter_free.total(draw) / self.design.size])
        (batch,) = self.design.batches(range(draw, draw + 1))
        return self._estimate(BoundedTotal(self._batch(batch), draw - batch.start))

    def estimates(self, count: int) -> Floats:
        """The `estimate` of each of the first draws, as (draws, blocks)."""
        return np.array([self.estimate(draw) for draw in range(count)])

    def estimated_statistic(self) -> Floats:
        """Each block's share of the statistic, roughly."""
        return self._estimate(self.observed())

    def _estimate(self, total: BoundedTotal) -> Floats:
        return np.array(total.tighten(tolerance=_ESTIMATE_TOLERANCE).uppers) / self.design.size

    def pilot_critical_value(self) -> float:
        """A rough critical value, from draws beyond the last that the test uses."""
        pilots = range(self.design.settings.draws, self.design.settings.draws + _PILOT_DRAWS)
        if self._only_parameter_free:
            values = np.array([self.design.parameter_free.total(draw) for draw in pilots]) / self.design.size
        else:
            samples = self._batch(pilots)
            values = np.array([self._estimate(BoundedTotal(samples, place)).sum() for place in range(len(pilots))])
        # Rounded, since a solver's last digits depend on what it solved before.
        return float(f"{values.mean() + _PILOT_DEVIATIONS * values.std(ddof=1) + 1e-12:.6g}")

    @functools.cached_property
    def _rough_law(self) -> tuple[float, float]:
        """A critical value, and the draws' standard deviation if it is only a rough one from the first draws."""
        settings = self.design.settings
        if self.design.screens_draw:
            tally = Tally(settings.model_copy(update={"stopping": "none"}), math.inf)
            # With the likeliest large draws first, most others are soon known not to matter.
            bounds = [draw.upper for draw in self.draws(Level(math.inf), range(settings.draws))]
            order = np.argsort(bounds, kind="stable")[::-1].tolist()
            mattering = (number for number in order if bounds[number] >= tally.floor)
            tally.add_all(next(self.draws(tally, range(number, number + 1))) for number in mattering)
            return (tally.critical_value or 0.0) + 2e-12, 0.0
        values = self.estimates(self.design.screen_draws).sum(axis=1)
        deviation = float(values.std(ddof=1))
        return max(values.mean() + self.design.critical_deviations * deviation, 0.0) + 2e-12, deviation

    def misses(self) -> Misses:
        """What steers a search: the statistic over a rough critical value.

        With exact masses the statistic is piecewise linear in them, and no smooth model would find its corners. The
        masses and their dual prices are then given instead.
        """
        critical = self._rough_law[0]
        exact = [block for block in self.blocks if isinstance(block, ExactMasses)]
        if not exact:
            return Misses.of((), [(self.statistic + 1e-12) / critical])
        duals = [block.dual(cached.block.outcomes) for block, cached in zip(exact, self.design.blocks, strict=True)]
        masses, prices = np.hstack(duals)
        return Misses.of((), masses / self.design.size / critical, prices)

    def calibration(self) -> Calibration:
        """The margin, and the rough critical value behind it."""
        critical, deviation = self._rough_law
        return Calibration(self.misses().margin, critical, deviation / critical)
