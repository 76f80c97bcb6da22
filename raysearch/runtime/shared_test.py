"""One test whose draws may be computed by several workers, and are counted in their order."""

import math

from raysearch.errors import RaysearchError
from raysearch.inference.tasks import Begun, Continued

_LEAST_SECONDS = 0.1  # smaller tasks are mostly overhead
_SETUPS_A_HELPER = 0.5  # a further worker joins if its share of the draws is at least this many times its set-up


class SharedTest:
    """Hands out ranges of one test's draws, and adds what comes back to its tally in the draws' order."""

    def __init__(self, begun: Begun) -> None:
        self.tally = begun.tally
        self.error: RaysearchError | None = None
        self.workers = 0
        self.begun = begun
        self._unassigned = begun.tally.draws
        self._returned: list[range] = []
        self._arrived: dict[int, Continued] = {}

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

    @property
    def seconds_left(self) -> float:
        """Of the draws that are yet to be handed out."""
        return 0.0 if self.over else self._likely_needed() * self.begun.draw_seconds

    @property
    def need(self) -> float:
        """The seconds of draws that would fall to one more worker."""
        return self.seconds_left / (self.workers + 1)

    def helpers_wanted(self) -> int:
        """How many more workers would each have a share that is worth setting up for."""
        least_share = _SETUPS_A_HELPER * self.begun.setup_seconds + _LEAST_SECONDS
        return max(int(self.seconds_left / least_share) - self.workers, 0)

    def assign(self, seconds: float) -> range:
        """The next range, which takes at most about `seconds`."""
        self.workers += 1
        if self._returned:
            return self._returned.pop()
        batch = self.begun.batch_size
        seconds = max(min(seconds, self.seconds_left / self.workers), _LEAST_SECONDS)
        count = seconds / max(self.begun.draw_seconds, 1e-6)
        first = self._unassigned
        self._unassigned = min(first + batch * math.ceil(count / batch), self.tally.settings.draws)
        return range(first, self._unassigned)

    def give_back(self, draws: range) -> None:
        """A range's worker was lost, so another is to compute it."""
        self.workers -= 1
        self._returned = sorted([*self._returned, draws], key=lambda part: -part.start)

    def receive(self, draws: range, computed: Continued) -> None:
        """Take a range's draws, and the error that cut it short, if any."""
        self.workers -= 1
        self._arrived[draws.start] = computed
        while not self.over and self.tally.draws in self._arrived:
            in_turn = self._arrived.pop(self.tally.draws)
            self.tally.add_all(in_turn.draws)
            if not self.over:
                self.error = in_turn.error
