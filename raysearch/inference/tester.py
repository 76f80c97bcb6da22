"""A job's test, ready for any θ."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from raysearch.errors import InputError
from raysearch.inference.block import CachedBlock
from raysearch.inference.evaluation import Evaluation
from raysearch.inference.parameter_free import ParameterFree
from raysearch.inference.stopping import Tally, require_enough_draws
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Block, Model, Theta

_MOST_CELLS_BY_DEFAULT = 200
_MOST_CELLS = 1000
_KEPT_BYTES = 100e6


def resolve_settings(settings: TestSettings, model: Model, blocks: Sequence[Block]) -> TestSettings:
    """Fill in the model's defaults, and refuse combinations that would not be valid."""
    require_enough_draws(settings)
    discrepancy = settings.discrepancy or model.discrepancy
    if discrepancy != "outcome" and not model.provides("invert"):
        raise InputError(
            f"test.discrepancy = '{discrepancy}' needs a model with `invert`, and this one has none. Use 'outcome'."
        )
    if settings.critical_value == "parameter_free" and discrepancy == "outcome":
        raise InputError(
            "The parameter-free critical value is not valid with the 'outcome' discrepancy. "
            "Use test.critical_value = 'dependent', or a latent discrepancy."
        )
    can_be_exact = model.provides("probabilities") and discrepancy == "outcome"
    cells = max(len(np.unique(block.covariates, axis=0)) for block in blocks) if can_be_exact else 0
    reference = settings.reference or ("exact" if can_be_exact and cells <= _MOST_CELLS_BY_DEFAULT else "sobol")
    if reference == "exact" and not can_be_exact:
        raise InputError(
            "test.reference = 'exact' needs the 'outcome' discrepancy and a model with `probabilities`, "
            "such as an entry game of two players. Use 'sobol'."
        )
    if reference == "exact" and cells > _MOST_CELLS:
        raise InputError(
            f"test.reference = 'exact' takes at most {_MOST_CELLS:,} distinct rows of covariates. The data have "
            f"{cells:,}, which would need about {(5 * cells) ** 2 * 56 / 1e9:.1f} GB a worker. Use 'sobol'."
        )
    return settings.model_copy(update={"discrepancy": discrepancy, "reference": reference})


class Tester:
    __test__ = False

    def __init__(self, model: Model, blocks: Sequence[Block], settings: TestSettings, seed: int) -> None:
        """`blocks` are in canonical order, and `settings` are resolved."""
        self.model, self.settings = model, settings
        self.size = sum(map(len, blocks))
        exact = settings.reference == "exact"
        numbers = sum(len(block) * (1 if exact else block.shocks) for block in blocks)
        keeps_draws = 8 * numbers * settings.draws <= _KEPT_BYTES
        self.blocks = [
            CachedBlock(block, number, seed, str(settings.reference), model.shock_distribution, keeps_draws)
            for number, block in enumerate(blocks)
        ]
        self.parameter_free = ParameterFree(model, self.blocks, settings)
        self.batch_size = int(np.clip(2**21 // self.size, 1, 250) if exact else np.clip(2**15 // self.size, 1, 32))
        self.screen_draws = min(settings.draws, 100 if exact else 32 if self.size <= 1000 else 16)
        self.critical_deviations = float(ndtri(1 - settings.alpha))
        self._latest: Evaluation | None = None

    def batches(self, draws: range) -> Iterator[range]:
        """The batches that cover `draws`. They are fixed, so rounding inside a model cannot depend on the schedule."""
        for first in range(draws.start - draws.start % self.batch_size, draws.stop, self.batch_size):
            yield range(first, min(first + self.batch_size, self.settings.draws))

    def at(self, theta: Theta) -> Evaluation:
        if self._latest is None or self._latest.theta != theta:
            self._latest = None  # free its memory first
            self._latest = Evaluation(self, dict(theta))
        return self._latest

    def test(self, theta: Theta) -> Tally:
        return self.finish(theta, Tally(self.settings, self.at(theta).statistic))

    def finish(self, theta: Theta, tally: Tally) -> Tally:
        for draw in self.at(theta).draws(tally, range(tally.draws, self.settings.draws)):
            tally.add(draw)
            if tally.accepted is not None:
                break
        return tally
