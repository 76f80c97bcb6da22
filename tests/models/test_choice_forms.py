import itertools

import numpy as np
import pytest
from scipy.special import softmax

import raysearch
from raysearch import InputError
from raysearch.models.consideration import Consideration
from raysearch.montecarlo.randomness import Purpose
from raysearch.problem import Problem
from tests.helpers import forms

MODEL = {"name": "consideration", "attributes": ["price"], "random": "price", "taste_shocks": True}


@pytest.mark.parametrize("kappa", [1, 2, 3, 4])
def test_the_outside_option_is_in_every_choice_set(kappa):
    model, u = (
        Consideration(["price"], kappa=kappa, taste_shocks=True, outside_option=True),
        np.random.default_rng(0).standard_normal((60, 4)),
    )
    x = np.tile([1.0, 1, 2, 1, 3, 1, 0, 0], (60, 1))
    utility, allowed = (
        np.array([0.5, 0.0, -0.5, 0.0]) + u,
        model.predict({"price": -0.5, "constant": 1.0}, x, u).allowed,
    )
    sets = [(*inside, 3) for count in range(kappa - 1, 4) for inside in itertools.combinations(range(3), count)]
    for row in range(60):
        assert set(np.flatnonzero(allowed[row])) == {max(own, key=utility[row].__getitem__) for own in sets}


def test_choosing_nothing_needs_the_outside_option():
    data = forms.choices(3).assign(chosen=[1, 0, 0, 0, 0, 0, 0, 0, 1])
    with pytest.raises(InputError, match=r"chose no alternative, in row 3.*model.outside_option = true"):
        Problem({"model": MODEL}, data)
    (block,) = Problem({"model": MODEL | {"outside_option": True}}, data).blocks
    assert block.outcomes.sum(axis=0).tolist() == [1, 0, 1, 1] and not block.covariates[:, -2:].any()


def test_an_individuals_choices_share_its_coefficients_across_menus_and_nothing_else():
    data = forms.choices(5, 4)
    data = data[(data.task < 2) | (data.alternative != "z")]
    with pytest.raises(InputError, match=r"more than once.*model.task"):
        Problem({"model": MODEL}, data)
    job = {"model": MODEL | {"task": "task"}, "test": {"draws": 19, "statistic": "both"}}
    blocks = Problem(job, data).tester.blocks
    units = np.concatenate([np.tile(cached.block.units, 2) + np.repeat([0, 5], cached.size) for cached in blocks])
    shocks = np.vstack([cached.shocks(Purpose.DRAW, range(2))[:, :2] for cached in blocks])
    assert len(blocks) == 2 and len(set(shocks[:, 0])) == 10 and len(set(shocks[:, 1])) == 40
    assert all(len(set(shocks[units == unit, 0])) == 1 for unit in range(10))
    shuffled = raysearch.test(job, data=data.sample(frac=1, random_state=0))
    assert (shuffled.statistic, shuffled.p_value) == (
        (found := raysearch.test(job, data=data)).statistic,
        found.p_value,
    )


@pytest.mark.parametrize("options", [{}, {"outside_option": True, "alternatives": list("yxz"), "constants": True}])
@pytest.mark.parametrize("chosen", ["pick", "took_{alternative}"])
def test_a_row_a_choice_is_read_as_a_row_for_each_alternative_is(chosen, options):
    long_job = {"model": MODEL | {"task": "task"} | options}
    job = {"model": long_job["model"] | {"attributes": ["price_{alternative}"], "chosen": chosen}}
    long = raysearch.simulate(long_job, data=forms.choices(20, 2))
    wide = raysearch.simulate(job, data=forms.wide_choices(forms.choices(20, 2)).drop(columns="pick"))
    (expected,), (found,) = Problem(long_job, long).blocks, Problem(job, wide).blocks
    assert (found.name, found.outcome_names) == (expected.name, expected.outcome_names)
    assert found.outcomes.sum(axis=0).all()
    for field in ("covariates", "outcomes", "units"):
        assert np.array_equal(getattr(found, field), getattr(expected, field))


def test_constants_are_the_dummies_of_a_categorical_alternative():
    data, dummies = forms.choices(10), {"attributes": ["price", "alternative"]}
    expected = Problem({"model": MODEL | dummies, "categorical": {"alternative": "y"}}, data)
    found = Problem({"model": MODEL | {"alternatives": list("yxz"), "constants": True}}, data)
    assert list(found.model.parameters) == list(expected.model.parameters)
    assert np.array_equal(found.blocks[0].covariates, expected.blocks[0].covariates)


def test_extreme_value_shocks_give_the_logit_to_those_who_see_everything():
    model = {"name": "consideration", "attributes": ["price"], "shock_law": "extreme_value", "kappa": 3}
    data = forms.choices(20_000).assign(price=np.tile([0.0, 1.0, 3.0], 20_000))
    shares = raysearch.simulate({"model": model}, {"price": -0.8}, data=data).groupby("alternative").chosen.mean()
    assert shares.tolist() == pytest.approx(softmax([0.0, -0.8, -2.4]), abs=0.01)
