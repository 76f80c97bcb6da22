"""Tests that give each *target* (a free parameter, combination or quantity) a verdict of its own.

A *guard* is the joint test at a small share of α. A θ counts for a target if the guard accepts it, and the target's own
test does too at the rest of α. All use the same draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from raysearch.job.settings import TestSettings
from raysearch.models.protocol import Theta
from raysearch.montecarlo.screen import Calibration
from raysearch.montecarlo.stopping import Draw, Tally, exceedance_threshold
from raysearch.support.arrays import Floats

GUARD_SHARE = 0.2  # of α


def at_share(settings: TestSettings, share: float) -> TestSettings:
    """The same test at a share of its α."""
    return settings.model_copy(update={"alpha": round(share * settings.alpha, 15)})


class Targets(Protocol):
    """The targets, and the feasible values of the free parameters. Nothing here may read an observed outcome."""

    @property
    def names(self) -> Sequence[str]:
        """Of the targets."""

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each free parameter."""

    def point(self, theta: Theta) -> Floats:
        """θ's free parameters."""

    def moved(self, theta: Theta, change: Floats) -> Theta:
        """θ with its free parameters changed by so much, or by the largest feasible share of that."""

    def values(self, theta: Theta) -> Floats:
        """Of the targets, with NaN for any that cannot be computed."""


@dataclass
class GuardedTally(Tally):
    """The guard's tally, which goes on past its own acceptance until each target's test is decided too."""

    of_targets: dict[str, tuple[Tally, Calibration]] = field(default_factory=dict)

    def add(self, draw: Draw) -> None:
        """Count the next draw for all. Further draws never change a decision, and sharpen its critical value."""
        super().add(draw)
        for (tally, _), value in zip(self.of_targets.values(), draw.of_targets, strict=True):
            tally.add(Draw(value >= exceedance_threshold(tally.statistic), value, False, 0, value))
        if self.accepted and any(tally.accepted is None for tally, _ in self.of_targets.values()):
            self.accepted = None

    def expected_draws_left(self) -> float:
        """Of whichever test will take longest."""
        return max(super().expected_draws_left(), *(own.expected_draws_left() for own, _ in self.of_targets.values()))

    def target_tests(self) -> list[dict[str, Any]]:
        """A row for each target whose own test is decided."""
        return [
            {
                "name": name,
                "accepted": tally.accepted,
                "p_value": min(tally.p_value / tally.share, 1.0),
                "margin": calibration.margin,
                "margin_limit": tally.limit(tally.part, calibration),
            }
            for name, (tally, calibration) in self.of_targets.items()
            if tally.accepted is not None
        ]
