"""One test whose draws may be computed by several workers, and are counted in their order."""

import math

from raysearch.inference.tasks import Begun
from raysearch.montecarlo.stopping import Draw

SLICE_SECONDS = 3.0  # of work in one task: about all that a lost worker costs
_LEAST_SECONDS = 0.1  # smaller tasks are mostly overhead
_SETUPS_A_HELPER = 2


class SharedTest:
    """Hands out ranges of one test's draws, and adds what comes back to its tally in the draws' order."""

    def __init__(self, begun: Begun) -> None:
        self.tally = begun.tally
        self.error: str | None = None
        self.workers = 0
        self.begun = begun
        self._unassigned = begun.tally.draws
        self._returned: list[range] = []
        self._arrived: dict[int, tuple[list[Draw], str | None]] = {}

    @property
    def over(self) -> bool:
        """Whether this part of the test is decided, or has failed."""
        return self.tally.accepted is not None or self.error is not None

    def _likely_needed(self) -> float:
        """Draws that nobody has yet and that the decision will probably need."""
        unassigned = self.tally.expected_draws_left() - (self._unassigned - self.tally.draws)
        return max(unassigned, 0) + sum(map(len, self._returned))

    @property
    def wants_work(self) -> bool:
        """Whether a further range of draws is worth computing."""
        return not self.over and (not self.workers or self._likely_needed() > 0)

    def helpers_wanted(self) -> int:
        """How many more workers would each do more than it costs them to set up."""
        seconds = self._likely_needed() * self.begun.draw_seconds
        return 0 if self.over else int(seconds / (_SETUPS_A_HELPER * self.begun.setup_seconds + 2 * _LEAST_SECONDS))

    def assign(self, sharers: int) -> range:
        """The next range, sized as one of `sharers` equal parts of what is left."""
        self.workers += 1
        if self._returned:
            return self._returned.pop()
        batch = self.begun.batch_size
        count = min(self._likely_needed() / sharers, SLICE_SECONDS / max(self.begun.draw_seconds, 1e-6))
        count = max(count, _LEAST_SECONDS / max(self.begun.draw_seconds, 1e-6))
        first = self._unassigned
        self._unassigned = min(first + batch * math.ceil(count / batch), self.tally.settings.draws)
        return range(first, self._unassigned)

    def give_back(self, draws: range) -> None:
        """A range's worker was lost, so another is to compute it."""
        self.workers -= 1
        self._returned = sorted([*self._returned, draws], key=lambda part: -part.start)

    def receive(self, draws: range, done: list[Draw], error: str | None) -> None:
        """Take a range's draws, and the error that cut it short, if any."""
        self.workers -= 1
        self._arrived[draws.start] = done, error
        while not self.over and self.tally.draws in self._arrived:
            done, error = self._arrived.pop(self.tally.draws)
            for draw in done:
                self.tally.add(draw)
                if self.over:
                    return
            self.error = error
