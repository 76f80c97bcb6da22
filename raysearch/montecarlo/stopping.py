"""When to stop drawing, and what is decided then."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from scipy.special import bdtrc

from raysearch.errors import InputError
from raysearch.job.settings import TestSettings
from raysearch.montecarlo.screen import Calibration

_BET = 0.9  # betting stakes on p-values below this share of α
_TIE_SHARE, _TIE_DISTANCE = 1e-8, 1e-12  # a draw this little below the statistic is tied with it
_BETS_TO_REJECT = 2.5  # over α: the draws after which betting rejects, if none exceeds the statistic


class Draw(NamedTuple):
    """One simulated sample, as it compares with the observed statistic."""

    exceeds: bool
    upper: float  # a bound on the simulated statistic; its value wherever the critical value could depend on it
    relaxed: bool
    no_equilibrium: int
    exact: float = math.nan  # its value, from a statistic that always computes that
    of_targets: Sequence[float] = ()  # the value of each target's own statistic, if they have any


class Threshold(Protocol):
    """What a draw is compared with."""

    @property
    def statistic(self) -> float:
        """The observed statistic."""

    @property
    def floor(self) -> float:
        """A draw from here up needs its value, and not just its side of the statistic."""


class Level(NamedTuple):
    """A threshold that stays as it is."""

    statistic: float
    floor: float = math.inf


def exceedance_threshold(statistic: float) -> float:
    """Simulated statistics from here up count as exceedances, so that ties survive rounding."""
    return statistic * (1 - _TIE_SHARE) - _TIE_DISTANCE


@functools.cache
def exceedances_to_accept(alpha: float, draws: int, rank: str) -> int:
    """How many of the draws must reach the observed statistic for θ to be accepted."""
    level = Fraction(str(alpha))
    return math.floor(level * (draws + 1)) if rank == "valid" else draws - math.ceil(draws * (1 - level)) + 1


def wealth(alpha: float, draws: int, exceedances: int) -> float:
    """Fischer and Ramdas's binomial mixture."""
    return float(bdtrc(exceedances, draws + 1, _BET * alpha)) / (_BET * alpha)


def least_draws(settings: TestSettings) -> int:
    """The fewest draws with which the test can reject."""
    if settings.stopping == "betting":
        return math.ceil(math.log(1 - _BET) / math.log(1 - _BET * settings.alpha)) - 1
    return math.ceil(1 / Fraction(str(settings.alpha))) - 1


def require_enough_draws(settings: TestSettings) -> None:
    """Refuse a test that could never reject."""
    if settings.draws < (needed := least_draws(settings)):
        raise InputError(
            f"test.draws = {settings.draws} is too few ever to reject at test.alpha = {settings.alpha}. "
            f"Use at least {needed}."
        )


