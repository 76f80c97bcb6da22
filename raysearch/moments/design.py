"""What the moment statistic needs for every θ, computed once in each process."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.models.view.network import ROWS_AT_ONCE, NetworkLaw
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.instruments import pooled
from raysearch.moments.sets import FeaturedBlock
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Floats

_PILOT_ROWS = 20_000  # small samples get more pilots, up to this many simulated observations
_MOST_PILOTS = 200
_PILOTS_OF_A_NETWORK = 256  # each is only one observation of its sums
_DRAWS_A_PILOT = 2
_BATCH = (2**17, 32)  # the most simulated observations, and the most draws, that are made at once
_BATCH_OF_COUNTS = (2**18, 250)  # a draw that only counts sets is far cheaper
_BATCH_OF_A_NETWORK = (ROWS_AT_ONCE, 64)
# From so many observations in a cell and in all, it is quicker to draw a cell's counts than its observations
_LARGE_CELLS = 500
_LARGE_SAMPLE = 10_000


class MomentDesign:
    """The model, its instruments and the number of pilots. It reads covariates, and no outcome."""

    by_cell = False  # see `Catalogue`

    def __init__(self, law: Law, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        """`settings` are those of the part of the test that uses moments."""
        self.blocks = blocks
        self.settings = settings
        self.size = sum(cached.size for cached in blocks)
        self.law = law.with_covariates([cached.x for cached in blocks])
        self.pilots = max(settings.covariance_samples, 2, min(math.ceil(_PILOT_ROWS / self.size), _MOST_PILOTS))
        self.pilots = max(self.pilots, _PILOTS_OF_A_NETWORK) if law.interacts else self.pilots
        cells = sum(cached.cells for cached in blocks)
        are_independent = all(cached.block.units is None for cached in blocks)
        can_count = are_independent and law.has_probabilities
        self.counts_sets = can_count or settings.reference == "exact"
        self.by_binomials = can_count and self.size >= max(_LARGE_CELLS * cells, _LARGE_SAMPLE)
        rows, most = _BATCH_OF_COUNTS if self.counts_sets else _BATCH_OF_A_NETWORK if law.interacts else _BATCH
        self.batch_size = min(max(rows // (cells if self.by_binomials else self.size), 1), most)
        # Few draws make a critical value that moves with θ, and cost a screen little beside its pilots.
        self.screens_draw = settings.reference == "exact" or settings.draws <= _DRAWS_A_PILOT * self.pilots
        self.screens_draw &= not self.by_binomials
        self.screens_draw &= settings.uses_moments
        self.allowance = settings.tolerance * math.sqrt(self.size)
        self._columns = {} if law.interacts else pooled([self.law.instruments(cached.x) for cached in blocks])
        self._catalogue = functools.lru_cache(maxsize=2)(self._build_catalogue)

    @functools.cached_property
    def network(self) -> NetworkLaw:
        """The law on its one block, if the observations interact."""
        return NetworkLaw(self.law, self.blocks[0].block, self.blocks[0].seed)

    def catalogue_of(self, moments: tuple[str, ...], leading: int) -> Catalogue:
        """Of a plain list of moments, whose first are the joint ones."""
        return Catalogue(moments, {}, np.array([0, self.size]), self.settings.omit_features, True, leading=leading)

    def featured(self, theta: Theta) -> list[FeaturedBlock]:
        """Each block's features at θ."""
        return [FeaturedBlock(self.law, theta, cached) for cached in self.blocks]

    def catalogue_for(self, blocks: Sequence[FeaturedBlock], may_whiten: bool = True) -> Catalogue:
        """The moments of these blocks, whose features are pooled by name."""
        features = tuple(dict.fromkeys(name for block in blocks for name in block.names))
        # Whitening mixes signs, so over a continuum the extremes of a whitened feature need not be at the corners.
        continuous = any(block.predicts_intervals for block in blocks)
        is_sharp = any(block.is_sharp for block in blocks)
        return self._catalogue(features, may_whiten and self.law.narrow_sets and not continuous, is_sharp)

    def _build_catalogue(self, features: tuple[str, ...], joint: bool, is_sharp: bool) -> Catalogue:
        sizes = np.concatenate([np.diff(cached.cell_starts) for cached in self.blocks])
        cell_starts = np.append(0, np.cumsum(sizes))
        omitted = self.settings.omit_features
        return Catalogue(features, self._columns, cell_starts, omitted, joint, self.by_cell, is_sharp)

    def instruments_by_block(self, catalogue: Catalogue) -> list[Floats]:
        """Each block's rows of the instruments, one for each of its cells."""
        return np.split(catalogue.instruments.values, np.cumsum([cached.cells for cached in self.blocks])[:-1])
