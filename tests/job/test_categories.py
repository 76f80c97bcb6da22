import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job

LISTS = {
    "airline": lambda columns: {"demand": ["presence", *columns]},
    "entry": lambda columns: {"common": columns},
    "carriers": lambda columns: {"covariates": columns},
    "interval": lambda columns: {"covariates": ["treated", *columns]},
    "consideration": lambda columns: {"attributes": ["premium", "cover", *columns], "random": ["cover", *columns]},
}


@pytest.mark.parametrize("name", LISTS)
def test_a_categorical_is_its_dummies_in_every_model(name):
    data, test = simulate(name, 40), {"statistic": "both", "draws": 19}
    data["kind"] = np.random.default_rng(0).choice(["10", "9", "North"], len(data))
    named = Problem(example_job(name, model=LISTS[name](["kind"]), categorical={"kind": "North"}, test=test), data)
    by_hand = example_job(name, model=LISTS[name](["kind_9", "kind_10"]), test=test)
    by_hand = Problem(by_hand, pd.get_dummies(data, columns=["kind"]))
    assert list(named.model.parameters) == list(by_hand.model.parameters)
    theta = named.theta({parameter: 0.3 for parameter in named.model.parameters if parameter.endswith("kind_9")})
    assert named.recipe().build().test(theta).statistic == by_hand.tester.test(theta).statistic


def test_a_users_model_gets_the_dummies_in_its_x(tmp_path):
    data = line_data().assign(x=lambda frame: np.where(frame.x > 0, 2, 1))
    job = own_job("Line", search={"max_tests": 3}) | {"categorical": {"x": 1}}
    assert set(Problem(job, data).blocks[0].covariates[:, 0]) == {0, 1}
    run_here(job, tmp_path, data)
    with pytest.raises(InputError, match=r"categorical.x was 1.0 and is now 2.0"):
        run_here(job | {"categorical": {"x": 2}}, tmp_path, data)


@pytest.mark.parametrize(
    ("categorical", "covariates", "values", "message"),
    [
        (None, ["sex"], ["Male", "Female", "Male"], 'add \\[categorical\\] with "sex" = "Male"'),
        ({"sex": "female"}, ["sex"], ["Male", "Female"], "base 'female', which no row has. Did you mean 'Female'"),
        ({"sex": "Male"}, ["sex"], ["Male", "Female", "male"], "differ only in letter case, in row 0"),
        ({"sex": "Male"}, ["sex"], ["Male", "Female", ""], "'sex' is missing, in row 2"),
        ({"sex": "Male"}, ["sex"], ["Male"], "has 1 different values"),
        ({"sex": 1}, ["Sex"], [1, 2, 3], "reads 'Sex' as one number"),
        ({"sex": 1}, [], [1, 2, 3], "which the model does not use"),
    ],
)
def test_mistakes_are_named(categorical, covariates, values, message):
    job = {"model": {"name": "interval", "covariates": covariates}, "categorical": categorical}
    with pytest.raises(InputError, match=message):
        raysearch.test(job, data=simulate("interval", 12).assign(sex=np.resize(values, 12)))
