"""What the transport statistic needs for every θ, computed once in each process."""

from collections.abc import Iterator, Sequence

from scipy.special import ndtri

from raysearch.job.settings import TestSettings
from raysearch.models.view import Law
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.randomness import batches
from raysearch.transport.parameter_free import ParameterFree

_BATCH = (2**15, 32)  # the most simulated observations, and the most draws, that are made at once
_BATCH_OF_COUNTS = (2**21, 250)  # with exact masses a draw only counts sets, so it is far cheaper
_SCREEN_DRAWS = 32  # behind a screen's rough critical value
_FEW_DRAWS = 250  # their critical value is jagged in θ. With exact masses they are cheap, so a screen makes them all
_LARGE_SAMPLE, _SCREEN_DRAWS_IF_LARGE = 1000, 16  # its draws are dearer, and vary less


class TransportDesign:
    """The model and its blocks, how draws are batched, and the parameter-free statistics."""

    def __init__(self, law: Law, blocks: Sequence[CachedBlock], settings: TestSettings) -> None:
        """`settings` are those of the part of the test that uses transport."""
        self.law = law
        self.blocks = blocks
        self.settings = settings
        self.size = sum(cached.size for cached in blocks)
        self.parameter_free = ParameterFree(law, blocks, settings)
        batch_rows, batch_draws = _BATCH_OF_COUNTS if settings.reference == "exact" else _BATCH
        are_dear = self.size >= _LARGE_SAMPLE and settings.reference != "exact"
        screen_draws = _SCREEN_DRAWS_IF_LARGE if are_dear else _SCREEN_DRAWS
        self.screens_draw = settings.reference == "exact" and settings.draws <= _FEW_DRAWS
        self.batch_size = min(max(batch_rows // self.size, 1), batch_draws)
        self.screen_draws = min(settings.draws, screen_draws)
        self.critical_deviations = float(ndtri(1 - settings.alpha))

    def batches(self, draws: range) -> Iterator[range]:
        """The batches that cover `draws`."""
        return batches(draws, self.batch_size, self.settings.draws)
