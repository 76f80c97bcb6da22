"""Handing calls and tests to a pool: retrying what is lost, and spreading one test's draws over idle workers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from raysearch.inference import tasks
from raysearch.models.protocol import Theta
from raysearch.runtime.shared_test import SharedTest
from raysearch.runtime.worker import Failure, Lost, Pool, Reply

FIRST_SLICE_SECONDS = 0.1  # of draws in the task that begins a test, which no other worker can share
MOST_LOSSES = 4
_TASKS_A_SECOND = 1000  # comfortably what one driver hands out


class Done(NamedTuple):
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


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._waiting: deque[_Work] = deque()
        self._open: set[_Work] = set()
        self._shared: dict[_Work, None] = {}  # tests under way, oldest first
        self._running = 0
        self._task_seconds = 1.0

    def __len__(self) -> int:
        return len(self._open)

    def call(self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        work = _Work(tag, function, arguments)
        self._open.add(work)
        self._waiting.appendleft(work) if urgent else self._waiting.append(work)

    def test(self, tag: Any, theta: Theta, with_margin: bool = False, urgent: bool = False) -> None:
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
        self.pool.want(min(self._running + unmet, max(64, int(self._task_seconds * _TASKS_A_SECOND))))
        return [done for reply in self.pool.replies(timeout) if (done := self._receive(reply))]

    def _submit(
        self, worker: int, work: _Work, function: Callable[..., Any], arguments: tuple[Any, ...], draws: range | None
    ) -> None:
        self._running += 1
        self.pool.submit(worker, function, arguments, (work, draws))

    def _continue(self, worker: int, work: _Work) -> None:
        test = work.test
        assert test is not None
        spare = 0 if self._waiting else min(len(self.pool.idle) // len(self._shared), test.helpers_wanted())
        draws = test.assign(test.workers + 1 + spare)
        self._submit(worker, work, tasks.continue_test, (work.arguments[0], test.tally, draws), draws)

    def _receive(self, reply: Reply) -> Done | None:
        (work, draws), value = reply.tag, reply.value
        self._running -= 1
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
        if work.test.wants_work:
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
