"""The one executor. It hands calls and tests to a pool, which is this process or Ray, and both give the same.

It retries what is lost, and spreads one test's draws over idle workers.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from raysearch.inference import tasks
from raysearch.models.calls import describe
from raysearch.models.protocol import Theta
from raysearch.runtime.limits import gave_up
from raysearch.runtime.shared_test import SharedTest
from raysearch.runtime.worker import Failure, Lost, Pool, Reply

log = logging.getLogger("raysearch")
FIRST_SLICE_SECONDS = 0.1  # of draws in the task that begins a test, which no other worker can share
SLICE_SECONDS = 3.0  # of work in one task, at most: about all that a lost worker costs
_SLICES_A_WORKER = 4  # the work in hand is cut this finely, so that all workers end at about the same time
MOST_LOSSES = 4
_STEP_SECONDS = 0.2  # the longest wait for a reply, so that a stop is prompt
_SLOW_SECONDS, _SLOW_RATIO = 120.0, 20  # a task is named once it has taken this long, and this many times the usual
_TASKS_A_SECOND = 1000  # comfortably what one driver hands out
_FEWEST_WORKERS_FED = 64  # however short the tasks
_RECENT_WEIGHT = 0.05  # of the latest task, in the running mean of their times


class Done(NamedTuple):
    """Work that has ended, with the CPU time of all its tasks."""

    then: Any  # what it was queued with
    value: Any  # the call's result, a finished SharedTest, or a Failure
    seconds: float


class Move(NamedTuple):
    """When the work leaves its first pool, and how to open the next. That gives None if the work must stay."""

    after_seconds: float
    open_pool: Callable[[], Pool | None]


@dataclass(eq=False)
class _Work:
    then: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    test: SharedTest | None = None
    seconds: float = 0.0
    losses: int = 0


@dataclass
class _Task:
    work: _Work
    draws: range | None
    began: float
    was_named: bool = False


class Executor:
    """Queues work, and hands it to idle workers. Its length is the work that is not yet done.

    Attributes:
        pool: The workers that it uses now.
    """

    def __init__(
        self,
        pool: Pool,
        give_up_after: float = math.inf,
        move: Move | None = None,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        """A task fails after `give_up_after` seconds. `watch` is called before each wait, and may raise to end it."""
        self.pool = pool
        self.give_up_after = give_up_after
        self._move = move
        self._watch = watch
        self._waiting: deque[_Work] = deque()
        self._open: set[_Work] = set()
        self._shared: dict[_Work, SharedTest] = {}  # tests under way, oldest first
        self._running: dict[int, _Task] = {}  # by worker, oldest first
        self._broadcasts: list[tuple[Any, ...]] = []
        self._seconds_waited = 0.0
        self._task_seconds = 1.0
        self._slice_seconds = SLICE_SECONDS

    def __len__(self) -> int:
        return len(self._open)

    def call(self, then: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        """Queue `function(worker's state, *arguments)`. `wait` calls `then` with its `Done`."""
        work = _Work(then, function, arguments)
        self._open.add(work)
        self._waiting.appendleft(work) if urgent else self._waiting.append(work)

    def test(self, then: Any, theta: Theta, margin_of: str | None = None, urgent: bool = False) -> None:
        """Queue the full test of θ. It also gives the margin of the statistic that `margin_of` names."""
        self.call(then, tasks.begin_test, theta, margin_of, FIRST_SLICE_SECONDS, urgent=urgent)

    def broadcast(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Run a call on every worker, now or when it joins, ahead of its next task."""
        self._broadcasts.append((function, *arguments))
        self.pool.broadcast(function, *arguments)

    def wait(self, for_all: bool = True) -> None:
        """Go on until all work is done, or else for one step. Each piece is passed to its `then` as it ends."""
        while self._open:
            self._watch()
            for done in self.step(_STEP_SECONDS):
                done.then(done)
            if not for_all:
                return

    def step(self, timeout: float) -> list[Done]:
        """Give every idle worker something to do, then wait for replies. Returns the work that they finished."""
        self._move_if_due()
        self._size_slices()
        while self.pool.idle and self._hand_out():
            pass
        unmet = len(self._waiting) + sum(test.helpers_wanted() for test in self._shared.values())
        most_fed = max(_FEWEST_WORKERS_FED, int(self._task_seconds * _TASKS_A_SECOND))
        self.pool.want(min(len(self._running) + unmet, most_fed))

        began = time.monotonic()
        replies = self.pool.replies(timeout)
        self._seconds_waited += time.monotonic() - began
        for reply in replies:
            del self._running[reply.worker]
        return [done for reply in replies + self._give_up_on_hangs() if (done := self._receive(reply))]

    def _move_if_due(self) -> None:
        """The draws that a test is expected still to need count as time spent, so a long test moves at once."""
        seconds = self._seconds_waited + sum(test.seconds_left for test in self._shared.values())
        if self._move is None or seconds < self._move.after_seconds:
            return
        pool = self._move.open_pool()
        self._move = None
        if pool is None:
            return
        self.pool = pool
        for call in self._broadcasts:
            pool.broadcast(*call)
        while self._running:
            worker, task = self._running.popitem()
            self._receive(Reply(worker, (task.work, task.draws), Lost("The work has moved.", blameless=True), 0.0))

    def _size_slices(self) -> None:
        """Long while there is much to do, and short towards the end, but never more than the driver can hand out."""
        workers = len(self._running) + len(self.pool.idle)
        in_hand = len(self._waiting) * self._task_seconds + sum(test.seconds_left for test in self._shared.values())
        even_share = in_hand / max(_SLICES_A_WORKER * workers, 1)
        self._slice_seconds = min(max(even_share, len(self._running) / _TASKS_A_SECOND), SLICE_SECONDS)

    def _hand_out(self) -> bool:
        """Give an idle worker a task, if there is one. Tests go first, and short calls fill in around them."""
        if not self._waiting or self._waiting[0].function is not tasks.begin_test:
            needs = {work: test.need for work, test in self._shared.items() if test.helpers_wanted()}
            if needs:
                self._continue(self.pool.idle.pop(), max(needs, key=needs.__getitem__))
                return True
        if not self._waiting:
            return False
        work = self._waiting.popleft()
        if work.test is None:
            self._submit(self.pool.idle.pop(), work, work.function, work.arguments, None)
        elif work in self._open and self._shared[work].wants_work:
            self._continue(self.pool.idle.pop(), work)
        return True

    def _give_up_on_hangs(self) -> list[Reply]:
        """Name the tasks that take very long, and fail those that are over the limit."""
        now = time.monotonic()
        failed = []
        slow = min(max(_SLOW_SECONDS, _SLOW_RATIO * self._task_seconds), self.give_up_after / 2)
        for worker, task in list(self._running.items()):
            if (seconds := now - task.began) < slow:
                break
            if seconds > self.give_up_after:
                self.pool.abandon(worker)
                del self._running[worker]
                failed.append(Reply(worker, (task.work, task.draws), Failure(gave_up(self.give_up_after)), 0.0))
            elif not task.was_named and math.isfinite(self.give_up_after):
                task.was_named, first = True, task.work.arguments[0]
                where = describe(first) if isinstance(first, Mapping) else f"The task '{task.work.function.__name__}'"
                limit = f"It fails after {self.give_up_after:g} s (search.give_up_after)."
                log.warning("%s has had no answer for %.0f s. %s", where, seconds, limit)
        return failed

    def _submit(
        self, worker: int, work: _Work, function: Callable[..., Any], arguments: tuple[Any, ...], draws: range | None
    ) -> None:
        self._running[worker] = _Task(work, draws, time.monotonic())
        self.pool.submit(worker, function, arguments, (work, draws))

    def _continue(self, worker: int, work: _Work) -> None:
        test = self._shared[work]
        draws = test.assign(self._slice_seconds)
        self._submit(worker, work, tasks.continue_test, (work.arguments[0], test.tally, draws), draws)

    def _receive(self, reply: Reply) -> Done | None:
        work, draws = reply.tag
        value = reply.value
        if work not in self._open:
            return None  # draws that the decision did not need after all
        work.seconds += reply.seconds
        self._task_seconds += _RECENT_WEIGHT * (reply.seconds - self._task_seconds)
        if isinstance(value, Lost):
            work.losses += not value.blameless
            if work.losses >= MOST_LOSSES:
                message = f"{work.losses} workers {'failed' if value.faulty else 'died'} on this task. The last: "
                return self._finish(work, Failure(message + value.message, value.faulty))
            if work.test is not None:
                work.test.give_back(draws)
            self._waiting.appendleft(work)
            return None
        if isinstance(value, tasks.Begun):
            work.test = self._shared[work] = SharedTest(value)
            self._size_slices()
        elif work.test is None:
            return self._finish(work, value)
        else:
            work.test.receive(draws, tasks.Continued([], value.as_error()) if isinstance(value, Failure) else value)
        if work.test.tally.accepted and not work.test.tally.decides:
            self._begin_next_part(work, work.test, reply.worker)
            return None
        if work.test.over:
            return self._finish(work, Failure.of(work.test.error) if work.test.error else work.test)
        if work.test.wants_work and reply.worker in self.pool.idle:
            self.pool.idle.remove(reply.worker)  # it has this θ set up already
            self._continue(reply.worker, work)
        return None

    def _begin_next_part(self, work: _Work, test: SharedTest, worker: int) -> None:
        """As new work, so that late draws of the part before are not counted in it."""
        self._finish(work, None)
        arguments = (*work.arguments[:2], FIRST_SLICE_SECONDS, test.tally)
        following = _Work(work.then, tasks.begin_test, arguments, seconds=work.seconds)
        self._open.add(following)
        self.pool.idle.remove(worker)
        self._submit(worker, following, following.function, arguments, None)

    def _finish(self, work: _Work, value: Any) -> Done:
        self._open.remove(work)
        self._shared.pop(work, None)
        return Done(work.then, value, work.seconds)
