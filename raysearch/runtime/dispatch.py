"""Handing calls and tests to a pool: retrying what is lost, and spreading one test's draws over idle workers."""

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
MOST_LOSSES = 4
_SLOW_SECONDS, _SLOW_RATIO = 120.0, 20  # a task is named once it has taken this long, and this many times the usual
_TASKS_A_SECOND = 1000  # comfortably what one driver hands out


class Done(NamedTuple):
    """Work that has ended, with the CPU time of all its tasks."""

    tag: Any
    value: Any  # the call's result, a finished SharedTest, or a Failure
    seconds: float


@dataclass(eq=False)
class _Work:
    tag: Any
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


class Dispatcher:
    """Queues work, and hands it to idle workers. `step` drives it; its length is the work that is not yet done."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._waiting: deque[_Work] = deque()
        self._open: set[_Work] = set()
        self._shared: dict[_Work, None] = {}  # tests under way, oldest first
        self._running: dict[int, _Task] = {}  # by worker, oldest first
        self.give_up_after = math.inf  # seconds that one task may take
        self._task_seconds = 1.0

    def __len__(self) -> int:
        return len(self._open)

    def call(self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        """Queue `function(worker's state, *arguments)`. Its `Done` carries the `tag`."""
        work = _Work(tag, function, arguments)
        self._open.add(work)
        self._waiting.appendleft(work) if urgent else self._waiting.append(work)

    def test(self, tag: Any, theta: Theta, with_margin: bool = False, urgent: bool = False) -> None:
        """Queue the full test of θ."""
        self.call(tag, tasks.begin_test, theta, with_margin, FIRST_SLICE_SECONDS, urgent=urgent)

    def take_over(self, tag: Any, theta: Theta, begun: tasks.Begun) -> None:
        """Finish a test that was begun elsewhere."""
        work = _Work(tag, tasks.begin_test, (theta, False), SharedTest(begun))
        self._open.add(work)
        self._shared[work] = None
        self._waiting.append(work)

    def step(self, timeout: float) -> list[Done]:
        """Give every idle worker something to do, then wait for replies. Returns the work that they finished."""
        idle = self.pool.idle
        while idle and self._waiting:
            work = self._waiting.popleft()
            if work.test is None:
                self._submit(idle.pop(), work, work.function, work.arguments, None)
            elif work in self._open and work.test.wants_work:
                self._continue(idle.pop(), work)
        unmet = len(self._waiting)
        if not self._waiting or unmet < len(self._shared) + 64:
            for work in self._shared:
                assert work.test is not None
                for _ in range(min(work.test.helpers_wanted(), -(-len(idle) // len(self._shared)))):
                    if work.test.wants_work:
                        self._continue(idle.pop(), work)
                unmet += work.test.helpers_wanted()
        self.pool.want(min(len(self._running) + unmet, max(64, int(self._task_seconds * _TASKS_A_SECOND))))
        replies = self.pool.replies(timeout)
        for reply in replies:
            del self._running[reply.worker]
        return [done for reply in replies + self._give_up_on_hangs() if (done := self._receive(reply))]

    def _give_up_on_hangs(self) -> list[Reply]:
        """Name the tasks that take very long, and fail those that are over the limit."""
        now, failed = time.monotonic(), []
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
        test = work.test
        assert test is not None
        spare = 0 if self._waiting else min(len(self.pool.idle) // len(self._shared), test.helpers_wanted())
        draws = test.assign(test.workers + 1 + spare)
        self._submit(worker, work, tasks.continue_test, (work.arguments[0], test.tally, draws), draws)

    def _receive(self, reply: Reply) -> Done | None:
        (work, draws), value = reply.tag, reply.value
        if work not in self._open:
            return None  # draws that the decision did not need after all
        work.seconds += reply.seconds
        self._task_seconds += 0.05 * (reply.seconds - self._task_seconds)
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
            work.test, self._shared[work] = SharedTest(value), None
        elif work.test is None:
            return self._finish(work, value)
        else:
            work.test.receive(draws, *(([], value.message) if isinstance(value, Failure) else value))
        if work.test.tally.accepted and not work.test.tally.decides:
            self._begin_next_part(work, work.test, reply.worker)
            return None
        if work.test.over:
            return self._finish(work, Failure(work.test.error) if work.test.error else work.test)
        if work.test.wants_work and reply.worker in self.pool.idle:
            self.pool.idle.remove(reply.worker)  # it has this θ set up already
            self._continue(reply.worker, work)
        return None

    def _begin_next_part(self, work: _Work, test: SharedTest, worker: int) -> None:
        """As new work, so that late draws of the part before are not counted in it."""
        self._finish(work, None)
        arguments = (*work.arguments[:2], FIRST_SLICE_SECONDS, test.tally)
        following = _Work(work.tag, tasks.begin_test, arguments, seconds=work.seconds)
        self._open.add(following)
        self.pool.idle.remove(worker)
        self._submit(worker, following, following.function, arguments, None)

    def _finish(self, work: _Work, value: Any) -> Done:
        self._open.remove(work)
        self._shared.pop(work, None)
        return Done(work.tag, value, work.seconds)
