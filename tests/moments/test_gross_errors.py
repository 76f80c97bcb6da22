"""The moments reject a θ that is far from the truth in any direction that the data identify."""

import itertools

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from raysearch.moments.ranges import Ranges
from raysearch.moments.windows import _SPANS, _fill_within
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.jobs import example_problem
from tests.helpers.own_models import line_data, own_job

MOMENTS = {"statistic": "moments", "draws": 39}
TRUTH = {"constant": 0.5, "x": 0.3, "sigma": 1.5}


def contaminated():
    data = line_data(400, *TRUTH.values())
    return data.assign(y=data.y.where(data.index >= 100, 0.0))


BRACKET = forms.job_of({"name": "bracket", "covariates": ["x"]}, test=MOMENTS)
DISPERSED = {
    "double-bounded": lambda: Problem(BRACKET, forms.double_bounded(400)),
    "with refusals": lambda: Problem(BRACKET, forms.double_bounded(400, refusing=0.3)),
    "own bracket": lambda: Problem(
        own_job("Bracketed", MOMENTS), forms.double_bounded(400, refusing=0.3).clip(-1e12, 1e12)
    ),
    "own contamination": lambda: Problem(own_job("Contaminated", MOMENTS), contaminated()),
}


@pytest.mark.parametrize("name", DISPERSED)
def test_an_enormous_sigma_is_rejected_wherever_the_data_then_fall_in_its_law(name):
    tester = DISPERSED[name]().tester
    assert tester.test(TRUTH).accepted
    for constant, slope in itertools.product((0.0, 0.06, 0.2, -0.45), (0.0, 0.3)):
        theta = {"constant": constant * 1e6, "x": slope * 1e6, "sigma": 1e6}
        assert not tester.test(theta).accepted, theta


def test_in_a_large_sample_a_sigma_four_times_too_large_is_rejected_too():
    tester = Problem(BRACKET, forms.double_bounded(4000)).tester
    for constant, slope in itertools.product((-1.0, 0.5, 2.0), (0.3, 2.0, 4.0)):
        assert not tester.test({"constant": constant, "x": slope, "sigma": 6.0}).accepted, (constant, slope)


@pytest.mark.parametrize("example", ["airline", "bracket", "carriers", "entry", "interval", "stores"])
def test_no_example_accepts_a_parameter_or_all_of_them_a_thousand_times_too_large(example):
    problem = example_problem(example, 300, test=MOMENTS | {"draws": 19})
    space, start = problem.space, problem.space.start
    for change in (*np.eye(space.dimension), *-np.eye(space.dimension), start):
        if space.feasible(far := start + 1000 * change * (np.abs(start) + 1)):
            assert not problem.tester.test(space.theta(far)).accepted, space.theta(far)


def test_the_windows_are_the_plain_trapezoids():
    lower, upper = np.random.default_rng(0).integers(0, 81, (2, 2000, 1)) / 4
    plain = np.clip(1 - np.maximum(_SPANS[:, 0] - lower, upper - _SPANS[:, 1]) / 0.5, 0, 1)
    found = np.zeros((2000, 1 + len(_SPANS)))
    _fill_within(lower.ravel(), upper.ravel(), *np.ascontiguousarray(_SPANS.T), found, 1)
    assert np.array_equal(found[:, 1:], plain) and not found[:, 0].any()


@pytest.mark.parametrize("cap", [10.0, 100.0, 1e12])
@pytest.mark.parametrize(
    ("band", "heap"), [((-0.5, 0.5), 0.0), ((2.0, 3.0), 0.0), ((6.0, 6.001), 6.0005)], ids=["wide", "far", "narrow"]
)
def test_a_feature_that_turns_is_refused_whatever_the_cap(cap, band, heap):
    data = line_data(300)
    with pytest.raises(InputError, match="'in the band' turns inside a predicted interval"):
        raysearch.test(
            own_job("AtLeast", MOMENTS, cap=cap, band=band), data=data.assign(y=np.maximum(data.y, data.x + heap))
        )


@pytest.mark.parametrize("cap", [10.0, 1e12])
def test_a_step_is_not(cap):
    assert raysearch.test(
        own_job("AtLeast", MOMENTS, cap=cap, band=(0.5, np.inf)), data=line_data().clip(0.0)
    ).draws_used


@pytest.mark.filterwarnings("error")
def test_a_moment_that_cannot_vary_misses_by_infinity_without_a_warning():
    ranges = Ranges(low=np.ones(1), high=np.ones(1), low_deviation=np.zeros(1), high_deviation=np.zeros(1))
    assert ranges.misses(np.zeros(1), np.zeros(1)).ravel().tolist() == [np.inf, -np.inf]
