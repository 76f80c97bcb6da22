"""The baselines must be right for a comparison with them to mean anything."""

import numpy as np
import pytest

from raysearch.montecarlo.stopping import Tally
from raysearch.problem import Problem
from tests.benchmarks import literal, rivals, speed, workload


@pytest.mark.parametrize("name", rivals.RIVALS)
def test_the_rivals_keep_their_size_and_have_power(name, monkeypatch):
    monkeypatch.setattr(rivals, "BOOTSTRAPS", 200)
    rng, rejected = np.random.default_rng(0), {1.0: 0, -1.0: 0}
    for _ in range(15):
        w, u = rng.standard_normal((2, 200))
        for slope in rejected:
            rejected[slope] += rivals.RIVALS[name](slope * w + u, w - rng.random(200), w + rng.random(200), 1.0, rng)
    assert rejected[1.0] <= 2 and rejected[-1.0] >= 14


@pytest.mark.long
def test_the_literal_procedure_gives_the_same_draw(monkeypatch):
    problem = Problem(workload.job(stopping="none"), workload.simulated_panel([(5, 120), (2, 30)]))
    transport = problem.tester.transport_at(problem.theta())
    (draw,) = transport.draws(Tally(problem.job.test, transport.statistic), range(1))
    monkeypatch.setattr("raysearch.models.airline.model.equilibrium_outcomes", literal.all_profiles)
    assert [literal.value(transport, 0, solver) for solver in literal.SOLVERS] == pytest.approx([draw.upper] * 3)


@pytest.mark.exhaustive
def test_the_profile_finds_each_part_of_a_draw():
    """It knows them by their functions' names, so a renaming would move one to "all else" unnoticed."""
    problem = Problem(workload.job(), workload.simulated_panel([(3, 300)]))
    assert speed.profile_draws(problem, problem.theta(), 60).keys() == {*speed.PARTS, "all else"}
