"""What a block needs for every θ, computed once in each process."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from raysearch.models.protocol import Block
from raysearch.montecarlo.randomness import DrawStreams, Purpose, fill, reference_points, shocks_of_units, stream
from raysearch.support.arrays import Floats, Ints, runs_of_equal_rows

RIDGE = 1e-5
_COMMON_SHOCKS = 64


class CachedBlock:
    """A block of observations, with its random numbers and whatever else no θ affects."""

    def __init__(
        self, block: Block, number: int, seed: int, reference: str, distribution: str, keeps_draws: bool
    ) -> None:
        """`block` is in canonical order, so reference points meet observations in an order set by covariates alone."""
        self.block = block
        self.number = number
        self.seed = seed
        self.size = len(block)
        self.x = block.covariates
        self._reference = reference
        self._distribution = distribution
        self._streams = DrawStreams(seed, number)
        self._pilots = np.empty((0, block.shocks))
        self._kept: dict[tuple[str, range], Floats] | None = {} if keeps_draws else None
        self.cell_starts = runs_of_equal_rows(self.x)
        self.cells = len(self.cell_starts) - 1
        self.cell_of: Ints = np.repeat(np.arange(self.cells), np.diff(self.cell_starts))

    @functools.cached_property
    def distinct_starts(self) -> Ints:
        """Of the runs of observations that agree in covariates and outcomes, with the size at the end."""
        return runs_of_equal_rows(self.x, self.block.outcomes)

    @functools.cached_property
    def white_x(self) -> Floats:
        """Covariates under the inverse root of their ridged correlation. Constant and repeated columns say nothing."""
        varying = self.x[:, np.ptp(self.x, axis=0) > 0]
        varying = varying[:, np.sort(np.unique(varying, axis=1, return_index=True)[1])] if varying.size else varying
        scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0)
        root = np.linalg.cholesky(scaled.T @ scaled / self.size + RIDGE * np.eye(scaled.shape[1]))
        return np.ascontiguousarray(solve_triangular(root, scaled.T, lower=True).T)

    @functools.cached_property
    def reference(self) -> Floats:
        """The reference shocks: one row for each observation, spread evenly over the shocks' law."""
        rng = stream(self.seed, Purpose.REFERENCE, self.number)
        return reference_points(self._reference, rng, self._distribution, self.size, self.block.shocks)

    @functools.cached_property
    def common_shocks(self) -> Floats:
        """A few well-spread shocks, for what must be the same function of covariates at every observation."""
        rng = stream(self.seed, Purpose.COMMON, self.number)
        return reference_points("golden", rng, self._distribution, _COMMON_SHOCKS, self.block.shocks)

    def pilot_shocks(self, pilots: int) -> Floats:
        """The shocks behind the moments' centres and weights: `pilots` rows for each observation in turn."""
        if len(self._pilots) != pilots * self.size:
            self._pilots = self.shocks(Purpose.MOMENT_PILOT, range(pilots))
        return self._pilots

    def repeated_x(self, samples: int) -> Floats:
        """The covariates of several samples, end to end."""
        return np.tile(self.x, (samples, 1))

    def shocks(self, purpose: Purpose, samples: range) -> Floats:
        """Standard shocks of several samples, end to end. Each draw has its own stream, whatever it is batched with."""

        def generate() -> Floats:
            shocks = np.empty((len(samples) * self.size, self.block.shocks))
            if purpose != Purpose.DRAW:
                return fill(stream(self.seed, purpose, self.number, samples.start), self._distribution, shocks)
            for sample, part in zip(samples, shocks.reshape(len(samples), self.size, -1), strict=True):
                fill(self._streams[sample], self._distribution, part)
                self._share_shocks(part, sample)
            return shocks

        return self._keep(("shocks", samples), generate) if purpose == Purpose.DRAW else generate()

    def _share_shocks(self, shocks: Floats, sample: int) -> None:
        """Only draws need the joint law. Pilots and reference points just make the statistic, which may be any."""
        if (units := self.block.units) is not None:
            width = self.block.shared_shocks
            shocks[:, :width] = shocks_of_units(self.seed, sample, self._distribution, width, units.max() + 1)[units]

    def sorted_uniforms(self, samples: range) -> Floats:
        """For counting sets: (samples, n) uniforms, increasing within each cell."""

        def generate() -> Floats:
            uniforms = np.array([self._streams[s].random(self.size) for s in samples])
            for cell in np.flatnonzero(np.diff(self.cell_starts) > 1):
                uniforms[:, self.cell_starts[cell] : self.cell_starts[cell + 1]].sort(axis=1)
            return uniforms

        return self._keep(("uniforms", samples), generate)

    def cell_uniforms(self, samples: range, count: int) -> Floats:
        """So many uniforms for each cell, as (samples, count, cells). The first do not depend on `count`."""
        return np.array([self._streams[sample].random((count, self.cells)) for sample in samples])

    def _keep(self, key: tuple[str, range], generate: Callable[[], Floats]) -> Floats:
        if self._kept is None:
            return generate()
        if key not in self._kept:
            self._kept[key] = generate()
        return self._kept[key]
