"""Where a likelihood exists, estimates and intervals must be those of a library that maximises it."""

from collections import defaultdict

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import ndtr

import raysearch
from tests.battery import scoring
from tests.battery.own import Threshold
from tests.helpers import forms
from tests.helpers.likelihoods import (
    BRACKETS_JOB,
    brackets_by_likelihood,
    probit_by_likelihood,
    probit_data,
    probit_job,
)


def assert_agrees(estimate, fitted, errors_apart=0.03, widths_apart=0.1):
    table = estimate.intervals()
    distances = (table.estimate.to_numpy() - np.asarray(fitted.params)) / np.asarray(fitted.bse)
    widths = (table.upper - table.lower).to_numpy() / (2 * 1.96 * np.asarray(fitted.bse))
    print(np.abs(distances).max(), widths.min(), widths.max())
    assert np.abs(distances).max() < errors_apart
    assert widths == pytest.approx(1, abs=widths_apart)


@pytest.mark.parametrize("seed", range(3))
def test_a_probit(seed):
    data = probit_data(2000, seed)
    estimate, fitted = raysearch.estimate(probit_job(), data=data), probit_by_likelihood(data)
    assert_agrees(estimate, fitted)
    assert (estimate.intervals().estimate_lower == estimate.intervals().estimate_upper).all()
    for score in (-2.2, -1.0, 0.5, 3.0):
        value = estimate.theta["b"] + score * fitted.bse["b"]
        assert np.log(estimate.p_value_of("b", value)) == pytest.approx(np.log(2 * ndtr(-abs(score))), rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_brackets_with_cut_points(seed):
    data = forms.bracket_data(1500, seed)
    assert_agrees(raysearch.estimate(BRACKETS_JOB, data=data), brackets_by_likelihood(data))


def test_clusters_widen_intervals_as_a_sandwich_does():
    data = probit_data(3000, 0, clusters=100)
    fitted = probit_by_likelihood(data, cov_type="cluster", cov_kwds={"groups": data.group})
    assert fitted.bse["constant"] > 1.8 * probit_by_likelihood(data).bse["constant"]
    estimate = raysearch.estimate(probit_job(estimate={"cluster": "group"}), data=data)
    assert_agrees(estimate, fitted, widths_apart=0.15)
    assert estimate.clusters == 100 and "100 clusters, by 'group'" in repr(estimate)


def test_whole_weights_give_the_estimates_of_repeated_rows():
    data = probit_data(1500, 0)
    data["weight"] = np.where(data.y, 1, 3)
    repeated = data.loc[data.index.repeat(data.weight)]
    fitted = probit_by_likelihood(repeated, cov_type="cluster", cov_kwds={"groups": repeated.index})
    assert_agrees(raysearch.estimate(probit_job(estimate={"weights": "weight"}), data=data), fitted)


def test_a_wrong_model_is_rejected_and_still_has_intervals():
    estimate = raysearch.estimate(probit_job(), data=probit_data(4000, 0, curvature=0.5))
    table = estimate.intervals()
    assert estimate.p_value <= 0.001 and abs(estimate.fit().miss.iloc[0]) > 5 and "× a" not in estimate.fit().index[-1]
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert "rejects the model" in estimate.warnings[0] and estimate.warnings[0] in repr(estimate)


@pytest.mark.parametrize(
    "name", ["binary, rare", "binary, units", "brackets, censored", "logit, menus", "logit, misfit", "growth, plain"]
)
def test_the_widths_are_those_of_the_likelihood_or_its_sandwich(name):
    rows = scoring.score(name, 1, 0, defaultdict(lambda: [0.0]))
    assert [row["over_likelihood"] for row in rows] == pytest.approx([1.0] * len(rows), abs=0.1)


class Exact(Threshold):
    def probabilities(self, theta, x):
        chance = ndtr(theta["constant"] + theta["x"] * x[:, 0] + theta["d"] * x[:, 1])
        return raysearch.Discrete([0, 1], np.eye(2)), np.column_stack([1 - chance, chance])


def test_a_users_complete_model_with_probabilities_gets_maximum_likelihood():
    data = probit_data(800, 0).rename(columns={"a": "x"})
    estimate = raysearch.estimate({"model": Exact()}, data=data)
    assert_agrees(estimate, sm.Probit(data.y + 0.0, sm.add_constant(data[["x", "d"]])).fit(disp=False))
    assert estimate.estimand["criterion"] == "likelihood" and "maximum likelihood" in estimate.to_latex()
    assert raysearch.estimate({"model": Threshold()}, data=data).estimand["criterion"] == "distance"


@pytest.mark.parametrize("number", [2, 3, 4])
def test_a_spread_whose_best_fit_is_near_0_reaches_0_and_is_not_pinned_there(number):
    """At 0 its scores vanish, which must not be taken for precision."""
    rows = scoring.score("logit, no spread", 1, number, defaultdict(lambda: [0.0]))
    (spread,) = [row for row in rows if row["parameter"] == "sd_price"]
    assert spread["lower"] == 0 and spread["upper"] > 0.2
