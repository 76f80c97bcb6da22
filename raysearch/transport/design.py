"""What the transport statistic needs for every θ, computed once in each process."""

from collections.abc import Iterator, Sequence

from scipy.special import ndtri

from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Model
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.randomness import batches
from raysearch.transport.parameter_free import ParameterFree

_LARGE_SAMPLE = 1000


class TransportDesign:
    """The model and its blocks, how draws are batched, and the parameter-free statistics."""

    def __init__(self, model: Model, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        """`settings` are those of the part of the test that uses transport."""
        self.model, self.blocks, self.settings = model, blocks, settings
        self.size = sum(cached.size for cached in blocks)
        self.parameter_free = ParameterFree(model, blocks, settings)
        if settings.reference == "exact":  # a draw only counts sets, so it is far cheaper
            batch_rows, batch_draws, screen_draws = 2**21, 250, 100
        else:
            batch_rows, batch_draws, screen_draws = 2**15, 32, 32 if self.size <= _LARGE_SAMPLE else 16
        self.batch_size = min(max(batch_rows // self.size, 1), batch_draws)
        self.screen_draws = min(settings.draws, screen_draws)
        self.critical_deviations = float(ndtri(1 - settings.alpha))

    def batches(self, draws: range) -> Iterator[range]:
        """The batches that cover `draws`."""
        return batches(draws, self.batch_size, self.settings.draws)
