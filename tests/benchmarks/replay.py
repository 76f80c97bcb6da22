"""Recording a real run's tasks, and replaying them through the real driver and executor on a simulated clock."""

import copy
import heapq
import itertools
import pickle
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from raysearch.commands.context import Command
from raysearch.commands.driver import run_search
from raysearch.inference import tasks
from raysearch.montecarlo.stopping import Draw
from raysearch.runtime.worker import Reply
from raysearch.store.folder import open_folder

LATENCY = 0.002  # seconds each way between the driver and a worker
RAY_SECONDS = 0.0007  # of the driver's time that Ray takes for a task; see `make bench SECTIONS=dispatch`


def _key_of(function, arguments):
    """What tells a task from the others. One θ may be screened, tested and drawn for each statistic."""
    theta, statistic = repr(arguments[0]), None
    if function is tasks.continue_test:
        statistic = arguments[1].part
    elif function is tasks.screen:
        statistic = arguments[1]
    elif function is tasks.begin_test:
        is_second_part = len(arguments) > 3
        statistic = arguments[1], is_second_part
    return function.__name__, theta, statistic


class Recording(Command):
    """A real command that appends every task, with its reply and CPU time, to a file."""

    def __init__(self, file, workers=None):
        super().__init__("local", workers)
        self.file, self.open_real_pool = file, self._placement._open_pool
        self._placement._open_pool = self.open_pool

    def open_pool(self, workload):
        self.pool, asked = self.open_real_pool(workload), {}
        submit, replies = self.pool.submit, self.pool.replies

        def noting_submit(worker, function, arguments, tag):
            asked[worker] = _key_of(function, arguments)
            submit(worker, function, arguments, tag)

        def noting_replies(timeout):
            found = replies(timeout)
            with self.file.open("ab") as log:
                for reply in found:
                    pickle.dump((asked[reply.worker], reply.tag[1], reply.value, reply.seconds), log)
            return found

        self.pool.submit, self.pool.replies = noting_submit, noting_replies
        return self.pool


@dataclass
class _Part:
    """The draws of one statistic at one θ that followed a test's first task."""

    setup_seconds: float = 0.0
    draws: dict = field(default_factory=dict)
    count: int = 0  # with those that were drawn twice
    seconds: float = 0.0  # with the set-up of those who joined


def read_recording(file):
    calls, parts = {}, defaultdict(_Part)
    with file.open("rb") as log:
        while log.peek(1):
            (name, theta, statistic), draws, value, seconds = pickle.load(log)
            if isinstance(value, tasks.Continued):
                part = parts[theta, statistic]
                part.draws |= dict(zip(draws, value.draws, strict=False))
                part.count += len(value.draws)
                part.seconds += seconds
            else:
                calls[name, theta, statistic] = value, seconds
            if isinstance(value, tasks.Begun):
                parts[theta, value.tally.part].setup_seconds = value.setup_seconds
    return calls, parts


class SimulatedPool:
    """Tasks take their recorded CPU time. The driver's own work takes what it takes now."""

    def __init__(self, recording, workers):
        (self.calls, self.parts), self.size = recording, workers
        self.idle, self.nodes_used, self.set_up = list(range(workers)), set(), {}
        self.clock, self.spans, self.periods, self.testing = 0.0, [], [], set()
        self.due, self.order, self.read = [], itertools.count(), time.thread_time()

    def __len__(self):
        return self.size

    def want(self, workers):
        pass

    def _charge_the_driver(self):
        now = time.thread_time()
        self._pass(now - self.read, "the driver works")
        self.read = now

    def _pass(self, seconds, cause):
        self.periods.append((self.clock, self.clock + seconds, cause))
        self.clock += seconds

    def shares(self):
        """Of the workers' time: how much was busy, and what they waited for in the rest."""
        begins, ends = np.sort(self.spans, axis=0).T

        def busy_until(moment):
            return np.maximum(moment - begins, 0).sum() - np.maximum(moment - ends, 0).sum()

        seconds = Counter(busy=busy_until(self.clock))
        for begin, end, cause in self.periods:
            seconds[cause] += self.size * (end - begin) - busy_until(end) + busy_until(begin)
        return {cause: own / self.size / self.clock for cause, own in seconds.items()}

    def _answer(self, worker, function, arguments):
        name, theta, statistic = _key_of(function, arguments)
        if function is not tasks.continue_test:
            value, seconds = self.calls[name, theta, statistic]
            if function is tasks.begin_test:
                self.set_up[worker] = theta, value.tally.part
                value = copy.deepcopy(value)  # the executor adds to its tally
            return value, seconds
        part, joins = self.parts[theta, statistic], self.set_up.get(worker) != (theta, statistic)
        self.set_up[worker] = theta, statistic
        # Draws beyond those recorded are beyond the decision too, so their values do not matter.
        draws = [part.draws.get(number, Draw(False, 0.0, False, 0)) for number in arguments[2]]
        return tasks.Continued(draws), len(draws) * part.seconds / part.count + joins * part.setup_seconds

    def submit(self, worker, function, arguments, tag):
        self._charge_the_driver()
        value, seconds = self._answer(worker, function, arguments)
        self._pass(RAY_SECONDS, "the driver works")
        self.spans.append((self.clock + LATENCY, self.clock + LATENCY + seconds))
        if function in (tasks.begin_test, tasks.continue_test):
            self.testing.add(worker)
        self.read = time.thread_time()
        arrival = self.clock + 2 * LATENCY + seconds
        heapq.heappush(self.due, (arrival, next(self.order), Reply(worker, tag, value, seconds)))

    def replies(self, timeout):
        self._charge_the_driver()
        self._pass(max(self.due[0][0] - self.clock, 0.0), "tests end" if self.testing else "screens end")
        found = [heapq.heappop(self.due)[2]]
        while self.due and self.due[0][0] <= self.clock:
            found.append(heapq.heappop(self.due)[2])
        self.idle += [reply.worker for reply in found]
        self.testing -= {reply.worker for reply in found}
        return found


class Replaying(Command):
    """A command whose pool answers a search from a recording. It cannot answer an estimate."""

    def __init__(self, recording, workers):
        super().__init__("local")
        self._placement._open_pool = lambda _: SimulatedPool(recording, workers)


def search_in(command, problem, folder):
    """Run a search in a command that records or replays it, and give the command's pool."""
    with command:
        run_search(problem, open_folder(folder, writing=True), command)
    return command.executor.pool
