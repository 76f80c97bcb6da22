"""Each model's test keeps its size under any selection, and rejects what is clearly wrong."""

import numpy as np
import pytest
from scipy.stats import binom

from raysearch.models import calls
from raysearch.models.predictions import as_listed
from raysearch.problem import Problem
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests.jobs import CROWDED, example_job, example_problem, simulate


def rejections(problem, selection, replications, truth=None):
    """At α = 0.2, where a fault shows in few replications. The covariates are the problem's own."""
    replicator = Replicator(
        problem.model, ReplicatorRecipe(problem.model_recipe, problem.blocks, problem.theta(), [0.8], 0)
    )
    cell = Cell(
        problem.tester.size, {}, selection, problem.theta(truth), "", problem.job.test.model_copy(update={"draws": 19})
    )
    return sum(not replicator.decide(replicator.simulate(cell, number))[0] for number in range(replications))


def three_players(size, continuous=False):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(size) if continuous else rng.integers(0, 2, size)
    job = {
        "model": {"name": "entry", "players": {name: {"covariates": ["x"]} for name in "ABC"}},
        "parameters": {
            f"{name}_{term}": {"start": start} for name in "ABC" for term, start in (("constant", 0.7), ("rival", -1.0))
        },
    }
    return Problem(job, simulate("entry", size).assign(C=0, x=x))


def continuous_entry(size, reference):
    data = simulate("entry", size).assign(hub_A=np.random.default_rng(0).standard_normal(size))
    return Problem(example_job("entry", test={"reference": reference}), data)


FEW_SAMPLES = {"covariance_rows": 200, "covariance_samples": 2}
PROBLEMS = {
    "airline": (lambda: example_problem("airline", 40, at=CROWDED, test=FEW_SAMPLES), {"mc_constant": 4.9}),
    "airline, relaxed": (
        lambda: example_problem("airline", 60, at=CROWDED, test=FEW_SAMPLES | {"enumeration_limit": 1}),
        {"fc_constant": 7.0},
    ),
    "entry, exact": (lambda: example_problem("entry", 300), {"A_constant": -0.8}),
    "entry, continuous": (lambda: continuous_entry(40, "exact"), {"A_constant": -3.0}),
    "entry, continuous, sobol": (lambda: continuous_entry(60, "sobol"), {"A_constant": -3.0}),
    "entry, three players": (lambda: three_players(200), {"A_constant": -2.0}),
    "interval, OTW": (lambda: example_problem("interval", 30), {"constant": 3.0}),
    "interval, OTE": (
        lambda: example_problem("interval", 30, test={"discrepancy": "latent_unweighted"}),
        {"slope": 1.0},
    ),
    "interval, OTY": (lambda: example_problem("interval", 30, test={"discrepancy": "outcome"}), {"constant": 3.5}),
    "consideration": (lambda: example_problem("consideration", 200), {"cover": -0.5}),
    "custom": (lambda: example_problem("custom", 30), {"constant": 1.6}),
}


@pytest.mark.parametrize("selection", ["uniform", "worst"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_size(name, selection):
    replications = 150 if name == "airline" else 60
    assert rejections(PROBLEMS[name][0](), selection, replications) <= binom.ppf(0.995, replications, 0.2)


@pytest.mark.parametrize("name", PROBLEMS)
def test_power(name):
    build, truth = PROBLEMS[name]
    assert rejections(build(), "uniform", 10, truth) >= 9


def test_the_adversary_would_expose_a_critical_value_that_ignores_selection():
    """It is strong enough to reach the nominal size, so the size tests can fail."""
    problem = example_problem("entry", 300)
    assert rejections(problem, "worst", 150) >= binom.ppf(0.005, 150, 0.2) > rejections(problem, "uniform", 150)


def test_the_crowded_airline_design_often_has_several_equilibria():
    problem = PROBLEMS["airline"][0]()
    block = problem.blocks[1]
    shocks = np.random.default_rng(0).standard_normal((50 * len(block), block.shocks))
    sets = as_listed(calls.predict(problem.model, problem.theta(), np.tile(block.covariates, (50, 1)), shocks, 9))
    assert (np.diff(sets.starts) > 1).mean() > 0.1
