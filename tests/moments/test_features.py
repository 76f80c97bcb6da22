"""Features as users meet them: automatic, their own, left out, and mistaken."""

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, example_problem, simulate
from tests.helpers.own_models import line_data, own_job

MOMENTS = {"statistic": "moments"}
MISTAKEN = """
import numpy as np
from raysearch import Interval, Model, Parameter

class Mistaken(Model):
    outcomes, covariates, parameters = ["y"], ["x"], {{"a": Parameter()}}

    def predict(self, theta, x, u):
        return Interval(u[:, 0] - 1, u[:, 0] + 1)

    def features(self, theta, x, y):
        return {}
"""


def names(problem):
    catalogue = problem.tester.moments_at(problem.theta()).catalogue
    return [catalogue.names[place] for place in catalogue.single]


@pytest.mark.parametrize("name", ["airline", "entry", "interval", "consideration", "custom"])
def test_centres_weights_and_draws_ignore_the_observed_outcomes(name):
    first = example_problem(name, 60, test=MOMENTS)
    second = example_problem(name, 60, test=MOMENTS)
    second.blocks = [
        type(block)(**vars(block) | {"outcomes": block.outcomes[[0] * len(block)]}) for block in second.blocks
    ]
    one, other = (problem.tester.moments_at(problem.theta()) for problem in (first, second))
    assert one.statistic != other.statistic and np.array_equal(one.ranges, other.ranges)
    assert list(one.draws(Level(1.0), range(5))) == list(other.draws(Level(1.0), range(5)))


def test_automatic_features_cannot_tell_observations_with_equal_covariates_apart():
    """Such observations are sorted by outcome, so a feature that knew their order would not be valid."""
    problem = Problem(own_job("Heavy", MOMENTS, slack=1.0), line_data(30).assign(x=np.arange(30) % 2))
    moments, outcomes = problem.tester.moments_at(problem.theta()), problem.blocks[0].outcomes
    assert moments.distance_of([np.vstack([outcomes[14::-1], outcomes[:14:-1]])]) == pytest.approx(moments.distance)


def test_moments_carry_the_users_names():
    assert "bid less its least prediction: residual | quality ≥ 3" in names(example_problem("custom", test=MOMENTS))
    assert {"only A enters × hub_B", "both enter | hub_A ≤ 0"} <= set(names(example_problem("entry", test=MOMENTS)))
    assert "demand shock × presence" in names(example_problem("airline", 50, test=MOMENTS))
    assert names(Problem(own_job("Blind", MOMENTS), line_data())) == ["sign"]


def test_features_and_single_moments_can_be_left_out():
    def kept(*omitted):
        return set(names(example_problem("entry", 200, test=MOMENTS | {"omit_features": list(omitted)})))

    everything = kept()
    assert everything - kept("both enter") == {name for name in everything if name.startswith("both enter")} != set()
    assert everything - kept("no entrant × hub_A") == {"no entrant × hub_A"}
    assert kept("*hub_B*") == {name for name in everything if "hub_B" not in name}
    for omitted, message in ((["both entre"], "Did you mean 'both enter'"), ("*", "leaves no moment")):
        with pytest.raises(InputError, match=message):
            raysearch.test(example_job("entry", test=MOMENTS | {"omit_features": omitted}), data=simulate("entry", 50))


def test_leaving_out_the_moments_that_a_theta_misses_accepts_it():
    data, job = line_data(300, b=2.0), own_job("Line", MOMENTS, sigma=5**0.5)
    assert not raysearch.test(job, {"b": 0.0}, data=data).accepted
    assert raysearch.test(job, {"b": 0.0}, data=data, overrides=['test.omit_features=["*× x*", "*| x*"]']).accepted


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ('{"square": y[:, 0] ** 2}', "'square' turns inside a predicted interval"),
        ('{"centred": y[:, 0] - y.mean()}', "turns inside|depend on the other rows"),
        ('{"rank": x[:, 0] - x.mean()}', "turns inside|depend on the other rows"),
        ("{str(value): y[:, 0] > value for value in np.unique(y.round())}", "different features in two calls"),
        ('{"level": y[:3, 0]}', "Return a value for each row"),
        ("[y]", "Return a dict"),
        ("{}", "Return at least one"),
        ('{"level": y[:, 0] * np.nan}', "NaN"),
    ],
)
def test_features_that_would_spoil_the_test_are_refused(tmp_path, features, message):
    (tmp_path / "mistaken.py").write_text(MISTAKEN.format(features))
    job = {"model": {"name": f"{tmp_path}/mistaken.py:Mistaken"}, "test": MOMENTS}
    with pytest.raises(InputError, match=message):
        raysearch.test(job, data=line_data())


@pytest.mark.parametrize("size", [1, 2, 7])
@pytest.mark.parametrize("model", ["Line", "Heavy", "Awkward", "Rare"])
def test_tiny_samples_are_decided(model, size):
    data = line_data(size).assign(y=0.0, x=0.0)
    assert raysearch.test(own_job(model, {"statistic": "both"}), data=data).accepted
    if model != "Rare":  # which refuses such an outcome
        assert not raysearch.test(own_job(model, {"statistic": "both"}), data=data.assign(y=1e9)).accepted


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_and_origins_do_not_change_the_statistic(factor):
    data, job = simulate("interval", 80), example_job("interval", test=MOMENTS)
    moved = data.assign(y=factor * (data.y + 7), lower=(data.lower + 3) / factor, upper=(data.upper + 3) / factor)
    theta = {"constant": factor * (1 + 7 + 3), "slope": -(factor**2), "treated": 0.5 * factor, "sigma": 0.8 * factor}
    assert raysearch.test(job, theta, data=moved).statistic == pytest.approx(
        raysearch.test(job, job["truth"], data=data).statistic, rel=1e-6
    )


def test_a_transport_job_does_not_depend_on_usable_features(tmp_path):
    job = own_job("Namesake", search={"max_tests": 200}, parameters={"a": {"start": 1.5}})
    region = run_here(job, tmp_path, line_data())
    assert region.has_intervals and region.failed.empty and "fit of the moments could not be computed" in repr(region)
