import numpy as np
import pytest
from scipy.stats import norm

import raysearch
from raysearch import InputError, ModelError, Simulation
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.jobs import example_job, example_problem, simulate
from tests.helpers.own_models import line_data, own_job


def test_elasticities_are_those_of_the_demand_system_and_markups_those_of_its_prices():
    quantities = {"e": "median_elasticity", "m": "median_markup", "r": {"function": "median_markup", "relative": True}}
    problem, data = example_problem("airline", 60, quantities=quantities), simulate("airline", 60).query("entered == 1")
    nesting, slope, elasticities = 0.3, -1.5 / 100, []

    def shares(utility):
        within = np.exp(utility / (1 - nesting))
        return within / within.sum() / (1 + within.sum() ** (nesting - 1))

    for _, market in data.groupby("market"):
        share = (market.passengers / market["size"]).to_numpy()
        utility = np.log(share / (1 - share.sum())) - nesting * np.log(share / share.sum())
        assert shares(utility) == pytest.approx(share)
        for firm, change in enumerate(np.diag(1e-7 * slope * market.price)):
            elasticities.append((shares(utility + change)[firm] / share[firm] - 1) / 1e-7)
    expected = np.median([elasticities, -data.price / elasticities, -1 / np.array(elasticities)], axis=1)
    assert np.array(list(problem.try_quantities().bounds.values())) == pytest.approx(
        np.outer(expected, [1, 1]), rel=1e-5
    )


@pytest.mark.parametrize("players", ["AB", "ABC"], ids=["exact", "simulated"])
def test_without_rival_effects_the_change_in_entry_is_a_probits(players):
    data = forms.long_markets(100, list(players), 0.4)
    model = {"name": "entry", "players": list(players), "market": "market", "common": ["size", "presence"]}
    changes = {
        "all": {"covariate": "size", "by": 0.5},
        "last": {"covariate": f"presence of {players[-1]}", "between": [0, 1], "player": players[-1]},
        "other": {"covariate": "presence of A", "by": 1, "player": "B"},
    }
    quantities = {name: {"function": "entry_change"} | own for name, own in changes.items()}
    job = forms.job_of(model, {"size": 0.8, "presence": 1.0}, quantities=quantities)
    found = Problem(job, data).try_quantities().bounds
    index, last = 0.8 * data["size"] + data.presence, 0.8 * data["size"][data.firm == players[-1]]
    expected = [np.mean(norm.cdf(index + 0.4) - norm.cdf(index)), np.mean(norm.cdf(last + 1) - norm.cdf(last)), 0.0]
    assert np.array(list(found.values())) == pytest.approx(np.outer(expected, [1, 1]), abs=0.004)


def test_exact_bounds_over_selections_agree_with_simulated_ones():
    problem = example_problem("entry", 200)
    simulation, theta = Simulation(problem.model, problem.blocks, 0), problem.theta()
    exact = simulation.mean(theta, lambda x, y: y[:, 0] * x[:, 1], {"hub_A": 0.0})
    ((x, sets),) = simulation.sets(theta, {"hub_A": 0.0})
    simulated = [
        (pick.reduceat(sets.outcomes[:, 0], sets.starts[:-1]) * x[:, 1]).mean() for pick in (np.minimum, np.maximum)
    ]
    assert exact == pytest.approx(simulated, abs=0.004) and exact[1] - exact[0] > 0.02 and not x[:, 0].any()


@pytest.mark.parametrize(("name", "covariate"), [("airline", "hub"), ("consideration", "cover")])
def test_a_change_reaches_the_covariate_of_every_firm_or_alternative(name, covariate):
    data = simulate(name, 20)
    plain, raised = (Problem(example_job(name), own) for own in (data, data.assign(**{covariate: data[covariate] + 1})))
    changed = Simulation(plain.model, plain.blocks, 0).sets(plain.theta(), {covariate: lambda old: old + 1})
    for (x, _), (expected, _) in zip(
        changed, Simulation(raised.model, raised.blocks, 0).sets(plain.theta()), strict=True
    ):
        assert np.array_equal(x, expected)


FUNCTIONS = """
import random
def text(theta): return "one"
def crossed(theta): return 1, 0
def noisy(theta): return random.random()
def crashes(theta): return theta["c"]
def misnamed(theta, model): return 0
def elsewhere(theta, simulation): return simulation.mean(theta, lambda x, y: y, {"z": 1})
"""


@pytest.mark.parametrize(
    ("quantity", "error", "message"),
    [
        ("a / c", InputError, "names 'c', which is no parameter"),
        ("__import__('os').abort()", InputError, "A job holds no formulas"),
        ("median_markup", InputError, "this model has no quantity"),
        ({"ratio": ["a", "b"], "time": 2}, InputError, "unknown key 'quantities.q.time'. Did you mean 'times'"),
        ({}, InputError, "either ratio"),
        ("none.py:f", InputError, "There is no file .*Correct quantities.q"),
        ("own.py:txet", InputError, "Did you mean 'text'"),
        ("own.py:text", InputError, "Return a number"),
        ("own.py:crossed", InputError, "lower bound above its upper"),
        ("own.py:noisy", InputError, "randomness of its own"),
        ("own.py:crashes", ModelError, "(?s)crashes crashed at θ.*KeyError"),
        ("own.py:misnamed", InputError, "then a `simulation`"),
        ("own.py:elsewhere", InputError, "changes 'z', which is no covariate"),
    ],
)
def test_mistakes_show_in_a_check(tmp_path, monkeypatch, quantity, error, message):
    (tmp_path / "own.py").write_text(FUNCTIONS)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        raysearch.check(own_job("Line") | {"quantities": {"q": quantity}}, data=line_data())
