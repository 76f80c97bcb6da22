"""What a test costs as the sample grows."""

import os
import tracemalloc

import numpy as np
import pandas as pd

from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests.benchmarks import panel, workload
from tests.benchmarks.workload import timed
from tests.helpers.jobs import example_problem


def _draw_seconds(statistic, level, count):
    """Draws beyond the first batch, which may be kept from the set-up."""
    draws = range(statistic.batch_size, statistic.batch_size + count)
    return timed(list, statistic.draws(Level(level), draws))[1] / count


def _moment_costs(data):
    tracemalloc.start()
    problem = Problem(workload.job(statistic="moments"), data)
    _draw_seconds(problem.tester.moments_at(panel.TRUTH), 1.0, 32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    statistic, setup = timed(problem.tester.moments_at, panel.TRUTH | {"nesting": 0.2})
    return setup, _draw_seconds(statistic, 1.0, 32), peak / 1e6


def moments():
    """A draw of the moments against one of transport at its critical value, and ten times the markets."""
    data = panel.simulated_at_truth()
    _moment_costs(data.head(500))
    small = _moment_costs(data)
    transport = Problem(workload.job(), data).tester.transport_at(panel.TRUTH)
    values = transport.estimates(40).sum(axis=1)
    seconds = _draw_seconds(transport, values.mean() + 1.645 * values.std(), 32)
    print(f"A draw: moments {small[1] * 1e3:.1f} ms, transport {seconds * 1e3:.1f} ms, ratio {small[1] / seconds:.2f}")
    large = _moment_costs(pd.concat([data.assign(market=data.market.astype(str) + f"/{k}") for k in range(10)]))
    for name, one, ten in zip(("Set-up, s", "A draw, s", "Peak arrays, MB"), small, large, strict=True):
        print(f"{name}: {one:.3g}, and {ten:.3g} for ten times the markets, ratio {ten / one:.1f}")


# The example, parameters to change, and which columns of its covariates can be made continuous.
MODELS = {
    "airline": ("airline", {}, slice(1, None)),
    "entry": ("entry", {"A_constant": 1.0, "B_constant": 1.0, "A_rival": -2.0, "B_rival": -2.0}, slice(None)),
    "carriers": ("carriers", {}, slice(None)),
    "bracket": ("bracket", {}, slice(None)),
    "interval": ("interval", {}, slice(2, None)),
    "consideration": ("consideration", {}, slice(None)),
}
SIZES = [int(size) for size in os.environ.get("SIZES", "25 50 100 200 201 400 800 3000").split()]


def _simulated_tester(name, size, continuous):
    """Under `both`, for outcomes simulated at the problem's start."""
    example, changes, columns = MODELS[name]
    problem, rng = example_problem(example, size + size % 2, at=changes), np.random.default_rng(0)
    for block in problem.blocks:
        x = block.covariates[:, columns]
        x[:] = x + 0.3 * rng.standard_normal(x.shape) if continuous else np.round(x)
    blocks = [block.in_canonical_order() for block in problem.blocks]
    replicator = Replicator(problem.model, ReplicatorRecipe(problem.model_recipe, blocks, problem.theta(), [0.95], 0))
    settings = problem.job.test.model_copy(update={"draws": 1000, "statistic": "both", "reference": None})
    return replicator.simulate(Cell(size, {}, "uniform", problem.theta(), "", settings), 0), problem


def _test_seconds(name, size, continuous):
    """Of transport and of moments: a test with 1,000 draws at its critical value, from the time of a few."""
    tester, problem = _simulated_tester(name, size, continuous)
    count, seconds = int(np.clip(8000 // size, 4, 64)), []
    for statistic in ("transport", "moments"):
        at_truth, setup = timed(tester.statistic, statistic, problem.theta())
        setup += timed(lambda at_truth=at_truth: at_truth.statistic)[1]
        values = at_truth.estimates(count).sum(axis=1) if statistic == "transport" else np.zeros(1)
        draws = count if statistic == "transport" and tester.settings.reference != "exact" else at_truth.batch_size
        seconds.append(setup + 1000 * _draw_seconds(at_truth, values.mean() + 1.645 * values.std(), draws))
    return seconds


def _least_test_seconds(name, size, continuous):
    """The best of three for small samples, whose timings last milliseconds."""
    return np.min([_test_seconds(name, size, continuous) for _ in range(3 if size < 400 else 1)], axis=0)


def cliffs():
    """CPU-seconds of a test against n, and the most by which a smaller n costs more than a larger one."""
    print(f"{'':38}" + "".join(f"{size:>8}" for size in SIZES))
    for name in os.environ.get("MODELS", " ".join(MODELS)).split():
        for continuous in (False, True):
            for size in (25, 300):  # so that compiling either solver is not timed
                _test_seconds(name, size, continuous)
            table = np.array([_least_test_seconds(name, size, continuous) for size in SIZES])
            for statistic, seconds in zip(("transport", "moments"), table.T, strict=True):
                worst = (np.maximum.accumulate(seconds) / seconds).max()
                label = f"{name}, {'continuous' if continuous else 'discrete'}, {statistic}"
                print(f"{label:38}" + "".join(f"{s:8.2f}" for s in seconds) + f"{worst:6.1f}x", flush=True)
    _consideration_under_both()


def _consideration_under_both():
    """Whole tests, from the truth to the boundary and beyond."""
    tester, problem = _simulated_tester("consideration", 3000, continuous=True)
    for change in (0.0, 0.02, 0.05, 0.1, 0.2, 0.5):
        theta = problem.theta({"cover": problem.theta()["cover"] + change})
        tally, seconds = timed(tester.test, theta)
        verdict = "accepted" if tally.accepted else "rejected"
        print(f"consideration, continuous, both, n = 3,000, cover {change} too high, {verdict}: {seconds:.1f} s")
