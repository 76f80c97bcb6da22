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
SLICE_SECONDS = 3.0  # of work in one task, at most: about all that a lost worker costs
_SLICES_A_WORKER = 4  # the work in hand is cut this finely, so that all workers end at about the same time
MOST_LOSSES = 4
_SLOW_SECONDS, _SLOW_RATIO = 120.0, 20  # a task is named once it has taken this long, and this many times the usual
_TASKS_A_SECOND = 1000  # comfortably what one driver hands out
_FEWEST_WORKERS_FED = 64  # however short the tasks
_RECENT_WEIGHT = 0.05  # of the latest task, in the running mean of their times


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
        self._shared: dict[_Work, SharedTest] = {}  # tests under way, oldest first
        self._running: dict[int, _Task] = {}  # by worker, oldest first
        self.give_up_after = math.inf  # seconds that one task may take
        self._task_seconds, self._slice_seconds = 1.0, SLICE_SECONDS

    def __len__(self) -> int:
        return len(self._open)

    def call(self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        """Queue `function(worker's state, *arguments)`. Its `Done` carries the `tag`."""
        work = _Work(tag, function, arguments)
        self._open.add(work)
        self._waiting.appendleft(work) if urgent else self._waiting.append(work)

    def test(self, tag: Any, theta: Theta, margin_of: str | None = None, urgent: bool = False) -> None:
        """Queue the full test of θ. It also gives the margin of the statistic that `margin_of` names."""
        self.call(tag, tasks.begin_test, theta, margin_of, FIRST_SLICE_SECONDS, urgent=urgent)

    def take_over(self, tag: Any, theta: Theta, begun: tasks.Begun) -> None:
        """Finish a test that was begun elsewhere."""
        work = _Work(tag, tasks.begin_test, (theta, None))
        self._open.add(work)
        work.test = self._shared[work] = SharedTest(begun)
        self._waiting.append(work)

    def step(self, timeout: float) -> list[Done]:
        """Give every idle worker something to do, then wait for replies. Returns the work that they finished."""
        self._size_slices()
        while self.pool.idle and self._hand_out():
            pass
        unmet = len(self._waiting) + sum(test.helpers_wanted() for test in self._shared.values())
        self.pool.want(
            min(len(self._running) + unmet, max(_FEWEST_WORKERS_FED, int(self._task_seconds * _TASKS_A_SECOND)))
        )
        replies = self.pool.replies(timeout)
        for reply in replies:
            del self._running[reply.worker]
        return [done for reply in replies + self._give_up_on_hangs() if (done := self._receive(reply))]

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
        test = self._shared[work]
        draws = test.assign(self._slice_seconds)
        self._submit(worker, work, tasks.continue_test, (work.arguments[0], test.tally, draws), draws)

    def _receive(self, reply: Reply) -> Done | None:
        (work, draws), value = reply.tag, reply.value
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
