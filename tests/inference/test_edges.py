"""Data and θ at the edges of what the test can meet."""

import numpy as np
import pytest

import raysearch
from raysearch import NumericalError
from tests.helpers.jobs import example_job, example_problem, simulate

FEW = ["test.draws=19"]


@pytest.mark.parametrize("reference", ["exact", "sobol"])
@pytest.mark.parametrize("size", [1, 500])
def test_a_game_without_covariates(reference, size):
    job = {"model": {"name": "entry", "players": {"A": {}, "B": {}}}}
    job["test"] = {"statistic": "transport", "reference": reference}
    result = raysearch.test(job, {"A_constant": -3}, data=simulate("entry", size).assign(A=1), overrides=FEW)
    assert np.isfinite(result.statistic) and not result.accepted


def test_blocks_of_one_market_and_markets_of_one_firm():
    data = simulate("airline", 40)
    data = data[(data.market > 5) | (data.firm == "AA")].copy()
    data.loc[data.market == 1, "firm"] = "alone"
    assert raysearch.test(example_job("airline"), example_job("airline")["truth"], data=data, overrides=FEW).accepted


@pytest.mark.long
@pytest.mark.parametrize("discrepancy", ["latent", "outcome"])
def test_thousands_of_identical_observations(discrepancy):
    data = simulate("interval", 1500).assign(lower=0.0, upper=0.0, treated=1.0, y=np.arange(1500) % 3)
    result = raysearch.test(example_job("interval", test={"discrepancy": discrepancy}), data=data, overrides=FEW)
    assert np.isfinite(result.statistic) and not result.accepted


@pytest.mark.parametrize(
    "theta",
    [
        {"nesting": 0.999999},
        {"nesting": 0.0},
        {"demand_price": -1e-6},
        {"var_demand": 1e6},
        {"mc_constant": 500},
        {"fc_constant": -1e4, "var_mc": 200},
    ],
)
def test_extreme_airline_parameters_are_decided_by_their_draws(theta):
    problem = example_problem("airline", 100, test={"draws": 19, "stopping": "none"})
    tally = problem.tester.test(problem.theta(theta))
    assert np.isfinite([tally.statistic, tally.critical_value]).all() and tally.draws == 19
    assert tally.accepted == (tally.statistic <= tally.critical_value) == (tally.exceedances > 0)


def test_an_overflow_is_an_error_and_no_rejection():
    problem = example_problem("interval", 30)
    with pytest.raises(NumericalError):
        problem.tester.test(problem.theta({"constant": 1e200}))
