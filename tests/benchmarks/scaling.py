import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from raysearch.commands.context import Command
from raysearch.inference import tasks
from raysearch.montecarlo.stopping import Draw, Tally
from raysearch.problem import Problem
from raysearch.runtime.executor import SLICE_SECONDS
from raysearch.runtime.worker import Workload
from tests.benchmarks import workload
from tests.benchmarks.workload import timed


def _on_ray(command, workload):
    executor = command.start(workload)
    executor.step(0)
    return executor


def _finish(executor):
    finished = []
    while executor:
        finished += executor.step(0.2)
    return finished


def workers():
    """Wall time on one worker and on two, once they have started."""
    problem, seconds, tallies = Problem(workload.job(), workload.panel()), {}, {}
    thetas = [problem.theta({"mc_constant": workload.INSIDE["mc_constant"] + shift}) for shift in np.arange(4) / 500]
    outside = problem.space.theta(workload.first_ray(problem, 1).point)
    for count in (1, 2):
        with Command("local", count) as command:
            executor = _on_ray(command, problem.workload_of_tests())
            while len(executor.pool) < count:
                executor.pool.want(count)
                executor.pool.replies(0.2)
            for _ in range(count):
                executor.call(None, tasks.begin_test, problem.theta(), False, 0.0)
            _finish(executor)
            for name, batch in (("four tests", thetas), ("one test", [outside])):
                began = time.perf_counter()
                for number, theta in enumerate(batch):
                    executor.test(number, theta)
                tallies[name, count] = {done.then: done.value.tally for done in _finish(executor)}
                seconds[name, count] = time.perf_counter() - began
    for name in ("four tests", "one test"):
        assert tallies[name, 1] == tallies[name, 2]
        print(
            f"{name}: {seconds[name, 1]:.1f} s and {seconds[name, 2]:.1f} s, {seconds[name, 1] / seconds[name, 2]:.2f}x"
        )


class _Canned:
    """A tester that does no work, and replies as large as the airline job's."""

    def __init__(self, settings):
        self.settings = settings

    def build(self):
        return self


def _begin(tester, theta, margin_of, seconds):
    return tasks.Begun(Tally(tester.settings, 1.0), 0.0, 1e9, 0.03, 4)


def _continue(tester, theta, tally, draws):
    return tasks.Continued([Draw(False, float(draw), False, 0) for draw in draws])


def dispatch():
    """Tasks that one driver hands out, with workers that answer at once."""
    problem = Problem(workload.job(), workload.simulated_panel([(6, 10)]))
    with Command("local", 8) as command:
        executor, counted = _on_ray(command, Workload(None, lambda: _Canned(problem.job.test), 10**8)), []
        submit = executor.pool.submit

        def canned(worker, function, arguments, tag):
            counted.append(worker)
            submit(worker, _begin if function is tasks.begin_test else _continue, arguments, tag)

        executor.pool.submit = canned
        for count in (200, 1500):
            for number in range(count):
                executor.test(number, problem.theta())
            counted.clear()
            began = time.perf_counter()
            _, cpu = timed(_finish, executor)
            wall = time.perf_counter() - began
    rate = len(counted) / wall
    mean_task = 0.03 * problem.job.test.draws / (len(counted) / count)
    print(
        f"{rate:,.0f} tasks a second, with the workers on the same cores; "
        f"{1e3 * cpu / len(counted):.2f} ms of driver CPU each."
    )
    print(
        f"Airline tasks last up to {SLICE_SECONDS:g} s, {mean_task:.1f} s on average: "
        f"one driver feeds {rate * mean_task:,.0f} CPUs."
    )


def _one_block(markets):
    with threadpool_limits(1):
        small = Problem(workload.job(draws=19, stopping="none"), workload.simulated_panel([(5, 100)]))
        small.tester.test(small.theta())  # compiles
        problem = Problem(workload.job(stopping="betting"), workload.simulated_panel([(5, markets)]))
        transport, setup = timed(problem.tester.transport_at, problem.theta())
        _, observed = timed(lambda: transport.statistic)
        values = transport.estimates(8).sum(axis=1)
        boundary = Tally(problem.job.test, np.median(values) + 1.5 * values.std())
        _, draws = timed(list, transport.draws(boundary, range(16, 32)))
        tally, _ = timed(problem.tester.test, problem.theta())
    return setup + observed, draws / 16, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, tally


def large():
    """One simulated block of five firms, at the usual size and at ten times that."""
    measured = []
    for markets in (2100, 21000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            first, draw, gigabytes, tally = fresh.submit(_one_block, markets).result()
        measured.append((first, draw))
        print(
            f"{markets:,} markets: statistic {first:.2f} s, a draw {draw:.3f} s, "
            f"peak {gigabytes:.2f} GB; decided in {tally.draws} draws"
        )
    print(
        "Time grows as n^{:.2f} for the statistic and n^{:.2f} for a draw.".format(
            *np.log10(np.divide(measured[1], measured[0]))
        )
    )
