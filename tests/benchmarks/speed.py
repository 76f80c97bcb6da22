import cProfile
import os
import pstats
from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd

from raysearch.montecarlo.stopping import Tally, exceedance_threshold
from raysearch.problem import Problem
from tests.benchmarks import literal, workload
from tests.benchmarks.workload import timed

LITERAL_DRAWS = int(os.environ.get("LITERAL_DRAWS", "2"))
EXACT_DRAWS = int(os.environ.get("EXACT_DRAWS", "40"))
PARTS = {
    "equilibria": ("equilibrium_outcomes", "_indices"),
    "scans": ("complete_lists",),
    "auction": ("bid",),
    "random numbers": ("fill", "stream"),
}


def _sides(transport, settings, count):
    return list(transport.draws(Tally(settings, transport.statistic), range(count)))


def _one_theta(problem, betting, theta):
    print("Timing a θ, which takes the baselines a few minutes.", flush=True)
    tally, seconds = timed(problem.tester.test, theta)
    bet, bet_seconds = timed(betting.tester.test, theta)
    transport = problem.tester.transport_at(theta)
    bounded, bounded_seconds = timed(_sides, transport, problem.job.test, EXACT_DRAWS)
    exact = np.array(
        [
            draw.upper
            for draw in _sides(transport, problem.job.test.model_copy(update={"stopping": "none"}), EXACT_DRAWS)
        ]
    )
    assert [draw.exceeds for draw in bounded] == list(exact >= exceedance_threshold(tally.statistic))
    row = {
        "accepted": tally.accepted,
        "p": tally.p_value,
        "draws": tally.draws,
        "draw": bounded_seconds / EXACT_DRAWS,
        "test": seconds,
    }
    row |= {"bet accepted": bet.accepted, "bet draws": bet.draws, "betting": bet_seconds}
    with mock.patch("raysearch.models.airline.model.equilibrium_outcomes", literal.all_profiles):
        for solver in literal.SOLVERS:
            values, took = timed(
                lambda solver=solver: [literal.value(transport, draw, solver) for draw in range(LITERAL_DRAWS)]
            )
            np.testing.assert_allclose(values, exact[:LITERAL_DRAWS], rtol=1e-8)
            row[solver] = took / LITERAL_DRAWS
        np.testing.assert_allclose(literal.value(transport, None, "POT"), tally.statistic, rtol=1e-8)
    return row


def _warm_up(problem):
    """Compile both sides, and let each baseline claim its memory, so that none of that is timed."""
    transport = problem.tester.transport_at(problem.theta())
    _sides(transport, problem.job.test.model_copy(update={"stopping": "none"}), 4)
    with mock.patch("raysearch.models.airline.model.equilibrium_outcomes", literal.all_profiles):
        for solver in literal.SOLVERS:
            literal.value(transport, 0, solver)
    problem.tester.forget()


def profile_draws(problem, theta, count):
    """The seconds that `count` draws spend in each of `PARTS`, and in all else."""
    problem.tester.forget()
    transport = problem.tester.transport_at(theta)
    _sides(transport, problem.job.test, 4)
    with cProfile.Profile() as profile:
        _sides(transport, problem.job.test, count)
    own = Counter()
    for (_, _, function), (_, _, seconds, _, _) in pstats.Stats(profile).stats.items():
        own[next((part for part, functions in PARTS.items() if function in functions), "all else")] += seconds
    return own


def speed():
    """CPU seconds on one core, against the literal procedure."""
    data = workload.panel()
    problem, betting = (Problem(workload.job(stopping=stopping), data) for stopping in ("exact", "betting"))
    _warm_up(problem)
    rows, walk = {"inside": _one_theta(problem, betting, problem.theta())}, workload.first_ray(problem, 4)
    while walk.point is not None:
        theta = problem.space.theta(walk.point)
        rows[f"step {walk.step}"] = row = _one_theta(problem, betting, theta)
        walk.record(row["accepted"])
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.to_string(float_format="{:.3g}".format))
    print(
        f"Statistics and {LITERAL_DRAWS} draws a θ equal the literal ones; "
        f"{EXACT_DRAWS} a θ are on the side that an exact solve gives."
    )
    for solver in literal.SOLVERS:
        whole = table[solver].sum() * (problem.job.test.draws + 1)
        print(
            f"Against {solver}: a draw {table[solver].sum() / table.draw.sum():.0f}x "
            f"(least {(table[solver] / table.draw).min():.0f}x), "
            f"a test {whole / table.test.sum():.0f}x, with betting {whole / table.betting.sum():.0f}x."
        )
    own = profile_draws(problem, theta, 60)
    print(
        "A draw near the boundary:",
        ", ".join(f"{part} {seconds / own.total():.0%}" for part, seconds in own.most_common()),
    )
