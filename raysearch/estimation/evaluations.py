"""How an estimate asks for work, and how the answers reach the search's optimiser."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from raysearch.estimation import tasks
from raysearch.montecarlo.screen import Misses
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Stage
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

CRITERION = "criterion"  # the name of the one constraint
# Observations without an equilibrium allow every outcome, so a θ that had enough of them would fit any data.
_MOST_WITHOUT_EQUILIBRIUM = 0.1
Ending = TypeVar("Ending")


class Workers(Protocol):
    """Whatever runs the tasks: this process, or a pool."""

    errors: list[str]  # of the tasks that have failed

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The result of each call, or None where it failed. `doing` is shown as progress."""


class HoldingWidths:
    """Workers whose misses keep the ranges as wide as they are at the anchor, so that wider sets gain nothing."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self.errors = workers, workers.errors

    def map(self, doing: str, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """As `Workers.map`."""
        function = tasks.misses_at_held_widths if function is tasks.misses else function
        return self._workers.map(doing, function, arguments)


class Evaluations:
    """The misses of one anchored criterion, at every point that has been asked for."""

    def __init__(self, workers: Workers, space: Space, anchor: Floats, doing: str) -> None:
        self.workers, self.space, self.anchor, self.doing = workers, space, space.theta(anchor), doing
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

    def answers(self, rays: Sequence[Ray], scaled: Callable[[Floats], Floats], stage: int = 0) -> History:
        """The rays' points as a search sees them. The criterion is exact, so each screen is a full test as well."""
        points = np.array([ray.origin for ray in rays])
        found = [None if own is None else Misses.of(scaled(own), [0.0]) for own in self.misses(list(points))]
        margins = np.array([np.nan if own is None else own.margin for own in found])
        same = {"stage": stage, "round": 0, "step": 0, "ends_ray": True, "margin_limit": np.nan}
        same |= {"margin_of": CRITERION, "decided_by": CRITERION}  # type: ignore[dict-item]
        columns: dict[str, Any] = {name: [value] * len(rays) for name, value in same.items()}
        columns |= {"ray": range(len(rays)), "aim": [ray.aim for ray in rays], "piece": [ray.piece for ray in rays]}
        columns |= {"misses": found, "margin": margins, "accepted": margins <= 0, "rejected": margins > 0}
        return History.of(points, columns)

    def follow(
        self, plan: Generator[Stage, History, Ending], history: History, scaled: Callable[[Floats], Floats]
    ) -> History:
        """Answer the stages of a plan that has been given `history`, and return all evaluations."""
        try:
            stage = next(plan)
            while True:
                history = history.joined(self.answers(stage.rays(), scaled, history.stage.max(initial=0) + 1))
                stage = plan.send(history)
        except StopIteration:
            return history
