"""Neither the data's units and origins nor a far start may change an interval or its status."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import simulate
from tests.helpers.own_models import line_data, own_job

STATISTICS = [pytest.param("transport", marks=pytest.mark.exhaustive), "moments"]
powers_of_ten = st.floats(-6, 6).map(lambda power: 10.0**power)


def interval_job(statistic, **parameters):
    test = {"statistic": statistic, "draws": 39}
    return {"model": {"name": "interval"}, "test": test, "search": {"restarts": 0}, "parameters": parameters}


def assert_alike(found, expected, share=0.03):
    """`found` is in the units of `expected`."""
    assert found[["lower_status", "upper_status"]].equals(expected[["lower_status", "upper_status"]])
    for side in ("lower", "upper"):
        assert ((found[side] - expected[side]).abs() <= share * (expected.upper - expected.lower)).all(), found


@pytest.fixture(scope="module")
def intervals(tmp_path_factory):
    return lambda job, data: run_here(job, tmp_path_factory.mktemp("run"), data).projections()


@pytest.fixture(scope="module", params=STATISTICS)
def baseline(request, intervals):
    data = simulate("interval", 30, truth={"treated": 0.0})
    table = intervals(interval_job(request.param, sigma={"fixed": 0.8}), data)
    assert set(table.lower_status) == set(table.upper_status) == {"settled"}
    return request.param, data, table


@settings(max_examples=1)
@given(y_unit=powers_of_ten, x_unit=powers_of_ten, shift=st.floats(-1e4, 1e4))
@example(y_unit=1e6, x_unit=1e-6, shift=0.0)
@example(y_unit=1e-6, x_unit=1e6, shift=1e4)
def test_rescaling_and_shifting_the_data(intervals, baseline, y_unit, x_unit, shift):
    statistic, data, expected = baseline
    moved = data.assign(y=y_unit * (data.y + shift), lower=x_unit * data.lower, upper=x_unit * data.upper)
    found = intervals(interval_job(statistic, sigma={"fixed": 0.8 * y_unit}), moved)
    found[["lower", "upper"]] = found[["lower", "upper"]] / np.c_[[y_unit, y_unit / x_unit]] - np.c_[[shift, 0]]
    assert_alike(found, expected)


def test_shifting_a_covariate_leaves_its_slope_alone(intervals, baseline):
    statistic, data, expected = baseline
    moved = data.assign(lower=data.lower + 1e5, upper=data.upper + 1e5)
    assert_alike(intervals(interval_job(statistic, sigma={"fixed": 0.8}), moved)[1:], expected[1:])


@pytest.mark.exhaustive
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_free_sigma_from_the_default_start(intervals, unit):
    # In smaller samples the region forks towards large sigma, and the search is local.
    data, job = simulate("interval", 160, truth={"treated": 0.0}), interval_job("moments")
    found = intervals(job, data.assign(y=unit * data.y))
    found[["lower", "upper"]] /= unit
    assert_alike(found, intervals(job, data))


@pytest.fixture(scope="module", params=STATISTICS)
def own_baseline(request, intervals):
    return request.param, intervals(own_job("Line", {"statistic": request.param}, {"restarts": 0}), line_data())


@pytest.mark.long
@settings(max_examples=1)
@given(unit=powers_of_ten, a=st.floats(-1e6, 1e6), b=st.floats(-20, 20))
@example(unit=500.0, a=10.0, b=0.0)
@example(unit=1e-6, a=1e6, b=-20.0)
def test_a_users_model_is_found_from_far_away(intervals, own_baseline, unit, a, b):
    statistic, expected = own_baseline
    data = line_data(a=a * unit, b=(1 + b) * unit, sigma=unit)
    found = intervals(own_job("Line", {"statistic": statistic}, {"restarts": 0}, sigma=unit), data)
    found[["lower", "upper"]] = found[["lower", "upper"]] / unit - np.c_[[a, b]]
    assert_alike(found, expected)


@pytest.mark.long
@pytest.mark.parametrize(("truth", "sigma"), [(6000.0, 20_000.0), (5000.0, 500.0)])
def test_one_parameter_in_dollars_matches_a_grid(tmp_path, truth, sigma):
    noise = np.random.default_rng(0).standard_normal(30)
    data = pd.DataFrame({"y": truth + sigma * noise, "lower": 0.0, "upper": np.arange(30.0)})
    job = interval_job("transport", sigma={"fixed": sigma}, slope={"fixed": 0.0})
    found, problem = run_here(job, tmp_path, data).projections().loc["constant"], Problem(job, data)
    grid = truth + sigma * np.linspace(-1.5, 1.5, 301)
    inside = grid[[problem.tester.test(problem.theta({"constant": value})).accepted for value in grid]]
    assert (found.lower_status, found.upper_status) == ("settled", "settled")
    assert (found.lower, found.upper) == pytest.approx((inside.min(), inside.max()), abs=0.02 * np.ptp(inside))
