"""What a model declares is checked against simulation before any test."""

import pytest

import raysearch
from raysearch import InputError
from tests.helpers.own_models import line_data, own_job

GAME = """
from raysearch.models.entry import EntryGame

class Declared(EntryGame):
    def probabilities(self, theta, x):
        sets, chances = super().probabilities(theta, x)
        return sets, {}
"""
BIDS = """
import numpy as np
from raysearch import Interval, Model, Parameter

class Declared(Model):
    outcomes, parameters, discrepancy, affine_inverse = ["y"], dict(a=Parameter()), "latent", {affine}

    def predict(self, theta, x, u):
        return Interval(np.exp(theta["a"] + u[:, 0]) / 2, np.exp(theta["a"] + u[:, 0]))

    def invert(self, theta, x, y):
        return Interval(np.log(y) {sign} theta["a"], np.log(2 * y) {sign} theta["a"])
"""
CURVED = """
import numpy as np
from raysearch import Interval, Model, Parameter

class Declared(Model):
    outcomes, parameters, discrepancy, affine_inverse = ["y"], dict(a=Parameter()), "latent", True

    def predict(self, theta, x, u):
        return Interval(u[:, 0] - 1, u[:, 0] + 1)

    def invert(self, theta, x, y):
        return Interval(y - 3 + np.sin(2 * np.pi * y), y + 1)
"""


def result_of(folder, source, test=None, **model):
    (folder / "declared.py").write_text(source)
    test = {"statistic": "transport"} | (test or {})
    job = {"model": {"name": f"{folder}/declared.py:Declared", **model}, "test": {"draws": 19} | test}
    return raysearch.test(job, data=line_data().assign(A=1, B=0, y=1.0))


@pytest.mark.parametrize("test", [{"reference": "exact"}, {"statistic": "moments"}])
@pytest.mark.parametrize(
    "chances",
    ["chances[:, [0, 3, 2, 1, 4, 5, 6]]", "0.9 * chances + 0.1 * chances[:, ::-1]"],
    ids=["swapped, which the symmetric start hides", "a tenth is wrong"],
)
def test_probabilities_that_disagree_with_predict_are_refused(tmp_path, chances, test):
    players = {"A": {"covariates": ["x"]}, "B": {}}
    assert result_of(tmp_path, GAME.format("chances"), test, players=players).draws_used
    with pytest.raises(InputError, match="probabilities disagrees with `predict`"):
        result_of(tmp_path, GAME.format(chances), test, players=players)


@pytest.mark.parametrize(
    ("affine", "sign", "message"), [(True, "-", "Remove affine_inverse"), (False, "+", "leaves out shocks")]
)
def test_a_false_inverse_is_refused(tmp_path, affine, sign, message):
    assert result_of(tmp_path, BIDS.format(affine=False, sign="-")).draws_used
    with pytest.raises(InputError, match=message):
        result_of(tmp_path, BIDS.format(affine=affine, sign=sign))


def test_an_inverse_that_is_affine_only_at_the_middle_is_refused(tmp_path):
    with pytest.raises(InputError, match="Remove affine_inverse"):
        result_of(tmp_path, CURVED)


def test_a_one_sided_prediction_is_told_how_to_be_capped_and_then_works():
    with pytest.raises(InputError, match=r"open on one side.*Interval\(np.minimum\(LEAST, upper\), upper\)"):
        raysearch.test(own_job("Ceiling"), data=line_data())
    job = own_job("Ceiling", {"statistic": "both"}, floor=-20.0)
    assert [raysearch.test(job, {"a": a}, data=line_data()).accepted for a in (3.0, 0.0, -2.0)] == [True, True, False]
