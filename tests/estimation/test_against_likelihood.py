"""Where a likelihood exists, estimates and intervals must be those of a library that maximises it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtr
from statsmodels.base.model import GenericLikelihoodModel

import raysearch
from tests import forms

SLOPES = {"a": 0.5, "b": -0.3, "c": 0.2, "d": 0.4}


def probit_data(size, seed, curvature=0.0, clusters=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((size, len(SLOPES))), columns=list(SLOPES))
    data["d"], shock = (data.d > 0).astype(float), rng.standard_normal(size)
    if clusters:
        data["group"] = rng.integers(clusters, size=size)
        data["a"] = (data.a + rng.standard_normal(clusters)[data.group]) / 2**0.5
        shock = (shock + rng.standard_normal(clusters)[data.group]) / 2**0.5
    data["y"] = 0.2 + data[list(SLOPES)] @ pd.Series(SLOPES) + curvature * data.a**2 + shock > 0
    return data.assign(lower=np.where(data.y, 0, np.nan), upper=np.where(data.y, np.nan, 0))


def probit_job(**sections):
    model = {"name": "bracket", "covariates": list(SLOPES), "cut_points": [0]}
    return {"model": model, "parameters": {"sigma": {"fixed": 1}}, **sections}


def probit_by_likelihood(data, **options):
    regressors = sm.add_constant(data[list(SLOPES)]).rename(columns={"const": "constant"})
    return sm.Probit(data.y.astype(float), regressors).fit(disp=False, **options)


def assert_agrees(estimate, fitted, errors_apart=1 / 3, widths_apart=0.1):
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


class Brackets(GenericLikelihoodModel):
    def loglikeobs(self, params):
        ends = (self.endog - (self.exog @ params[:-1])[:, None]) / params[-1]
        return np.log(np.diff(ndtr(ends), axis=1)[:, 0])


@pytest.mark.parametrize("seed", range(3))
def test_brackets_with_cut_points(seed):
    data = forms.bracket_data(1500, seed)
    model = Brackets(data[["lower", "upper"]].to_numpy(), sm.add_constant(data[["a", "b"]]), extra_params_names=["s"])
    fitted = model.fit(list(forms.BRACKET_TRUTH.values()), method="bfgs", disp=False)
    job = {"model": {"name": "bracket", "covariates": ["a", "b"], "cut_points": forms.CUTS}}
    assert_agrees(raysearch.estimate(job, data=data), fitted)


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
