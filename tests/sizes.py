"""Designs on which the test's size is measured, by the tests and by `make bench SECTIONS=size`."""

import itertools

import numpy as np

from raysearch.problem import Problem
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe
from tests import forms
from tests.jobs import CROWDED, example_job, example_problem, simulate
from tests.own_models import line_data, own_job

FEW_SAMPLES = {"covariance_rows": 200, "covariance_samples": 2}


def verdicts(problem, selection, truth=None, alpha=0.2, **test):
    """Whether the start is rejected, on sample after sample simulated there or at `truth`, with the same covariates."""
    recipe = ReplicatorRecipe(problem.model_recipe, problem.blocks, problem.theta(), [1 - alpha], 0)
    replicator, settings = Replicator(problem.model, recipe), problem.job.test.model_copy(update={"draws": 19} | test)
    cell = Cell(problem.tester.size, {}, selection, problem.theta(truth), "", settings)
    for number in itertools.count():
        yield not replicator.decide(replicator.simulate(cell, number))[0]


def rejections(problem, selection, replications, truth=None, **test):
    return sum(itertools.islice(verdicts(problem, selection, truth, **test), replications))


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
# The models' optional forms.
FORMS = {
    "entry, by rival": (
        lambda: forms.entry_problem(40, rival_effects="by_rival", theta={"rival_A": -1.5, "rival_B": -0.8}),
        {"constant": -3.0},
    ),
    "entry, by number, market shock": (
        lambda: forms.entry_problem(40, rival_effects="by_number", market_shock=True, theta={"rival_1": -1.5}),
        {"constant": -3.0},
    ),
    "entry, long": (lambda: forms.entry_problem(40, long=True, rival_effects="log_number"), {"constant": -3.0}),
    "bracket, cut points": (
        lambda: Problem(forms.bracket_job(cut_points=forms.CUTS), forms.bracket_data(30)),
        {"constant": -0.5},
    ),
    "bracket, top code": (
        lambda: Problem(forms.bracket_job(top_code=forms.CUTS[-1]), forms.bracket_data(30, report="top")),
        {"constant": -0.5},
    ),
    "consideration, outside option, constants": (
        lambda: forms.choice_problem(
            100, outside_option=True, attributes=["price", "alternative"], categorical={"alternative": "x"}
        ),
        {"constant": 6.0, "alternative_y": 6.0},
    ),
    "consideration, repeated choices": (
        lambda: forms.choice_problem(6, 12, {"price": 0.0, "sd_price": 4.0}, task="task", kappa=3),
        {"price": -20.0},
    ),
}
ANY_BRACKET = {"bracket, any": (lambda: Problem(forms.bracket_job(), forms.bracket_data(30)), None)}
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
