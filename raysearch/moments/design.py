"""What the moment statistic needs for every θ, computed once in each process."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from raysearch.job.settings import MOMENTS_REVISION, TestSettings
from raysearch.models import calls
from raysearch.models.protocol import Model, Theta
from raysearch.moments.catalogue import Catalogue
from raysearch.moments.instruments import pooled
from raysearch.moments.sets import FeaturedBlock
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Floats

_PILOT_ROWS = 20_000  # small samples get more pilots, up to this many simulated observations
_MOST_PILOTS = 200
_DRAWS_A_PILOT = 2
_BATCH = (2**17, 32)  # the most simulated observations, and the most draws, that are made at once
_BATCH_OF_COUNTS = (2**21, 250)  # with exact masses a draw only counts sets, so it is far cheaper


class MomentDesign:
    """The model, its instruments and the number of pilots. It reads covariates, and no outcome."""

    by_cell = False  # see `Catalogue`

    def __init__(self, model: Model, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        """`settings` are those of the part of the test that uses moments."""
        self.blocks, self.settings = blocks, settings
        self.size = sum(cached.size for cached in blocks)
        self.model = calls.with_covariates(model, [cached.x for cached in blocks])
        self.pilots = max(settings.covariance_samples, 2, min(math.ceil(_PILOT_ROWS / self.size), _MOST_PILOTS))
        rows, most = _BATCH_OF_COUNTS if settings.reference == "exact" else _BATCH
        self.batch_size = min(max(rows // self.size, 1), most)
        # Few draws make a critical value that moves with θ, and cost a screen little beside its pilots.
        self.screens_draw = settings.reference == "exact" or settings.draws <= _DRAWS_A_PILOT * self.pilots
        self.screens_draw &= settings.uses_moments
        self.allowance = settings.tolerance * math.sqrt(self.size)
        self._columns = pooled([calls.instruments(self.model, cached.x) for cached in blocks])
        self._catalogue = functools.lru_cache(maxsize=2)(self._build_catalogue)

    def featured(self, theta: Theta) -> list[FeaturedBlock]:
        """Each block's features at θ."""
        revision = self.settings.moments_revision or MOMENTS_REVISION
        return [FeaturedBlock(self.model, theta, cached, revision) for cached in self.blocks]

    def catalogue_for(self, blocks: Sequence[FeaturedBlock]) -> Catalogue:
        """The moments of these blocks, whose features are pooled by name."""
        features = tuple(dict.fromkeys(name for block in blocks for name in block.names))
        # Whitening mixes signs, so over a continuum the extremes of a whitened feature need not be at the corners.
        continuous = any(block.predicts_intervals for block in blocks)
        return self._catalogue(features, self.model.narrow_sets and not continuous)

    def _build_catalogue(self, features: tuple[str, ...], joint: bool) -> Catalogue:
        return Catalogue(features, self._columns, self.size, self.settings.omit_features, joint, self.by_cell)

    def instruments_by_block(self, catalogue: Catalogue) -> list[Floats]:
        """Each block's rows of the instruments."""
        return np.split(catalogue.instruments.values, np.cumsum([cached.size for cached in self.blocks])[:-1])
