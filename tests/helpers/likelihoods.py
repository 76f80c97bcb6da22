"""Models that have a likelihood, as jobs and as statsmodels fits them."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import ndtr
from statsmodels.base.model import GenericLikelihoodModel

from tests.helpers import forms

BRACKETS_JOB = {"model": {"name": "bracket", "covariates": ["a", "b"], "cut_points": forms.CUTS}}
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


class Brackets(GenericLikelihoodModel):
    def loglikeobs(self, params):
        ends = (self.endog - (self.exog @ params[:-1])[:, None]) / params[-1]
        return np.log(np.diff(ndtr(ends), axis=1)[:, 0])


def brackets_by_likelihood(data):
    model = Brackets(data[["lower", "upper"]].to_numpy(), sm.add_constant(data[["a", "b"]]), extra_params_names=["s"])
    return model.fit(list(forms.BRACKET_TRUTH.values()), method="bfgs", disp=False)
