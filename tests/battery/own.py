"""Designs for models as users write them: with `predict` alone, or as inequalities."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

import raysearch
from raysearch import Parameter
from tests.battery.design import BEST_FIT, Design, any_size, identified_ends, signed, truths


class Threshold(raysearch.Model):
    outcomes, covariates = ("y",), ("x", "d")
    parameters = dict.fromkeys(("constant", "x", "d"), Parameter())

    def predict(self, theta, x, u):
        is_one = theta["constant"] + theta["x"] * x[:, 0] + theta["d"] * x[:, 1] + u[:, 0] > 0
        return raysearch.Discrete([0, 1], np.column_stack([~is_one, is_one]))


def threshold(rng, twist):
    """A probit."""
    truth = {"constant": signed(rng, 0, 0.5), "x": signed(rng, 0.3, 0.8), "d": signed(rng, 0, 0.5)}
    size, unit = any_size(rng, 2000), 10.0 ** signed(rng, 5, 10) if twist == "units" else 1.0
    if twist == "rare":
        size, truth["constant"], truth["d"] = 1000, -2.1, abs(truth["d"])

    def draw(size, rng):
        x, d, shock = rng.standard_normal(size), 1.0 * (rng.random(size) < 0.4), rng.standard_normal(size)
        value = truth["constant"] + truth["x"] * x + truth["d"] * d + shock - 0.2 * x**2 * (twist == "misfit")
        return pd.DataFrame({"x": unit * x, "d": d, "y": 1 * (value > 0)})

    def log_likelihood(values, data):
        return log_ndtr((2 * data.y - 1) * (values[0] + values[1] * data.x + values[2] * data.d)).to_numpy()

    if twist == "misfit":
        return Design({"model": Threshold()}, size, draw, BEST_FIT, 2, is_wrong=True)
    return Design({"model": Threshold()}, size, draw, truths(truth | {"x": truth["x"] / unit}), 1, log_likelihood)


class Growth(raysearch.Model):
    outcomes, covariates = ("y",), ("x",)

    def __init__(self):
        self.parameters = {"constant": Parameter(), "x": Parameter(), "sigma": Parameter(1.0, 1e-6)}

    def predict(self, theta, x, u):
        return raysearch.Finite(np.exp(theta["constant"] + theta["x"] * x + theta["sigma"] * u))


def growth(rng, twist):
    """A lognormal regression, which begins far from its truth."""
    truth = {"constant": rng.uniform(2, 6), "x": signed(rng, 0.2, 0.6), "sigma": rng.uniform(0.2, 0.6)}

    def draw(size, rng):
        x, shock = rng.standard_normal((2, size))
        return pd.DataFrame({"x": x, "y": np.exp(truth["constant"] + truth["x"] * x + truth["sigma"] * shock)})

    def log_likelihood(values, data):
        residuals = (np.log(data.y) - values[0] - values[1] * data.x).to_numpy() / values[2]
        return -(residuals**2) / 2 - np.log(values[2])

    return Design({"model": Growth()}, any_size(rng, 1000), draw, truths(truth), 2, log_likelihood)


class Understated(raysearch.Model):
    outcomes, covariates = ("visits",), ("insured", "age")
    parameters = dict.fromkeys(("constant", "insured", "age"), Parameter())

    def predict(self, theta, x, u):
        need = theta["constant"] + theta["insured"] * x[:, 0] + theta["age"] * x[:, 1] + u[:, 0]
        visits = np.clip(np.floor(need), 0, 3)[:, None]
        return raysearch.Discrete(np.arange(4), (visits == np.arange(4)) | (visits == np.arange(1, 5)))


def understated(rng, twist):
    """A count that may be understated by one. Under `hostile`, all the insured do so, and nobody else."""
    truth = {"constant": rng.uniform(1, 1.6), "insured": rng.uniform(0.2, 0.6), "age": rng.uniform(0.1, 0.4)}
    cells = np.array(list(itertools.product([0, 1], [0, 1, 2])))
    rates = 1.0 * cells[:, 0] if twist == "hostile" else np.full(6, rng.uniform(0.2, 0.8))

    def at_most(values):
        """In each cell, the chances of at most 0, 1, 2 and 3 true visits."""
        return ndtr(np.array([1, 2, 3, np.inf]) - values[0] - cells @ values[1:, None])

    true = at_most(np.array(list(truth.values())))
    stated = true[:, :3] + rates[:, None] * np.diff(true)

    def slack(values):
        return np.append(stated - at_most(values)[:, :3], at_most(values)[:, 1:] - stated)

    def draw(size, rng):
        cell = rng.integers(6, size=size)
        visits = (rng.random((size, 1)) > stated[cell]).sum(axis=1)
        return pd.DataFrame({"insured": cells[cell, 0], "age": cells[cell, 1], "visits": visits})

    return Design({"model": Understated()}, any_size(rng), draw, identified_ends(truth, slack), 2)


class Shaded(raysearch.Model):
    outcomes, covariates = ("y",), ("d",)
    parameters = dict.fromkeys(("constant", "d"), Parameter())

    def __init__(self, most):
        self.most = most

    def predict(self, theta, x, u):
        value = theta["constant"] + theta["d"] * x[:, 0] + u[:, 0]
        return raysearch.Interval(value - self.most, value)


def shaded(rng, twist):
    """A value less an unknown amount, which under `hostile` is nothing, and otherwise a third of its limit."""
    constant, jump, most = signed(rng, 0, 3), signed(rng, 0, 1), rng.uniform(0.3, 2.0)
    shading = 0.0 if twist == "hostile" else most / 3

    def draw(size, rng):
        d = 1.0 * (rng.random(size) < 0.5)
        return pd.DataFrame({"d": d, "y": constant + jump * d + rng.standard_normal(size) - shading})

    covers = {"constant": [constant - shading, constant - shading + most], "d": [jump - most, jump + most]}
    return Design({"model": Shaded(most)}, any_size(rng, 2000), draw, covers, 2)


class Bounds(raysearch.Inequalities):
    parameters = dict.fromkeys(("level",), Parameter())

    def inequalities(self, theta, data):
        signs = {name: 1 if name.startswith("low") else -1 for name in data if name != "cluster"}
        return {name: sign * (theta["level"] - data[name].to_numpy()) for name, sign in signs.items()}


def bounds(rng, twist):
    """Several inequalities bind at each end, or under `point` all at one value."""
    count, gap = int(rng.integers(3, 9)), 0.0 if twist == "point" else rng.uniform(0.3, 2.0)
    correlation, clusters = rng.uniform(0, 0.5), 50

    def draw(size, rng):
        values = correlation**0.5 * rng.standard_normal((size, 1))
        values = values + (1 - correlation) ** 0.5 * rng.standard_normal((size, 2 * count))
        cluster = rng.integers(clusters, size=size)
        if twist == "clusters":
            values += 0.4 * rng.standard_normal((clusters, 2 * count))[cluster]
        names = [f"{side}{number}" for side in ("low", "high") for number in range(count)]
        return pd.DataFrame(values + np.repeat([0, gap], count), columns=names).assign(cluster=cluster)

    job = {"model": Bounds()} | ({"estimate": {"cluster": "cluster"}} if twist == "clusters" else {})
    return Design(job, any_size(rng, 2000), draw, {"level": [0.0, gap]})


class Instrumented(raysearch.Inequalities):
    parameters = dict.fromkeys(("constant", "x"), Parameter())

    def equalities(self, theta, data):
        residual = data["y"].to_numpy() - theta["constant"] - theta["x"] * data["x"].to_numpy()
        return {"1": residual} | {name: residual * data[name].to_numpy() for name in ("z1", "z2", "z3")}


def instrumented(rng, twist):
    """A regression with three instruments, which under `weak` have a first-stage F of about 2 to 5."""
    truth, size = {"constant": signed(rng, 0, 1), "x": signed(rng, 0, 1)}, any_size(rng, 2000)
    strength = np.sqrt(rng.uniform(1, 4) / size) if twist == "weak" else 0.4

    def draw(size, rng):
        z, (first, second) = rng.standard_normal((size, 3)), rng.standard_normal((2, size))
        x = strength * z.sum(axis=1) + first
        y = truth["constant"] + truth["x"] * x + 0.5 * first + 0.75**0.5 * second
        return pd.DataFrame(z, columns=["z1", "z2", "z3"]).assign(x=x, y=y)

    return Design({"model": Instrumented()}, size, draw, truths(truth))
