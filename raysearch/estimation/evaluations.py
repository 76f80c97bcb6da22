"""How an estimate asks for work, and how the answers reach the search's optimiser."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from raysearch.estimation import tasks
from raysearch.estimation.criterion import Anchor, Form
from raysearch.montecarlo.screen import Misses
from raysearch.search.direct import Screen
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

# Observations without an equilibrium allow every outcome, so a θ that had enough of them would fit any data.
_MOST_WITHOUT_EQUILIBRIUM = 0.1


class Workers(Protocol):
    """Whatever runs the tasks: this process, or a pool."""

    errors: list[str]  # of the tasks that have failed

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed. `doing` is shown as progress."""


class Criteria(NamedTuple):
    """The criteria of one form, at any anchor."""

    workers: Workers
    space: Space
    form: Form

    def anchored(self, point: Floats, doing: str) -> "Evaluations":
        """The one that is anchored at this point."""
        return Evaluations(self.workers, self.space, Anchor(self.space.theta(point), self.form), doing)


class Evaluations:
    """The misses of one anchored criterion, at every point that has been asked for."""

    def __init__(self, workers: Workers, space: Space, anchor: Anchor, doing: str) -> None:
        self.workers, self.space, self.anchor, self.doing = workers, space, anchor, doing
        self.most_without_equilibrium = _MOST_WITHOUT_EQUILIBRIUM
        self._known: dict[bytes, Floats | None] = {}

    def misses(self, points: Sequence[Floats]) -> list[Floats | None]:
        """At each point, in standard deviations, or None where they could not be computed or are ruled out."""
        new = {point.tobytes(): point for point in points if point.tobytes() not in self._known}
        calls = [(self.anchor, [self.space.theta(point)]) for point in new.values()]
        for key, found in zip(new, self.workers.map(self.doing, tasks.misses, calls), strict=True):
            self._known[key] = None if found is None else found[0]
        known = [self._known[point.tobytes()] for point in points]
        return [None if own is None or own[-1] > self.most_without_equilibrium else own[:-1] for own in known]

    def no_equilibrium(self, point: Floats) -> float:
        """The share of observations without one, at a point whose misses are known."""
        known = self._known[point.tobytes()]
        assert known is not None
        return float(known[-1])

    def screen(self, scaled: Callable[[Floats], Floats]) -> Screen:
        """What gives the search these misses, once `scaled`."""
        return lambda points: [None if own is None else Misses.of(scaled(own), [0.0]) for own in self.misses(points)]
