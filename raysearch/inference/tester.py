"""A job's test, ready for any θ."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri

from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.inference.block import CachedBlock
from raysearch.inference.evaluation import Evaluation
from raysearch.inference.parameter_free import ParameterFree
from raysearch.inference.randomness import batches
from raysearch.inference.statistics import Larger, Statistic, parts_of
from raysearch.inference.stopping import Level, Tally, require_enough_draws
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Block, Model, Theta
from raysearch.moments.design import MomentDesign
from raysearch.moments.statistic import MomentStatistic

_MOST_CELLS_BY_DEFAULT = 200
_FEW_CELLS, _LEAST_IN_A_CELL = 4, 3
_MOST_CELLS = 1000
_KEPT_BYTES = 100e6
_CLEARLY_OUTSIDE = 0.1  # a margin of the moments beyond which a screen need not look at transport
_DRAWS_FOR_POWER = 50  # of which all but one must reach the statistic for a warning of little power
Built = TypeVar("Built")


def resolve_settings(
    settings: TestSettings, model: Model, blocks: Sequence[Block], begun_in_format: int | None = None
) -> TestSettings:
    """Fill in the model's defaults, as they were for a folder `begun_in_format`, and refuse what would not be valid."""
    require_enough_draws(settings)
    if settings.tolerance and settings.statistic != "moments":
        raise InputError(
            f"test.tolerance lets the model miss the moments, and says nothing of transport, so it cannot go with "
            f"test.statistic = '{settings.statistic}'. Set test.statistic = 'moments' as well."
        )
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
    are_independent = all(block.units is None for block in blocks)
    can_be_exact = model.provides("probabilities") and discrepancy == "outcome" and are_independent
    cells = max(len(np.unique(block.covariates, axis=0)) for block in blocks) if can_be_exact else 0
    # Each cell gives several rows, so exact masses make the problem larger unless cells have several observations.
    merges = cells <= _FEW_CELLS or _LEAST_IN_A_CELL * cells <= max(map(len, blocks)) or begun_in_format == 1
    pays = can_be_exact and cells <= _MOST_CELLS_BY_DEFAULT and merges
    reference = settings.reference or ("exact" if pays else "sobol")
    if reference == "exact" and not can_be_exact:
        raise InputError(
            "test.reference = 'exact' needs the 'outcome' discrepancy, independent observations and a model with "
            "`probabilities`, such as an entry game of two players. Use 'sobol'."
        )
    if reference == "exact" and cells > _MOST_CELLS:
        raise InputError(
            f"test.reference = 'exact' takes at most {_MOST_CELLS:,} distinct rows of covariates. The data have "
            f"{cells:,}, which would need about {(5 * cells) ** 2 * 56 / 1e9:.1f} GB a worker. Use 'sobol'."
        )
    return settings.model_copy(update={"discrepancy": discrepancy, "reference": reference})


class Tester:
    __test__ = False

    def __init__(
        self, model: Model, blocks: Sequence[Block], settings: TestSettings, seed: int, start: Theta | None = None
    ) -> None:
        """`blocks` are in canonical order, and `settings` are resolved. `start` is a θ that can be tested."""
        self.model, self.settings, self._start = model, settings, start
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
        self.parts = parts_of(settings)
        self.critical_deviations = float(ndtri(1 - self.parts[-1].settings.alpha))
        self._theta: Theta | None = None
        self._at_theta: dict[str, Any] = {}

    @functools.cached_property
    def moment_design(self) -> MomentDesign:
        """What the moment statistic needs at every θ."""
        return MomentDesign(self.model, self.blocks, self.parts[0].settings)

    def batches(self, draws: range) -> Iterator[range]:
        """Transport's batches that cover `draws`."""
        return batches(draws, self.batch_size, self.settings.draws)

    def _kept(self, theta: Theta, name: str, build: Callable[[Theta], Built]) -> Built:
        """Statistics are kept for the latest θ alone."""
        if self._theta != theta:
            self._theta, self._at_theta = dict(theta), {}
        if name not in self._at_theta:
            self._at_theta[name] = build(dict(theta))
        return self._at_theta[name]

    def at(self, theta: Theta) -> Evaluation:
        """The transport statistic at θ."""
        return self._kept(theta, "transport", lambda theta: Evaluation(self, theta))

    def moments_at(self, theta: Theta) -> MomentStatistic:
        """The moment statistic at θ."""
        return self._kept(theta, "moments", lambda theta: MomentStatistic(self.moment_design, theta))

    def _larger_at(self, theta: Theta) -> Larger:
        return self._kept(theta, "both", lambda theta: Larger(self.moments_at(theta), self.at(theta)))

    def statistic(self, name: str, theta: Theta) -> Statistic:
        """The statistic of a part of the test, at θ."""
        builders: dict[str, Callable[[Theta], Statistic]] = {
            "transport": self.at,
            "moments": self.moments_at,
            "both": self._larger_at,
        }
        return builders[name](theta)

    def screen(self, theta: Theta) -> float:
        """The margin: about the log of the statistic over its critical value. It only steers."""
        if self.settings.statistic == "transport":
            return self.at(theta).screen()
        margin = self.moments_at(theta).screen()
        if self.settings.statistic == "moments" or margin > _CLEARLY_OUTSIDE:
            return margin
        return max(margin, self.at(theta).screen())

    def check_health(self) -> None:
        """Compute afresh at the start values. If that raises, this process is at fault, and not some other θ."""
        self.forget()
        if self._start is not None:
            self.screen(self._start)
            self.forget()

    def forget(self) -> None:
        """Drop the statistics that are kept for the latest θ."""
        self._theta, self._at_theta = None, {}

    def begin(self, theta: Theta, earlier: Tally | None = None) -> Tally:
        """An empty tally for the first part of the test, or for the part after `earlier`."""
        part = self.parts[0 if earlier is None else 1]
        statistic = self.statistic(part.name, theta)
        tally = Tally(part.settings, statistic.statistic, part.name, part.share, earlier, part is self.parts[-1])
        tally.observations = self.size
        tally.leading = statistic.leading if isinstance(statistic, Larger) else part.name
        tally.little_power = self.settings.statistic == "transport" and self._is_below_its_draws(statistic)
        return tally

    def _is_below_its_draws(self, statistic: Statistic) -> bool:
        """This takes draws of its own, since a test that accepts stops too soon to tell."""
        count = min(self.settings.draws, _DRAWS_FOR_POWER)
        with contextlib.suppress(NumericalError, ModelError):
            shortfalls = (
                draw for draw in statistic.draws(Level(statistic.statistic), range(count)) if not draw.exceeds
            )
            return next(itertools.islice(shortfalls, count // _DRAWS_FOR_POWER, None), None) is None
        return False

    def test(self, theta: Theta) -> Tally:
        """The whole test, in this process. Returns the tally of the last part that it needed."""
        return self.finish(theta, self.begin(theta))

    def finish(self, theta: Theta, tally: Tally) -> Tally:
        """Go on from `tally` to the whole test's decision."""
        while not tally.decides:
            if tally.accepted:
                tally = self.begin(theta, tally)
            for draw in self.statistic(tally.part, theta).draws(tally, range(tally.draws, self.settings.draws)):
                tally.add(draw)
                if tally.accepted is not None:
                    break
        return tally
