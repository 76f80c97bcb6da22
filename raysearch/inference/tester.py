"""A job's test, ready for any θ."""

import contextlib
from collections.abc import Sequence
from typing import Any, cast

from raysearch.errors import InputError, ModelError, NumericalError, RaysearchError
from raysearch.inference.statistics import (
    MEASURES_FIT,
    Larger,
    constraints_of,
    empty_tally,
    for_each_target,
    kind_of,
    parts_of,
)
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.moments.design import MomentDesign
from raysearch.moments.rows import RowStatistic
from raysearch.moments.statistic import MomentStatistic
from raysearch.moments.trial import try_features
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.statistic import Statistic
from raysearch.montecarlo.stopping import Level, Tally, require_enough_draws
from raysearch.montecarlo.targets import Targets
from raysearch.transport.design import TransportDesign
from raysearch.transport.statistic import TransportStatistic

_MOST_CELLS_BY_DEFAULT = 200
_FEW_CELLS = 4
_LEAST_IN_A_CELL = 3
_MOST_CELLS = 1000
_KEPT_BYTES = 100e6
DRAWS_FOR_POWER = 50  # of which all but one must reach the statistic for a warning of little power


def resolve_settings(settings: TestSettings, law: Law, blocks: Sequence[Block]) -> TestSettings:
    """Fill in the defaults that depend on the model and the data, and refuse what would not be valid."""
    require_enough_draws(settings)
    settings = for_each_target(settings) if settings.coverage == "each" else settings
    if law.interacts and settings.uses_transport:
        raise InputError(
            "Transport matches independent observations, and people on a network are not. Use test.statistic = "
            "'moments', and remove the keys of [test] that only transport has."
        )
    if settings.tolerance and settings.statistic != "moments":
        raise InputError(
            f"test.tolerance lets the model miss the moments, and says nothing of transport, so it cannot go with "
            f"test.statistic = '{settings.statistic}'. Set test.statistic = 'moments' as well."
        )
    discrepancy = settings.discrepancy or law.discrepancy
    if discrepancy != "outcome" and not law.has_inverse:
        raise InputError(
            f"test.discrepancy = '{discrepancy}' needs a model with `invert`, and this one has none. Use 'outcome'."
        )
    if settings.critical_value == "parameter_free" and discrepancy == "outcome":
        raise InputError(
            "The parameter-free critical value is not valid with the 'outcome' discrepancy. "
            "Use test.critical_value = 'dependent', or a latent discrepancy."
        )
    are_independent = all(block.units is None for block in blocks)
    can_be_exact = law.has_probabilities and discrepancy == "outcome" and are_independent
    cells = max(block.cells() for block in blocks) if can_be_exact else 0
    # Each cell gives several rows, so exact masses make the problem larger unless cells have several observations.
    merges = cells <= _FEW_CELLS or _LEAST_IN_A_CELL * cells <= max(map(len, blocks))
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
    """Holds what no θ affects, and tests or screens any θ. Each process has one."""

    __test__ = False

    def __init__(
        self,
        law: Law,
        blocks: Sequence[Block],
        settings: TestSettings,
        seed: int,
        start: Theta | None = None,
        targets: Targets | None = None,
    ) -> None:
        """`blocks` are in canonical order, and `settings` are resolved. `start` is a θ that can be tested.

        Any `targets` get a test of their own each.
        """
        self.law = law
        self.settings = settings
        self._start = start
        self.size = sum(map(len, blocks))
        self._targets = targets
        exact = settings.reference == "exact"
        numbers = sum(len(block) * (1 if exact else block.shocks) for block in blocks)
        keeps_draws = 8 * numbers * settings.draws <= _KEPT_BYTES
        self.blocks = [
            CachedBlock(block, number, seed, str(settings.reference), law.shock_distribution, keeps_draws)
            for number, block in enumerate(blocks)
        ]
        self.parts = parts_of(settings)
        self._designs: dict[str, Any] = {}
        self._theta: Theta | None = None
        self._at_theta: dict[str, Statistic] = {}

    def _design(self, name: str) -> Any:
        if name not in self._designs:
            settings = next((part.settings for part in self.parts if part.name == name), self.settings)
            self._designs[name] = kind_of(name, self._targets).design(self.law, self.blocks, settings)
        return self._designs[name]

    def statistic(self, name: str, theta: Theta) -> Statistic:
        """The statistic of this name at θ. Those of the latest θ are kept."""
        if self._theta != theta:
            self._theta = dict(theta)
            self._at_theta = {}
        if name not in self._at_theta:
            if name == "both":
                moments = cast(RowStatistic, self.moments_at(theta))
                self._at_theta[name] = Larger(moments.on_shared_samples(), self.transport_at(theta))
            else:
                self._at_theta[name] = kind_of(name, self._targets).at(self._design(name), dict(theta))
        return self._at_theta[name]

    @property
    def moment_design(self) -> MomentDesign:
        """What the moment statistic needs at every θ."""
        return self._design("moments")

    @property
    def transport_design(self) -> TransportDesign:
        """What the transport statistic needs at every θ."""
        return self._design("transport")

    def moments_at(self, theta: Theta) -> MomentStatistic:
        """The moment statistic at θ, with all that it offers beyond the test."""
        moments = self.statistic("moments", theta)
        return cast(MomentStatistic, getattr(moments, "plain", moments))

    def transport_at(self, theta: Theta) -> TransportStatistic:
        """The transport statistic at θ, with all that it offers beyond the test."""
        return cast(TransportStatistic, self.statistic("transport", theta))

    def try_features(self, theta: Theta) -> None:
        """Raise an InputError if the moments cannot be computed at θ."""
        try_features(self.moment_design, theta)

    def guide(self, theta: Theta) -> str | None:
        """A statistic beside the test's own that helps a search to its first point, if it works at θ."""
        if self.settings.uses_moments:
            return None
        try:
            self.try_features(theta)
        except RaysearchError:
            return None
        return MEASURES_FIT

    def check_health(self) -> None:
        """Compute afresh at the start values. If that raises, this process is at fault, and not some other θ."""
        self.forget()
        if self._start is not None:
            name = constraints_of(self.settings)[0]
            if name not in self._designs:  # an estimate never uses transport, which can cost more than all its work
                name = self.guide(self._start) or name
            self.statistic(name, self._start).misses()
            self.forget()

    def forget(self) -> None:
        """Drop the statistics that are kept for the latest θ."""
        self._theta = None
        self._at_theta = {}

    def begin(self, theta: Theta, earlier: Tally | None = None) -> Tally:
        """An empty tally for the first part of the test, or for the part after `earlier`."""
        part = self.parts[0 if earlier is None else 1]
        statistic = self.statistic(part.name, theta)
        tally = empty_tally(part, statistic, earlier, part is self.parts[-1])
        tally.observations = self.size
        tally.little_power = self.settings.statistic == "transport" and self._is_below_its_draws(statistic)
        return tally

    def _is_below_its_draws(self, statistic: Statistic) -> bool:
        """This takes draws of its own, since a test that accepts stops too soon to tell."""
        count = min(self.settings.draws, DRAWS_FOR_POWER)
        shortfalls = 0
        with contextlib.suppress(NumericalError, ModelError):
            for draw in statistic.draws(Level(statistic.statistic), range(count)):
                shortfalls += not draw.exceeds
                if shortfalls > count // DRAWS_FOR_POWER:
                    return False
            return True
        return False

    def test(self, theta: Theta) -> Tally:
        """The whole test, in this process. Returns the tally of the last part that it needed."""
        return self.finish(theta, self.begin(theta))

    def finish(self, theta: Theta, tally: Tally) -> Tally:
        """Go on from `tally` to the whole test's decision."""
        while not tally.decides:
            if tally.accepted:
                tally = self.begin(theta, tally)
            tally.add_all(self.statistic(tally.part, theta).draws(tally, range(tally.draws, self.settings.draws)))
        return tally
