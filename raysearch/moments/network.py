"""The moment statistic of people who interact. Its means and variances come from pilots of the whole network."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.linalg import solve_triangular

from raysearch.models.networks import sums
from raysearch.models.networks.clumps import OPEN, Parts
from raysearch.models.networks.features import Table
from raysearch.models.protocol import Theta
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.counted import Sums
from raysearch.moments.design import MomentDesign
from raysearch.moments.extremes import HIGH, LOW, MIDDLE
from raysearch.moments.ranges import LEAST_WHITE_VARIANCE, Ranges, Whitened
from raysearch.moments.statistic import TAIL, MomentStatistic
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.screen import Misses
from raysearch.support.arrays import Floats, Ints

_FEW_PILOTS = 32  # for what varies little between them: how far selection moves a sum, and a slope
_OPEN_SAMPLES = 12  # pilots end once their open people would fill so many samples
_PILOTS_A_JOINT_MOMENT = 4  # at least
_JOINT_FLOOR = 0.1  # of a variance, in squared jumps. A single moment's is 1
_MOST_SURPRISE = -math.log(1e-9)  # which adds so much to the test's level
_SURPRISE_A_PERSON = 0.05  # about its range within a region. It only steers
# Under an assumed rule the leading moments say all that there is about θ, and the others only check the fit.
_TAIL_UNDER_A_RULE = TAIL / 10


class Pilots:
    """The sums of whole simulated samples. None of them reads an observed outcome."""

    def __init__(
        self, table: Table, catalogue: Catalogue, parts_in: Callable[[range], Iterable[Parts]], most: int
    ) -> None:
        """`parts_in` solves a range of the pilots, in batches.

        Where many people are open, pilots are dear, and their ranges far wider than their noise. Fewer are made there.
        """
        self._values = table.values
        self._catalogue = catalogue
        self._squared_jumps = table.jumps() ** 2
        self._kept = list(parts_in(range(_FEW_PILOTS)))
        open_share = np.mean([np.mean(own == OPEN) for parts in self._kept for own in parts.sure])
        count = round(_OPEN_SAMPLES / max(open_share, _OPEN_SAMPLES / most))
        count = max(count, _FEW_PILOTS, _PILOTS_A_JOINT_MOMENT * len(catalogue.joint))
        batches = itertools.chain(self._kept, parts_in(range(_FEW_PILOTS, count)))
        by_batch = [sums.sure_sums(table.values, parts) + sums.open_sums(table.values, parts) for parts in batches]
        self._sums = np.concatenate(by_batch, axis=1)  # (3, pilots, moments)

    def single(self) -> Ranges:
        """The ranges of the moments one by one."""
        used = self._catalogue.single
        ends = self._sums[[LOW, HIGH]][:, :, used]
        return Ranges(*ends.mean(axis=1), *np.sqrt(ends.var(axis=1, ddof=1) + self._squared_jumps[used]))

    def whitened(self) -> Whitened:
        """The leading moments, made uncorrelated under an even selection."""
        used = self._catalogue.joint
        middles = self._sums[MIDDLE][:, used]
        deviations = middles - middles.mean(axis=0)
        # With this divisor, a new sample's sum of squares has the mean that it would with the true covariance.
        covariance = deviations.T @ deviations / (len(middles) - len(used) - 3)
        floor = _JOINT_FLOOR * self._squared_jumps[used]
        root = np.linalg.cholesky(covariance + np.diag(floor))
        matrix = np.zeros((self._values.shape[1], len(used)))
        matrix[used] = solve_triangular(root, np.eye(len(used)), lower=True, check_finite=False).T
        degrees = len(used) - floor @ (matrix[used] ** 2).sum(axis=1)
        return Whitened(matrix, self._along(matrix), float(degrees), floor)

    def with_combinations(self, whitened: Whitened, weights: Floats) -> Whitened:
        """The whitened moments, and after them these combinations of them, which are columns of length 1."""
        matrix = whitened.matrix @ weights
        return whitened.followed_by(matrix, self._along(matrix))

    def _along(self, matrix: Floats) -> Ranges:
        """Of the sums that have these columns of weights, each with a variance of 1 under an even selection."""
        middles = self._sums[MIDDLE] @ matrix
        white = self._values @ matrix
        of_open = np.concatenate([sums.open_sums(white, parts) for parts in self._kept], axis=1)
        shifts = of_open[[LOW, HIGH]] - of_open[MIDDLE]
        same = middles[: shifts.shape[1]]
        variances = np.maximum(1 + (same + shifts).var(axis=1) - same.var(axis=0), LEAST_WHITE_VARIANCE)
        return Ranges(*(middles.mean(axis=0) + shifts.mean(axis=1)), *np.sqrt(variances))


class NetworkStatistic(MomentStatistic):
    """The extremes of a sum are those of each clump, and of each loose person, added up.

    Where those are too wide to say anything, a θ can still be rejected by its surprise, which needs no draws.
    """

    def __init__(self, design: MomentDesign, theta: Theta) -> None:
        self._law = design.network
        self._theta = theta
        (self._cached,) = design.blocks
        table = self._law.table(theta)
        self._values = table.values
        catalogue = design.catalogue_of(tuple(table.names), table.leading)
        pilots = Pilots(table, catalogue, functools.partial(self._pilot_parts, design, theta), design.pilots)
        super().__init__(design, catalogue, pilots, TAIL if design.law.rule is None else _TAIL_UNDER_A_RULE)

    def _pilot_parts(self, design: MomentDesign, theta: Theta, pilots: range) -> Iterator[Parts]:
        size = self._cached.size
        shocks = self._cached.pilot_shocks(design.pilots)[pilots.start * size : pilots.stop * size]
        return (self._law.parts(theta, batch) for batch in self._law.in_batches(shocks))

    @functools.cached_property
    def _surprise(self) -> float:
        """A tolerance excuses a model that is somewhat wrong, and the surprise would not."""
        counts = self._law.has_surprise and not self.settings.tolerance
        return self._law.surprise(self._theta) if counts else -math.inf

    @property
    def statistic(self) -> float:
        """A surprise beyond its limit counts as the normal deviate whose density is as low."""
        deviate = math.sqrt(2 * self._surprise) if self._surprise > _MOST_SURPRISE else 0.0
        return max(super().statistic, deviate)

    def misses(self) -> Misses:
        """The first of the single ones is that of the surprise."""
        misses = super().misses()
        scale = _MOST_SURPRISE + _SURPRISE_A_PERSON * self.design.size
        of_surprise = max(1 + math.asinh((self._surprise - _MOST_SURPRISE) / scale), -1.0)
        return Misses.of(misses.joint, np.append(of_surprise, misses.single))

    @functools.cached_property
    def _white(self) -> Floats:
        return self._values @ self.whitened.matrix

    def _sums(self, parts: Parts) -> Sums:
        raw, white = (sums.open_sums(table, parts)[[LOW, HIGH]] for table in (self._values, self._white))
        return Sums(sums.sure_sums(self._values, parts), raw, white)

    def sums_of(self, outcomes: Iterable[Floats]) -> list[Sums]:
        """The sums of one sample, given as each block's outcomes."""
        return [self._sums(self._law.parts_of_outcomes(own)) for own in outcomes]

    def _drawn_sums(self, place: int, samples: range) -> tuple[Sums, Ints]:
        shocks = self._cached.shocks(Purpose.DRAW, samples).reshape(len(samples), self._cached.size, -1)
        parts = self._law.parts(self._theta, shocks)
        return self._sums(parts), parts.silent

    def joint_means(self, theta: Theta) -> Floats:
        """Roughly those of the sums that are whitened, if the data came from another θ under an even selection."""
        total = np.zeros(self._values.shape[1])
        for parts in self._pilot_parts(self.design, theta, range(_FEW_PILOTS)):
            total += len(parts.sure) * sums.frequencies(parts, len(self._values)) @ self._values
        return total / _FEW_PILOTS