@dataclass
class Tally:
    """One part of a test, in progress. Draws are added in their order, wherever they were computed."""

    settings: TestSettings
    statistic: float
    part: str = ""  # the statistic's name
    share: float = 1.0  # of the whole test's α
    earlier: "Tally | None" = None  # the part before, which accepted
    is_last: bool = True
    joins: Sequence[str] = ()  # the statistics, if the part is the larger of several. Draws are `exact` for the first
    leading: str = ""  # the statistic whose value this is
    little_power: bool = False  # the statistic lies below nearly all of its first draws
    observations: int = 0  # in each draw
    draws: int = 0
    exceedances: int = 0
    relaxed_draws: int = 0
    no_equilibrium: int = 0
    accepted: bool | None = None
    best_wealth: float = 1.0
    largest: list[float] = field(default_factory=list)  # kept only for the critical value
    largest_exact: list[float] = field(default_factory=list)  # they tell a search where the boundary lies

    def __post_init__(self) -> None:
        self.needed = exceedances_to_accept(self.settings.alpha, self.settings.draws, self.settings.rank)

    def add(self, draw: Draw) -> None:
        """Count the next draw, and decide if that is now possible."""
        self.draws += 1
        self.exceedances += draw.exceeds
        self.relaxed_draws += draw.relaxed
        self.no_equilibrium += draw.no_equilibrium
        if not math.isnan(draw.exact):
            self.largest_exact = sorted([*self.largest_exact, draw.exact])[-self.needed :]
        left = self.settings.draws - self.draws
        alpha = self.settings.alpha
        if self.settings.stopping == "betting":
            current = wealth(alpha, self.draws, self.exceedances)
            self.best_wealth = max(self.best_wealth, current)
            if current >= 1 / alpha:
                self.accepted = False
            elif not left or (current < alpha and self.draws > 1):
                self.accepted = True
        elif self.settings.stopping == "exact":
            if self.exceedances >= self.needed or self.exceedances + left < self.needed:
                self.accepted = self.exceedances >= self.needed
        else:
            if draw.upper > self.floor:
                self.largest = sorted([*self.largest, draw.upper])[-self.needed :]
            if not left:
                self.accepted = self.exceedances >= self.needed

    def add_all(self, draws: Iterable[Draw], until: Callable[[], bool] | None = None) -> list[Draw]:
        """Count draws in turn, and return those counted. It stops at the decision, or else when `until` says so."""
        counted = []
        for draw in draws:
            self.add(draw)
            counted.append(draw)
            if self.is_decided if until is None else until():
                break
        return counted

    @property
    def is_decided(self) -> bool:
        """Whether this part has accepted or rejected."""
        return self.accepted is not None

    @property
    def decides(self) -> bool:
        """Whether the whole test is over: this part has rejected, or it has accepted and no other follows."""
        return self.accepted is False or (self.accepted is True and self.is_last)

    def strongest(self) -> "Tally":
        """Of this part and the one before, that which speaks most against θ."""
        if self.earlier is None or not self.accepted:
            return self
        return min(self.earlier, self, key=lambda tally: tally.p_value / tally.share)

    def target_tests(self) -> list[dict[str, Any]]:
        """A row for each target that had a test of its own."""
        return self.earlier.target_tests() if self.earlier else []

    def limit(self, name: str, calibration: Calibration) -> float:
        """The margin at which the test by this statistic would flip, judging by its draws. NaN if it made none."""
        names = self.joins or [self.part]
        if name not in names:
            return self.earlier.limit(name, calibration) if self.earlier else math.nan
        rank = min(max(round(self.settings.alpha * (self.draws + 1)), 1), len(self.largest_exact))
        critical_value = self.largest_exact[-rank] if rank and name == names[0] else math.nan
        return calibration.limit(critical_value, self.exceedances, self.draws, self.settings.alpha)

    @property
    def floor(self) -> float:
        """Draws below this cannot be the critical value, so only their side of the statistic matters."""
        if self.settings.stopping != "none":
            return math.inf
        return self.largest[0] if len(self.largest) == self.needed else -math.inf

    @property
    def p_value(self) -> float:
        """This part's p-value from the draws so far, before its share of α is allowed for."""
        if self.settings.stopping == "betting":
            return 1 / self.best_wealth
        return (1 + self.exceedances) / (1 + self.draws)

    @property
    def critical_value(self) -> float | None:
        """The largest statistic that would be accepted, if all draws are made."""
        # The last digits depend on the order in which a solver met the selections.
        return float(f"{self.largest[0]:.10g}") if self.settings.stopping == "none" else None

    def expected_draws_left(self) -> float:
        """A guess, used only to share out work."""
        left = self.settings.draws - self.draws
        if self.settings.stopping == "none":
            return left
        if self.settings.stopping == "betting":
            return min(left, max(self.draws / 2, _BETS_TO_REJECT / self.settings.alpha - self.draws))
        return min(left, (self.needed - self.exceedances) * (self.draws + 2) / (self.exceedances + 1))
