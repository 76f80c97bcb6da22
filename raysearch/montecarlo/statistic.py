"""What the test needs of a statistic.

A statistic is two classes. Its *design* is built once in each process, as `Design(model, blocks, settings)`, and holds
what no θ affects. The statistic itself is built at each θ, as `Statistic(design, theta)`. Both are pure functions of
their arguments, and no weight or centre in them may depend on the observed outcomes.
"""

from collections.abc import Iterator
from typing import Protocol

from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.stopping import Draw, Threshold


class Statistic(Protocol):
    """A statistic at one θ."""

    batch_size: int  # draws that are computed together

    @property
    def statistic(self) -> float:
        """The observed value."""

    def draws(self, tally: Threshold, draws: range) -> Iterator[Draw]:
        """For each draw, whether an upper bound on its worst case over selections reaches the tally's statistic."""

    def misses(self) -> Misses:
        """What a screen tells the search. It is cheap, and only steers."""

    def calibration(self) -> Calibration:
        """The margin of those misses, and the rough critical value behind it."""
