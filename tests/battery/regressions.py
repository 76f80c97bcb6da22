"""Designs for the models `bracket` and `interval`."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, ndtr

from tests.battery.design import BEST_FIT, Design, any_size, identified_ends, signed, truths


def _covariates(size, rng):
    return rng.standard_normal(size), 1.0 * (rng.random(size) < 0.4)


def _bracketed(value, cuts):
    edges, place = np.array([-np.inf, *cuts, np.inf]), np.searchsorted(cuts, value)
    return {"lower": edges[place], "upper": edges[place + 1]}


def binary(rng, twist):
    """A probit or a logit."""
    size = any_size(rng)
    constant, slope, jump = signed(rng, 0, 0.5), signed(rng, 0.2, 0.8), signed(rng, 0, 0.5)
    is_logit = twist == "logit"
    unit, origin = (10.0 ** signed(rng, 5, 10), 10 ** rng.uniform(1, 3)) if twist == "units" else (1.0, 0.0)
    if twist == "rare":
        size, constant, slope, jump = int(rng.choice([500, 1000])), rng.uniform(-2.3, -2.0), 0.5, abs(jump)
    clusters = int(rng.choice([30, 50, 100]))
    size = max(size, 500) if twist == "clusters" else size

    def draw(size, rng):
        drawn = size * (8 if twist == "weights" else 1)
        x, d = _covariates(drawn, rng)
        shock = rng.logistic(size=drawn) if is_logit else rng.standard_normal(drawn)
        cluster = rng.integers(clusters, size=drawn)
        if twist == "clusters":
            x = 0.7 * x + 0.7 * rng.standard_normal(clusters)[cluster]
            shock = 0.7**0.5 * shock + 0.3**0.5 * rng.standard_normal(clusters)[cluster]
        if twist == "misfit":
            shock = np.exp(0.4 * x) * shock - 0.3 * x**2
        value = constant + slope * x + jump * d + shock
        data = pd.DataFrame({"x": unit * (x + origin), "d": d, "cluster": cluster, **_bracketed(value, [0.0])})
        if twist == "weights":
            chance = np.where(value > 0, 1, 1 / 3) * np.where(x > 0, 1, 1 / 2)
            data = data.assign(weight=1 / chance)[rng.random(drawn) < chance].head(size)
        return data

    def log_likelihood(values, data):
        index = np.where(data.lower == 0, 1, -1) * (values[0] + values[1] * data.x + values[2] * data.d).to_numpy()
        return np.log(expit(index)) if is_logit else log_ndtr(index)

    model = {"name": "bracket", "covariates": ["x", "d"], "cut_points": [0.0]}
    job = {"model": model | {"shock_law": "logistic" if is_logit else "normal"}, "parameters": {"sigma": {"fixed": 1}}}
    job |= {"clusters": {"estimate": {"cluster": "cluster"}}, "weights": {"estimate": {"weights": "weight"}}}.get(
        twist, {}
    )
    covers = truths({"constant": constant - slope * origin, "x": slope / unit, "d": jump})
    is_wrong = twist == "misfit"
    return Design(job, size, draw, BEST_FIT if is_wrong else covers, log_likelihood=log_likelihood, is_wrong=is_wrong)


def brackets(rng, twist):
    """Fixed brackets, or a value that is exact between two codes."""
    truth = {"constant": signed(rng, 0, 0.5), "x": signed(rng, 0.2, 0.8), "d": signed(rng, 0, 0.5)}
    truth["sigma"] = rng.uniform(0.5, 1.5)
    cuts = np.sort(rng.uniform(-0.2, 0.2, 4) + np.array([-1.2, -0.4, 0.4, 1.2])).round(2).tolist()
    is_censored = twist in ("censored", "misfit")

    def draw(size, rng):
        x, d = _covariates(size, rng)
        if twist == "collinear":
            d = x + 0.05 * rng.standard_normal(size)
        shock = rng.standard_t(8, size) * (1 + 0.5 * d) if twist == "misfit" else rng.standard_normal(size)
        value = truth["constant"] + truth["x"] * x + truth["d"] * d + truth["sigma"] * shock
        ends = _bracketed(value, cuts)
        if is_censored:
            ends = {"lower": np.where(value > cuts[1], value, -np.inf), "upper": np.maximum(value, cuts[1])}
        return pd.DataFrame({"x": x, "d": d, **ends})

    def log_likelihood(values, data):
        mean = (values[0] + values[1] * data.x + values[2] * data.d).to_numpy()
        lower, upper = ((data[end].to_numpy() - mean) / values[3] for end in ("lower", "upper"))
        density = np.exp(-(upper**2) / 2) / values[3]
        return np.log(np.where(lower == upper, density, ndtr(upper) - ndtr(lower)))

    model = {"name": "bracket", "covariates": ["x", "d"]} | (
        {"bottom_code": cuts[1]} if is_censored else {"cut_points": cuts}
    )
    is_wrong = twist == "misfit"
    covers = BEST_FIT if is_wrong else truths(truth)
    return Design({"model": model}, any_size(rng), draw, covers, log_likelihood=log_likelihood, is_wrong=is_wrong)


def refusals(rng, twist):
    """Fixed brackets that some people decline to give. Under `hostile`, only those in the top bracket do."""
    truth = {"constant": signed(rng, 0, 0.3), "d": signed(rng, 0.2, 0.6), "sigma": rng.uniform(0.7, 1.3)}
    cuts = [-0.8, 0.0, 0.8]
    declining = np.array([0, 0, 0, rng.uniform(0.3, 0.6)]) if twist == "hostile" else np.full(4, rng.uniform(0.1, 0.3))

    def draw(size, rng):
        d = _covariates(size, rng)[1]
        value = truth["constant"] + truth["d"] * d + truth["sigma"] * rng.standard_normal(size)
        declines = rng.random(size) < declining[np.searchsorted(cuts, value)]
        ends = _bracketed(value, cuts)
        return pd.DataFrame({"d": d, "lower": np.where(declines, -np.inf, ends["lower"])}).assign(
            upper=np.where(declines, np.inf, ends["upper"])
        )

    def chances(values):
        edges = np.array([-np.inf, *cuts, np.inf])
        return np.diff(ndtr((edges - values[0] - values[1] * np.array([[0], [1]])) / values[2]))

    answered = chances(list(truth.values())) * (1 - declining)
    covers = identified_ends(truth, lambda values: (chances(values) - answered).ravel(), {"sigma": (0.05, None)})
    model = {"name": "bracket", "covariates": ["d"], "cut_points": cuts, "nonresponse": True}
    return Design({"model": model}, any_size(rng), draw, covers, cost=1)


def any_bracket(rng, twist):
    """People choose their own brackets. Under `hostile`, the value is always at the bottom of its bracket."""
    truth = {"constant": signed(rng, 0, 1), "x": signed(rng, 0.2, 0.8), "sigma": rng.uniform(0.5, 1.5)}
    width = rng.uniform(0.3, 1.0)

    def draw(size, rng):
        x = rng.standard_normal(size)
        value = truth["constant"] + truth["x"] * x + truth["sigma"] * rng.standard_normal(size)
        widths = width * (rng.random(size) < 0.5)
        lower = value - widths * (0.0 if twist == "hostile" else rng.random(size))
        return pd.DataFrame({"x": x, "lower": lower, "upper": lower + widths})

    return Design({"model": {"name": "bracket", "covariates": ["x"]}}, any_size(rng, 500), draw, truths(truth), cost=5)


def interval(rng, twist):
    """A covariate that is known to an interval. Under `hostile` it is at the end that flattens the slope most."""
    truth = {"constant": signed(rng, 0, 1), "slope": signed(rng, 0.5, 1.5), "sigma": rng.uniform(0.5, 1.5)}
    width = rng.uniform(0.2, 1.0)

    def draw(size, rng):
        lower = rng.standard_normal(size)
        share = (lower < 0) if twist == "hostile" else rng.random(size)
        y = truth["constant"] + truth["slope"] * (lower + width * share) + truth["sigma"] * rng.standard_normal(size)
        return pd.DataFrame({"y": y, "lower": lower, "upper": lower + width})

    return Design({"model": {"name": "interval"}}, any_size(rng, 1000), draw, truths(truth), cost=3)
