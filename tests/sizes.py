"""Designs on which the test's size is measured, by the tests and by `make bench SECTIONS=size`."""

import numpy as np

from raysearch.problem import Problem
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests.jobs import CROWDED, example_job, example_problem, simulate
from tests.own_models import line_data, own_job

FEW_SAMPLES = {"covariance_rows": 200, "covariance_samples": 2}


def rejections(problem, selection, replications, truth=None, alpha=0.2, **test):
    """How often the start is rejected on data simulated there, or at `truth`. The covariates are the problem's own."""
    recipe = ReplicatorRecipe(problem.model_recipe, problem.blocks, problem.theta(), [1 - alpha], 0)
    replicator, settings = Replicator(problem.model, recipe), problem.job.test.model_copy(update={"draws": 19} | test)
    cell = Cell(problem.tester.size, {}, selection, problem.theta(truth), "", settings)
    return sum(not replicator.decide(replicator.simulate(cell, number))[0] for number in range(replications))


def three_players(size):
    job = {
        "model": {"name": "entry", "players": {name: {"covariates": ["x"]} for name in "ABC"}},
        "parameters": {
            f"{name}_{term}": {"start": start} for name in "ABC" for term, start in (("constant", 0.7), ("rival", -1.0))
        },
    }
    return Problem(job, simulate("entry", size).assign(C=0, x=np.random.default_rng(0).integers(0, 2, size)))


def continuous_entry(size, reference):
    data = simulate("entry", size).assign(hub_A=np.random.default_rng(0).standard_normal(size))
    return Problem(example_job("entry", test={"reference": reference}), data)


def own(name, size, **options):
    return Problem(own_job(name, FEW_SAMPLES, **options), line_data(size).assign(y=0.0))


# Each has a θ that is clearly not its start.
DESIGNS = {
    "airline": (lambda: example_problem("airline", 40, at=CROWDED, test=FEW_SAMPLES), {"mc_constant": 4.9}),
    "entry, exact": (lambda: example_problem("entry", 300), {"A_constant": -0.8}),
    "entry, continuous": (lambda: continuous_entry(60, "sobol"), {"A_constant": -3.0}),
    "entry, three players": (lambda: three_players(200), {"A_constant": -2.0}),
    "interval": (lambda: example_problem("interval", 30), {"constant": 3.0}),
    "consideration": (lambda: example_problem("consideration", 200), {"cover": -0.5}),
    "custom": (lambda: example_problem("custom", 30), {"constant": 1.6}),
}
TRANSPORT_DESIGNS = {
    "airline, relaxed": (
        lambda: example_problem("airline", 60, at=CROWDED, test=FEW_SAMPLES | {"enumeration_limit": 1}),
        {"fc_constant": 7.0},
    ),
    "entry, continuous, exact": (lambda: continuous_entry(40, "exact"), {"A_constant": -3.0}),
    "interval, OTE": (
        lambda: example_problem("interval", 30, test={"discrepancy": "latent_unweighted"}),
        {"slope": 1.0},
    ),
    "interval, OTY": (lambda: example_problem("interval", 30, test={"discrepancy": "outcome"}), {"constant": 3.5}),
}
MOMENT_DESIGNS = {
    "Cauchy shocks": (lambda: own("Heavy", 30, slack=0.5), {"a": 6.0}),
    "awkward features": (lambda: own("Awkward", 12, slack=0.5), {"a": 1000.0}),
    "a rare outcome": (lambda: own("Rare", 200), {"a": 10.0}),
}
