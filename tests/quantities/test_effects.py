"""Predictions, the fit, effects and thresholds, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtr, softmax
from scipy.stats import norm

import raysearch
from raysearch.problem import Problem
from raysearch.problem.effects import goodness_table, predictions
from tests.helpers import forms
from tests.helpers.at_theta import bounds
from tests.helpers.jobs import example_job, simulate

PROBIT = {"model": {"name": "bracket", "cut_points": [0.0], "covariates": ["age", "union"]}}
PROBIT["parameters"] = {"sigma": {"fixed": 1.0}}


@pytest.fixture(scope="module")
def probit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"age": rng.normal(size=1500), "union": rng.integers(2, size=1500)}, index=np.arange(1500)[::-1]
    )
    is_high = 0.7 * data.age - 0.5 * data.union + 0.2 + rng.normal(size=len(data)) > 0
    peer = sm.Probit(1 * is_high, sm.add_constant(data)).fit(disp=False)
    data = data.assign(lower=np.where(is_high, 0, np.nan), upper=np.where(is_high, np.nan, 0))
    return raysearch.estimate(PROBIT, data=data), peer, data


def test_a_probits_average_effects_are_statsmodels(probit):
    estimate, peer, _ = probit
    found, expected = estimate.effects().to_frame(), peer.get_margeff(dummy=True)
    assert list(found.index) == [("age", "bracket number"), ("union", "bracket number")]
    assert found.estimate.to_numpy() == pytest.approx(expected.margeff, abs=0.03 * expected.margeff_se.min())
    assert found[["lower", "upper"]].to_numpy() == pytest.approx(
        expected.conf_int(), abs=0.2 * expected.margeff_se.min()
    )


def test_a_probits_predictions_and_fit_are_statsmodels(probit):
    estimate, peer, data = probit
    found = estimate.predict()
    assert found.index.equals(data.index) and found["bracket number_lower"].equals(found["bracket number_upper"])
    assert found["bracket number_lower"].to_numpy() == pytest.approx(peer.predict(), abs=0.002)
    new = estimate.predict(pd.DataFrame({"age": [0.0], "union": [0]}, ["somebody"]))
    assert new.loc["somebody", "bracket number_upper"] == pytest.approx(ndtr(peer.params["const"]), abs=0.002)
    row = estimate.goodness().to_frame().loc["bracket 1"]
    assert row.observed == pytest.approx(data.lower.notna().mean()) and row.lower < row.observed < row.upper
    assert row.estimate == pytest.approx(peer.predict().mean(), abs=0.001)


@pytest.mark.parametrize("means", ["exact", "simulated"])
def test_an_effect_is_that_of_the_column_behind_the_terms(means):
    class Threshold(raysearch.Model):
        outcomes, covariates = ["y"], ["log(size)", "I(size**2)"]
        parameters = dict.fromkeys(covariates, raysearch.Parameter())

        def predict(self, theta, x, u):
            is_high = x @ [theta[name] for name in self.covariates] + u[:, 0] > 0
            return raysearch.Discrete([0, 1], np.column_stack([~is_high, is_high]))

    size = np.random.default_rng(0).lognormal(size=300)
    data = pd.DataFrame({"size": size, "y": 0, "lower": 0.0, "upper": np.nan})
    exact = PROBIT | {"model": PROBIT["model"] | {"covariates": Threshold.covariates}}
    job = exact if means == "exact" else {"model": Threshold()}
    (found,) = bounds(job, data, {"log(size)": 0.8, "I(size**2)": -0.02}, "effects").values()
    expected = np.mean(norm.pdf(0.8 * np.log(size) - 0.02 * size**2) * (0.8 / size - 0.04 * size))
    assert found == pytest.approx((expected, expected), rel=1e-4 if means == "exact" else 0.03)


@pytest.mark.parametrize("players", [["A", "B"], ["A", "B", "C"]])
def test_a_games_effects_hold_those_of_any_fixed_rule_and_little_more(players):
    model = {"name": "entry", "players": players, "common": ["size", "presence_{player}"], "constant": "common"}
    job = {"model": model | {"rival_effects": "common"}}
    theta = {"constant": 0.6, "size": 0.8, "presence": 0.5, "rival": -0.8}
    data = forms.wide_markets(200, players)
    found = bounds(job, data, theta, "effects", covariates=["size"])
    noise = 1e-9 if len(players) == 2 else 0.015  # a rule's shock changes the other draws
    for rule in ("first", "last", "uniform"):
        assumed = bounds(job | {"selection": rule}, data, theta, "effects", covariates=["size"])
        for keys, (lower, upper) in found.items():
            assert lower - noise <= assumed[keys][0] <= assumed[keys][1] <= upper + noise, keys
    lower, upper = found["size", "A" if len(players) == 2 else "entrants"]
    assert 0.1 < lower <= upper < lower + 0.08


def test_a_logits_shares_and_price_elasticities():
    rng = np.random.default_rng(0)
    prices = rng.lognormal(0, 0.4, (200, 3))
    data = pd.DataFrame(
        {"individual": np.arange(200).repeat(3), "alternative": [*"abc"] * 200, "price": prices.ravel()}
    )
    data["chosen"] = data.alternative == "a"
    job = {"model": {"name": "consideration", "attributes": ["price"], "kappa": "all", "shock_law": "extreme_value"}}
    shares = softmax(-2 * prices, axis=1)
    found = bounds(job, data, {"price": -2.0}, "effects", as_elasticities=True)
    own = -2 * np.mean(prices[:, 0] * shares[:, 0] * (1 - shares[:, 0])) / shares[:, 0].mean()
    cross = 2 * np.mean(prices[:, 0] * shares[:, 0] * shares[:, 1]) / shares[:, 1].mean()
    assert found["price of a", "a"] == pytest.approx((own, own), rel=1e-4)
    assert found["price of a", "b"] == pytest.approx((cross, cross), rel=1e-4)

    dearer = {"change": {"price": {"times": 1.5}}, "where": lambda rows: rows.alternative == "a"}
    expected = softmax(-2 * prices * [1.5, 1, 1], axis=1)[:, 1].mean()
    assert bounds(job, data, {"price": -2.0}, **dearer)["after", "b"] == pytest.approx((expected, expected))
    unseen = bounds({"model": job["model"] | {"kappa": 2}}, data, {"price": -2.0}, **dearer)["after", "b"]
    assert 0 < unseen[0] + 0.1 < expected < unseen[1] - 0.1 < 1


@pytest.mark.parametrize("term", ["log(people)", "people"])
def test_thresholds_are_bresnahan_and_reisss(term):
    data = pd.DataFrame({"people": np.geomspace(0.5, 20, 50), "income": np.linspace(0, 1, 50), "firms": 1})
    model = {"name": "entry", "players": 3, "number": "firms", "common": [term, "income"], "market_shock": "only"}
    theta = {"constant": -1.0, term: 0.9, "income": 0.4, "rival_1": -1.1, "rival_2": -0.5}
    needed = (1 - 0.4 * 0.5 + np.array([0, 1.1, 1.6])) / 0.9
    sizes = needed if term == "people" else np.exp(needed)
    expected = [*sizes, sizes[1] / 2 / sizes[0], sizes[2] / 3 / (sizes[1] / 2)]
    found = bounds({"model": model}, data, theta, "thresholds", size="people")
    assert [keys[0] for keys in found] == ["S1", "S2", "S3", "s2/s1", "s3/s2"]
    assert [lower for lower, _ in found.values()] == pytest.approx(expected, rel=1e-4)


def test_a_bracketed_covariates_effect_is_its_slope():
    job = example_job("interval")
    found = bounds(job, simulate("interval", 50), job["truth"], "effects")
    assert next(iter(found.values())) == pytest.approx((job["truth"]["slope"],) * 2)


@pytest.mark.parametrize("name", ["airline", "bracket", "carriers", "consideration", "custom", "entry", "stores"])
def test_every_examples_data_lie_near_its_predicted_ranges(name):
    job = example_job(name)
    problem = Problem(job, data := simulate(name, 600))
    theta = problem.theta({key: value for key, value in job["truth"].items() if key in problem.law.parameters})
    table = goodness_table(problem.states, problem.law)
    for member, row in zip(table.members, table.description()["rows"].values(), strict=True):
        lower, upper = member.bounds(problem.law, theta)
        room = 0.1 * max(abs(upper), 0.7)
        seen = np.array(row["observed"], dtype=float)
        assert not (seen[1] < lower - room or seen[0] > upper + room), member.name

    predicted = predictions(problem.states, problem.law, theta, None)
    assert predicted.index.equals(data.index) and not (predicted.iloc[:, ::2].to_numpy() > predicted.iloc[:, 1::2]).any(
        axis=None
    )
    assert all(lower <= upper for lower, upper in bounds(job, data, theta, "effects").values())
