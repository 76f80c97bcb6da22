"""Coefficients that the covariates cannot tell apart are named before any search."""

import numpy as np
import pytest

import raysearch
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job


def dummy_trap(**parameters):
    job = forms.job_of({"name": "bracket", "covariates": ["a", "male", "female"], "cut_points": forms.CUTS})
    male = np.arange(60) % 2
    return job | {"parameters": parameters}, forms.bracket_data(60).assign(male=male, female=1 - male)


def changed(example, **columns):
    return example_job(example), simulate(example, 60).assign(**columns)


def of_players(**options):
    model = {"name": "entry", "players": ["A", "B"], "common": ["size", "twice"]} | options
    return forms.job_of(model), forms.long_markets(30, "AB") if "market" in options else forms.wide_markets(30, "AB")


def choice_by(attribute, **options):
    model = {"name": "consideration", "attributes": ["price", "income"], "random": "price"} | options
    return forms.job_of(model), forms.choices(20).assign(income=attribute)


def test_check_and_run_name_the_dummy_trap(tmp_path):
    job, data = dummy_trap()
    job["test"]["statistic"] = "moments"
    for found in (raysearch.check(job, data=data), run_here(job, tmp_path, data, calls=3)):
        assert any("'female' is collinear with 'constant', 'male'" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (changed("interval", treated=1.0), "'treated' is collinear with 'constant'"),
        (changed("interval", treated=0.0), "'treated' has no effect"),
        (changed("entry", hub_B=3.0), "'B_hub_B' is collinear with 'B_constant'"),
        (changed("airline", presence=0.5), "'demand_presence' is collinear with 'demand_constant'"),
        (choice_by(lambda rows: rows.individual * 0.1), "'income' has no effect"),
        (choice_by(lambda rows: rows.price * 3 + rows.individual), "'income' is collinear with 'price'"),
        ((own_job("Line"), line_data().assign(x=2.0)), "'x' is collinear with 'a constant'"),
    ],
)
def test_every_model_names_them(case, message):
    assert any(message in warning for warning in Problem(*case).table.warnings)


@pytest.mark.parametrize("layout", [{}, {"market": "market", "firm": "firm"}])
def test_single_precision_hides_none(layout):
    job, data = of_players(**layout)
    (warning,) = Problem(job, data.assign(twice=(2.1 * data["size"]).astype(np.float32))).table.warnings
    assert "'twice' is collinear with 'size'" in warning


@pytest.mark.parametrize(
    "case",
    [
        dummy_trap(constant={"fixed": 0.0}),
        dummy_trap(female={"fixed": 0.0}),
        choice_by(lambda rows: rows.individual * 0.1, outside_option=True),
        changed("interval", treated=lambda rows: 1.7e9 + 1800 * rows.treated),
        *(changed(name) for name in ("airline", "carriers", "stores", "consideration", "bracket", "custom")),
    ],
)
def test_identified_coefficients_get_no_warning(case):
    assert [own for own in Problem(*case).table.warnings if "cannot tell the parameters' scale" not in own] == []
