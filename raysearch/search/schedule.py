"""A search's schedule: which evaluations are due, given its plan and what is already known.

Resuming is replaying. Stored rays are walked again on stored answers, and only what is missing is asked for.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from raysearch.montecarlo.screen import Misses
from raysearch.search.endpoints import End
from raysearch.search.history import History
from raysearch.search.rays import Ray, Walk, are_alike
from raysearch.search.space import Space
from raysearch.support.arrays import Floats


class Stage(NamedTuple):
    """Rays that advance independently."""

    round: int
    rays: Sequence[Ray]


class OtherPlan(Exception):
    """A stored stage is not what the plan gives now, as after a change to the search or to a model's guess."""


# A plan yields stages, is sent the history after each, and returns why it ended.
Plan = Generator[Stage, History, str]


class Answer(NamedTuple):
    """What one evaluation tells the search."""

    accepted: bool | None  # None for a screen or a failure
    margin: float = math.nan
    misses: Misses | None = None
    margin_limit: float = math.nan
    margin_of: str | None = None
    decided_by: str | None = None
    target_tests: Sequence[Mapping[str, Any]] | None = None


class Journal(Protocol):
    """Where a search's rays and evaluations are kept."""

    @property
    def first_stage(self) -> int:
        """Of the plan. Earlier stages came from another plan, and are only walked again."""

    @property
    def kept_ends(self) -> Mapping[str, End]:
        """The ends that an earlier plan had finished with."""

    def history(self) -> History:
        """The stored evaluations."""

    def stored_rays(self, stage: int) -> Sequence[Ray] | None:
        """The rays of a stage, if it was planned before."""

    def add_rays(self, stage: int, rays: Sequence[Ray]) -> None:
        """Store a new stage's rays."""


@dataclass
class Request:
    """An evaluation that is due."""

    walk: Walk
    allowed: int  # evaluations that the budget leaves this ray
    point: Floats


class Schedule:
    """Turns a plan's stages into requests, within the budget. Between two stages is a barrier, where none is out."""

    def __init__(
        self,
        space: Space,
        planner: Callable[[History], Plan],
        journal: Journal,
        budget: int | None,
        ends: Mapping[str, End] | None = None,
    ) -> None:
        """`planner` is given the history before the plan's first stage. The plan keeps `ends` up to date."""
        self._space = space
        self._planner = planner
        self._journal = journal
        self._plan: Plan | None = None
        self.ends = {} if ends is None else ends
        self._budget = math.inf if budget is None else budget
        self.history = journal.history()
        self.stage = -1
        self.round = 0
        self.ending: str | None = None
        self.replaying = True  # the stage's rays were stored by an earlier driver
        self._numbered: dict[int, int] = defaultdict(int)  # rays so far in each round
        self._unstarted: deque[Ray] = deque()
        self._ready: deque[Request] = deque()
        self._walking = 0
        self._reserved = 0  # evaluations made, or held for the rays under way
        self._cut_short = False
        self._stored = self.history[:0]
        self._new: list[tuple[Floats, dict[str, Any]]] = []

    @property
    def open_rays(self) -> int:
        """How many of this stage's rays have not ended."""
        return self._walking + len(self._unstarted)

    @property
    def at_barrier(self) -> bool:
        """Whether the stage is done, and the search is not."""
        return self.ending is None and not self.open_rays

    def take(self) -> Request | None:
        """The next evaluation that is due, if any is before others are answered."""
        while not self._ready and self._admit():
            pass
        return self._ready.popleft() if self._ready else None

    def answer(self, request: Request, answer: Answer) -> dict[str, Any]:
        """Record an answer. Returns the columns that place it in the search."""
        walk = request.walk
        ray = request.walk.ray
        place: dict[str, Any] = {"round": ray.round, "ray": ray.number, "step": walk.step, "stage": self.stage}
        walk.record(answer.accepted)
        place |= {"ends_ray": walk.point is None, "aim": ray.aim, "piece": ray.piece}
        verdict = {"accepted": answer.accepted is True, "rejected": answer.accepted is False}
        self._new.append((request.point, place | answer._asdict() | verdict))
        self._continue(walk, request.allowed)
        return place

    def collect(self) -> History:
        """At a barrier: add the latest answers to `history`, and return them."""
        if not self._new:
            return self.history[:0]
        points, rows = zip(*self._new, strict=True)
        latest = History.of(np.array(points), {name: [row[name] for row in rows] for name in rows[0]})
        self.history = self.history.joined(latest)
        self._new = []
        return latest

    def advance(self) -> None:
        """At a barrier: move to the next stage, or end."""
        self.collect()
        if self._cut_short:
            self.ending = "budget"
            return
        try:
            stage = self._next_stage()
        except StopIteration as end:
            self.ending = end.value
            return
        if self._reserved >= self._budget:
            self.ending = "budget"
            return
        self.stage += 1
        rays = self._journal.stored_rays(self.stage)
        if rays is not None and self.stage >= self._journal.first_stage and not are_alike(rays, stage.rays):
            raise OtherPlan
        self.round = rays[0].round if rays else stage.round
        self.replaying = rays is not None
        if rays is None:
            first = self._numbered[stage.round]
            rays = [replace(ray, round=stage.round, number=first + k) for k, ray in enumerate(stage.rays)]
            self._journal.add_rays(self.stage, rays)
        self._numbered[self.round] += len(rays)
        self._unstarted.extend(rays)
        self._stored = self.history.stages(self.stage, self.stage + 1)

    def _next_stage(self) -> Stage:
        if self.stage + 1 < self._journal.first_stage:
            return Stage(self.round, [])
        history = self.history.stages(0, self.stage + 1)
        if self._plan is None:
            self._plan = self._planner(history)
            return next(self._plan)
        return self._plan.send(history)

    def _admit(self) -> bool:
        """Start the next ray once its share of the budget is certain, so that timing cannot change it."""
        if not self._unstarted:
            return False
        ray = self._unstarted[0]
        left = self._budget - self._reserved
        if left < ray.length and self._walking:
            return False
        if left <= 0:
            self._unstarted.clear()
            self._cut_short = True
            return False
        self._unstarted.popleft()
        first, stop = np.searchsorted(self._stored.ray, (ray.number, ray.number + 1))
        if first < stop and self._stored.ends_ray[stop - 1] and self._stored.step[stop - 1] == stop - first - 1 < left:
            self._reserved += int(stop - first)
            return True
        allowed = int(min(ray.length, left))
        self._reserved, self._walking = self._reserved + allowed, self._walking + 1
        self._continue(Walk(ray, self._space), allowed)
        return True

    def _continue(self, walk: Walk, allowed: int) -> None:
        stored = self._stored
        first, stop = np.searchsorted(stored.ray, (walk.ray.number, walk.ray.number + 1)) if len(stored) else (0, 0)
        rows = {int(stored.step[row]): row for row in range(first, stop)}
        while walk.point is not None and walk.step < allowed and walk.step in rows:
            row = rows[walk.step]
            walk.record(bool(stored.accepted[row]) if stored.accepted[row] or stored.rejected[row] else None)
        if walk.point is not None and walk.step < allowed:
            self._ready.append(Request(walk, allowed, walk.point))
        else:
            self._cut_short |= walk.point is not None
            self._reserved, self._walking = self._reserved - (allowed - walk.step), self._walking - 1
