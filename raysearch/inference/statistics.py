"""The statistics that a job can choose, and how two of them share one level."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from raysearch.errors import InputError
from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.moments.design import MomentDesign
from raysearch.moments.directed import DirectedDesign, DirectedStatistic
from raysearch.moments.kinds import moment_statistic
from raysearch.moments.statistic import MomentStatistic
from raysearch.montecarlo.block import CachedBlock
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.statistic import Statistic
from raysearch.montecarlo.stopping import Draw, Level, Tally, Threshold, least_draws
from raysearch.montecarlo.targets import GUARD_SHARE, Targets, at_share
from raysearch.transport.design import TransportDesign
from raysearch.transport.statistic import TransportStatistic

TRANSPORT_SHARE = 0.2  # of α, under `both`. Moments have most of the power, so they get most of the level
MEASURES_FIT = "moments"  # the statistic by which the best point is chosen, whichever one a job tests by


class Kind(NamedTuple):
    """How to build a statistic's design, and from that the statistic at a θ."""

    design: Callable[[Law, Sequence[CachedBlock], TestSettings], Any]
    at: Callable[[Any, Theta], Statistic]
    margin_error: float = 1e-5  # by which two machines can differ. Misses have single precision


STATISTICS = {
    # Its rough critical value comes from auctions, whose course rounding can change.
    "transport": Kind(TransportDesign, TransportStatistic, margin_error=0.01),
    "moments": Kind(MomentDesign, moment_statistic),
}


def kind_of(name: str, targets: Targets | None) -> Kind:
    """Given `targets`, the moments also test each of them."""
    if name == "moments" and targets is not None:
        return Kind(functools.partial(DirectedDesign, targets=targets), DirectedStatistic)
    return STATISTICS[name]


class Part(NamedTuple):
    """One statistic's test. A θ is accepted when each part in turn accepts it."""

    name: str
    settings: TestSettings
    share: float = 1.0  # of α


def constraints_of(settings: TestSettings) -> list[str]:
    """The statistics that a θ must satisfy, the cheapest first. A search screens them by these names."""
    return ["moments", "transport"] if settings.statistic == "both" else [settings.statistic]


def shares_parameter_free(settings: TestSettings) -> bool:
    """Whether a run computes the parameter-free draws once for all workers. Beside moments, too few would be used."""
    pays = settings.statistic == "transport" or settings.critical_value == "parameter_free"
    return settings.needs_inverse and pays


def parts_of(settings: TestSettings) -> list[Part]:
    """`both` splits α, so that transport is solved only if moments accept. Too few draws for that make it one part."""
    if settings.statistic != "both":
        return [Part(settings.statistic, settings)]
    moments, transport = (
        Part(name, settings.model_copy(update={"alpha": round(share * settings.alpha, 15), "rank": rank}), share)
        for name, share, rank in (
            ("moments", 1 - TRANSPORT_SHARE, settings.rank),
            ("transport", TRANSPORT_SHARE, "valid"),
        )
    )
    return [moments, transport] if least_draws(transport.settings) <= settings.draws else [Part("both", settings)]


def empty_tally(part: Part, statistic: Statistic, earlier: Tally | None, is_last: bool) -> Tally:
    """For this part of a test."""
    tally = Tally(part.settings, statistic.statistic, part.name, part.share, earlier, is_last)
    tally = statistic.guarded(tally) if isinstance(statistic, DirectedStatistic) else tally
    tally.leading = part.name
    if isinstance(statistic, Larger):
        tally.leading, tally.joins = statistic.leading, constraints_of(part.settings)
    return tally


def for_each_target(settings: TestSettings) -> TestSettings:
    """The settings of `test.coverage = "each"`. Targets are tested by moments, so those join transport."""
    for is_unusable, key in ((settings.tolerance, "a test.tolerance"), (settings.stopping == "betting", "betting")):
        if is_unusable:
            raise InputError(f"test.coverage = 'each' cannot go with {key}. Remove one of the two.")
    settings = settings.model_copy(update={"statistic": "both"}) if settings.uses_transport else settings
    share = GUARD_SHARE * (1 - TRANSPORT_SHARE if settings.uses_transport else 1)
    if settings.draws < (needed := least_draws(at_share(settings, share))):
        raise InputError(
            f"test.coverage = 'each' splits test.alpha, and test.draws = {settings.draws} is too few for its smallest "
            f"share ever to reject. Use at least {needed}."
        )
    return settings


class Larger:
    """The larger of the two statistics, each as a share of a rough critical value that no draw of the test affects."""

    def __init__(self, moments: MomentStatistic, transport: TransportStatistic) -> None:
        self._moments = moments
        self._transport = transport
        self.batch_size = transport.batch_size
        self._moment_unit = moments.typical_critical_value
        self._transport_unit = transport.pilot_critical_value()

    @functools.cached_property
    def shares(self) -> dict[str, float]:
        """Each observed statistic over its rough critical value."""
        return {
            "moments": self._moments.statistic / self._moment_unit,
            "transport": self._transport.statistic / self._transport_unit,
        }

    @property
    def statistic(self) -> float:
        """The observed value."""
        return max(self.shares.values())

    @property
    def leading(self) -> str:
        """Which of the two is the larger."""
        return max(self.shares, key=self.shares.__getitem__)

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """Transport is solved only in draws whose moments fall short, unless a critical value is wanted."""
        moment_draws = self._moments.draws(Level(tally.statistic * self._moment_unit, tally.floor), draws)
        for number, draw in zip(draws, moment_draws, strict=True):
            draw = draw._replace(upper=draw.upper / self._moment_unit)
            if not draw.exceeds or tally.floor < float("inf"):
                scaled = Level(tally.statistic * self._transport_unit, tally.floor * self._transport_unit)
                (other,) = self._transport.draws(scaled, range(number, number + 1))
                upper = max(draw.upper, other.upper / self._transport_unit)
                draw = draw._replace(exceeds=draw.exceeds or other.exceeds, upper=upper, relaxed=other.relaxed)
            yield draw

    def misses(self) -> Misses:
        """Those of the larger statistic. A search screens the two one by one."""
        return (self._moments if self.leading == "moments" else self._transport).misses()

    def calibration(self) -> Calibration:
        """The margin of those misses."""
        return Calibration(self.misses().margin)
