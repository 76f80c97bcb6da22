"""`raysearch.simulate` gives data that the same job reads, and that its test accepts at the truth."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from tests.helpers import forms
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job

MOMENTS = ["test.statistic=moments", "test.draws=199", "test.alpha=0.005"]
CHOICES = {"name": "consideration", "attributes": ["price"], "random": "price", "task": "task", "outside_option": True}
LONG = {"name": "entry", "market": "market", "firm": "firm", "players": ["B", "C", "A"], "common": ["presence"]}
BRACKETS = forms.bracket_data(400)[["a", "b"]]
LAYOUTS = {
    "long entry": (
        forms.job_of(LONG, {"A_constant": 1.5, "B_constant": -1.5, "presence": 1}),
        forms.long_markets(300, list("ABC"), 0.4).drop(columns="entered").sample(frac=1, random_state=0),
        "A_constant",
    ),
    "repeated choices": (forms.job_of(CHOICES, {"price": -1, "constant": 1}), forms.choices(150, 2), "constant"),
    "cut points": (forms.bracket_job(cut_points=[1, 2, 5], log=True), BRACKETS, "constant"),
    "codes": (forms.bracket_job(bottom_code=0.5, top_code=1.5), BRACKETS, "constant"),
    "one column": (forms.bracket_job(lower="y", upper="y", top_code=1.5), BRACKETS, "constant"),
    "shares": (
        example_job("airline", model={"quantity": None, "share": "share", "standardize": ["presence"]}),
        simulate("airline", 200)[["market", "firm", "size", "presence", "hub"]],
        "mc_constant",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_read_back(name):
    job, covariates, moved = LAYOUTS[name]
    truth = job.get("truth") or {key: own["start"] for key, own in job["parameters"].items()}
    data = raysearch.simulate(job, data=covariates)
    assert data.index.equals(covariates.index) and data.iloc[:, :2].equals(covariates.iloc[:, :2])
    assert raysearch.test(job, truth, data=data, overrides=MOMENTS).accepted
    assert not raysearch.test(job, truth | {moved: truth[moved] - 3}, data=data, overrides=MOMENTS).accepted


def test_selections_and_seeds():
    job, covariates = own_job("Line", slack=0.5, sigma=0.0), line_data()[["x"]]

    def slack(**options):
        return raysearch.simulate(job, {"a": 2}, data=covariates, **options).y - 2 - covariates.x

    assert np.allclose(slack(selection="first"), -0.5) and np.allclose(slack(selection="last"), 0.5)
    assert np.allclose(
        slack(selection=lambda x, sets: np.where(x > 0, sets.upper, sets.lower)), np.sign(covariates.x) / 2
    )
    assert slack().abs().max() < 0.5 and slack().equals(slack(seed=0)) and not slack().equals(slack(seed=1))


def test_a_model_can_make_its_covariates():
    data = raysearch.simulate({"model": {"name": "entry", "players": ["A", "B"], "common": ["z"]}}, size=7)
    assert list(data) == ["z", "A", "B"] and len(data) == 7


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (own_job("Line"), {}, "no covariates"),
        (own_job("Line"), {"size": 5}, "makes no covariates"),
        (own_job("Line"), {"data": pd.DataFrame({"z": [1]})}, "no column 'x'"),
        (own_job("Line"), {"data": line_data(), "selection": "worst"}, "not known"),
        (own_job("Line"), {"data": line_data(), "selection": lambda x, sets: sets.upper + 1}, "outside their sets"),
        (forms.bracket_job(), {"size": 5}, "open end"),
    ],
)
def test_refusals(job, options, message):
    with pytest.raises(InputError, match=message):
        raysearch.simulate(job, **options)
