"""Terms, wherever a job lists covariates."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.jobs import example_job, simulate

PROBIT = {"name": "bracket", "cut_points": [0.0]}
FIXED = {"sigma": {"fixed": 1.0}}


def people(size=400, **columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"size": rng.lognormal(size=size), "age": rng.normal(size=size), "hub": rng.integers(2, size=size)}
    )
    data = data.assign(region=rng.choice(["north", "south", "far east"], size), **columns)
    is_high = np.log(data["size"]) - 0.3 * data.age**2 + rng.normal(size=size) > 0
    return data.assign(lower=np.where(is_high, 0, np.nan), upper=np.where(is_high, np.nan, 0))


def read(covariates, data, **sections):
    problem = Problem({"model": PROBIT | {"covariates": covariates}, **sections}, data)
    (block,) = problem.blocks
    return pd.DataFrame(block.covariates[np.argsort(block.rows)], columns=problem.model.covariates)


def test_a_term_gives_the_table_of_a_column_made_by_hand():
    data = people()
    terms = ["log(size)", "I(age**2)", "size:hub"]
    by_hand = data.assign(a=np.log(data["size"]), b=data.age**2, c=data["size"] * data.hub)
    first = raysearch.estimate({"model": PROBIT | {"covariates": terms}, "parameters": FIXED}, data=data)
    second = raysearch.estimate({"model": PROBIT | {"covariates": [*"abc"]}, "parameters": FIXED}, data=by_hand)
    assert list(first.intervals().index) == ["constant", *terms]
    numbers = ["estimate", "lower", "upper"]
    assert first.intervals()[numbers].to_numpy() == pytest.approx(second.intervals()[numbers].to_numpy(), abs=0.003)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.log(size)", lambda data: np.log(data["size"])),
        ("I(age^2)", lambda data: data.age**2),
        ("log(1 + SIZE):hub:age", lambda data: np.log1p(data["size"]) * data.hub * data.age),
        ("I(size > 1.5e0)", lambda data: 1.0 * (data["size"] > 1.5)),
        ("I(`years lived`/10)", lambda data: data["years lived"] / 10),
        ("sqrt(edu.yrs)", lambda data: data["edu.yrs"] ** 0.5),
        ("log(log)", lambda data: np.log(data["log"])),
    ],
)
def test_the_ways_to_write_one(term, expected):
    data = people(40, **{name: np.arange(1.0, 41) for name in ("years lived", "edu.yrs", "log")})
    assert read([term], data)[term].to_numpy() == pytest.approx(expected(data).to_numpy())


def test_a_column_of_the_same_name_comes_first():
    data = people(40, **{"log(size)": np.arange(40.0)})
    assert read(["log(size)"], data)["log(size)"].tolist() == list(range(40))


def test_an_interaction_with_categories_has_one_for_each_dummy():
    data = people(40)
    found = read(["age:region"], data, categorical={"region": "north"})
    assert list(found) == ["age:region_far east", "age:region_south"]
    assert found["age:region_far east"].tolist() == (data.age * (data.region == "far east")).tolist()


def test_a_placeholder_may_stand_in_a_term():
    data = forms.wide_markets(30, ["A", "B"])
    model = {"name": "entry", "players": ["A", "B"], "common": ["exp(presence_{player}):size"]}
    problem = Problem({"model": model}, data)
    (block,) = problem.blocks
    assert "exp(presence):size" in problem.law.parameters
    assert block.covariates[:, 1] == pytest.approx((np.exp(data.presence_B) * data["size"]).to_numpy()[block.rows])


def test_terms_in_an_airline_model_and_in_a_class_of_ones_own():
    model = example_job("airline")["model"] | {"demand": ["log(size)"], "standardize": ["log(size)"]}
    assert "demand_log(size)" in Problem({"model": model}, simulate("airline", 30)).law.parameters

    class Curved(raysearch.Model):
        outcomes, covariates = ["age"], ["log(size)"]
        parameters = {"slope": raysearch.Parameter()}  # noqa: RUF012

        def predict(self, theta, x, u):
            return raysearch.Interval(theta["slope"] * x + u, theta["slope"] * x + u + 1)

    data = people(30)
    assert Problem({"model": Curved()}, data).blocks[0].covariates[:, 0] == pytest.approx(np.sort(np.log(data["size"])))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("log(age)", r"the term 'log\(age\)' has no finite value, in row \d.*age = '-"),
        ("log(sise)", "no column 'sise'.*size"),
        ("age**2", r"I\(a\*\*2\)"),
        ("size*hub", "a:b"),
        ("poly(age, 2)", "The functions are"),
        ("I(age +)", "Cannot compute the term"),
        ("I(lower + 1)", "uses the outcome"),
    ],
)
def test_a_bad_term_is_named_with_its_fix(term, message):
    with pytest.raises(raysearch.InputError, match=message):
        read([term], people(40))


def test_a_row_that_lacks_a_terms_column_is_incomplete():
    data = people(40)
    data.loc[3, "size"] = np.nan
    with pytest.raises(raysearch.InputError, match=r"'size' is missing.*drop_incomplete"):
        read(["I(size > 1)"], data)
    job = {"model": PROBIT | {"covariates": ["I(size > 1)"]}, "data": {"drop_incomplete": True}}
    assert len(Problem(job, data).blocks[0]) == 39


def test_no_header_and_no_cell_is_evaluated():
    """Alternatives come from the header, and categories from cells. Both would be arithmetic if they were evaluated."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(size=(30, 2)), columns=["price_a", "price_a*0"]).assign(chosen=["a", "a*0"] * 15)
    model = {"name": "consideration", "attributes": ["log(price_{alternative})"], "taste_shocks": True}
    (block,) = Problem({"model": model}, data).blocks
    assert block.covariates == pytest.approx(np.log(data[["price_a", "price_a*0"]].to_numpy())[block.rows])

    data = people(40).replace("south", "1/0")
    found = read(["age:region"], data, categorical={"region": "north"})
    assert found["age:region_1/0"].tolist() == (data.age * (data.region == "1/0")).tolist()


def test_a_quantity_cannot_change_a_column_behind_its_terms_back():
    model = {"name": "entry", "players": ["A", "B"], "common": ["size", "I(size**2)"]}
    job = {"model": model, "quantities": {"growth": {"function": "entry_change", "covariate": "size", "by": 1}}}
    with pytest.raises(raysearch.InputError, match=r"not the term 'I\(size\*\*2\)'"):
        raysearch.check(job, data=forms.wide_markets(30, ["A", "B"]))
