"""Numbers that differ only by rounding decide nothing, and a code that is stated wrongly is named."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers.forms import bracket_data, bracket_job, job_of
from tests.helpers.own_models import line_data, own_job

MOMENTS = {"statistic": "moments"}
AS_SINGLES = np.float32(0.1) * 7 + np.float32(0.2)  # 0.90000004


def tenths(size=200):
    data = line_data(size)
    return data.assign(y=np.clip(np.round(5 + 2 * data.y), 0, 10))


@pytest.mark.parametrize("kind", ["Discrete", "Finite"])
@pytest.mark.parametrize("own_features", [False, True])
@pytest.mark.parametrize("written", [np.float64, np.float32])
def test_outcomes_that_are_rounded_otherwise_than_the_models_give_the_same_test(kind, own_features, written):
    job, steps = own_job("ComparedTenths" if own_features else "Tenths", MOMENTS, kind=kind), tenths()
    same_bits = raysearch.test(job, data=steps.assign(y=np.linspace(0, 1, 11)[steps.y.astype(int)]))
    typed = raysearch.test(job, data=steps.assign(y=(steps.y / 10).astype(written).astype(np.float64)))
    assert typed.statistic == same_bits.statistic


@pytest.mark.parametrize("outside_option", [False, True])
@pytest.mark.parametrize("terms", [(0.1, 0.2, 0.3), (0.7, 0.2, float(AS_SINGLES)), (1e9 + 0.1, 0.2, 1e9 + 0.3)])
def test_utilities_that_are_tied_within_rounding_are_both_predicted(terms, outside_option):
    price, fee, total = terms
    menu = [[price, fee - total * outside_option], [total * (not outside_option), 0.0], [total + 0.25, 0.0]]
    options = {"attributes": ["price", "fee"], "random": "fee", "outside_option": outside_option}
    rows = pd.DataFrame(menu, columns=["price", "fee"]).assign(individual=0, alternative=list("abc"), chosen=[1, 0, 0])
    problem = Problem(job_of({"name": "consideration", "kappa": 3 + outside_option} | options), rows)
    theta = problem.theta({"price": -1.0, "fee": -1.0, "sd_fee": 0.0})
    allowed = problem.model.predict(theta, problem.blocks[0].covariates, np.zeros((1, 1))).allowed[0]
    assert allowed.tolist() == [True, True, False] + [True] * outside_option


@pytest.mark.parametrize("origin", [1.7e9, -1.7e9, -1.5 * 1800])
@pytest.mark.parametrize(("key", "report"), [("top_code", "top"), ("cut_points", "cuts")])
def test_a_distant_origin_recodes_no_bracket(origin, key, report):
    data, known = bracket_data(300, report=report), np.array(1.5 if report == "top" else [0.0, 0.5, 1.0, 1.5])
    moved = data.assign(lower=origin + 1800 * data.lower, upper=origin + 1800 * data.upper)
    theta = {"constant": origin + 1800, "a": 900.0, "b": -540.0, "sigma": 1440.0}
    near = raysearch.test(bracket_job(MOMENTS, **{key: known.tolist()}), data=data)
    far = raysearch.test(bracket_job(MOMENTS, **{key: (origin + 1800 * known).tolist()}), theta, data=moved)
    assert far.statistic == pytest.approx(near.statistic, rel=1e-6)


def test_an_end_that_is_zero_but_for_rounding_is_at_its_cut_point():
    data, job = bracket_data(50), bracket_job(cut_points=[0.0, 0.5, 1.0, 1.5])
    dusty = Problem(job, data.replace(0.0, 0.1 + 0.2 - 0.3))
    assert np.array_equal(dusty.blocks[0].outcomes, Problem(job, data).blocks[0].outcomes)


@pytest.mark.parametrize(("key", "sign"), [("top_code", 1), ("bottom_code", -1)])
def test_a_heap_short_of_its_code_is_refused_with_the_value_to_use(key, sign):
    values = sign * np.minimum(bracket_data(200, report="top").lower, np.log(4))
    data = bracket_data(200).assign(lower=values, upper=values)
    with pytest.raises(InputError, match=rf"no row reaches model.{key} = .*Set model.{key} = ") as refusal:
        Problem(bracket_job(**{key: sign * 1.39}), data)
    advised = float(str(refusal.value).rpartition(" = ")[2].partition(",")[0])
    assert Problem(bracket_job(**{key: advised}), data).table.warnings == []
    (warning,) = Problem(bracket_job(), data).table.warnings
    assert "rows share the" in warning and f"model.{key} = {advised!r}" in warning


def test_values_that_are_merely_rounded_are_no_heap():
    values = bracket_data(2000, report="chosen").lower.round(1)
    assert (
        Problem(bracket_job(top_code=9.0), bracket_data(2000).assign(lower=values, upper=values)).table.warnings == []
    )
