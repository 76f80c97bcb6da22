"""Models as a user would write them, for jobs that name them as tests/helpers/own_models.py:Class."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raysearch import Discrete, Finite, Interval, Model, Parameter


def own_job(name, test=None, search=None, parameters=None, **options):
    return {
        "model": {"name": f"{Path(__file__)}:{name}", **options},
        "test": {"statistic": "transport", "draws": 39} | (test or {}),
        "search": search or {},
        "parameters": parameters or {},
    }


def line_data(size=40, a=0.0, b=1.0, sigma=1.0, seed=0):
    x, noise = np.random.default_rng(seed).standard_normal((2, size))
    return pd.DataFrame({"x": x, "y": a + b * x + sigma * noise})


class Line(Model):
    """y = a + b·x + sigma·u, give or take `slack`. It gives NaN above `nan_above`, and crashes while a file exists."""

    outcomes, covariates = ("y",), ("x",)

    def __init__(self, sigma=1.0, slack=0.0, nan_above=np.inf, most_sum=np.inf, broken_by="", broken_above=-np.inf):
        self.parameters = {"a": Parameter(0.0), "b": Parameter(1.0)}
        self.sigma, self.slack, self.nan_above, self.most_sum = sigma, slack, nan_above, most_sum
        self.broken_by, self.broken_above = broken_by, broken_above

    def constraints(self, theta):
        return {"a + b is limited": self.most_sum - theta["a"] - theta["b"]} if self.most_sum < np.inf else {}

    def mean(self, theta, x):
        if theta["a"] > self.broken_above and os.path.exists(self.broken_by):
            raise RuntimeError("the licence server is away")
        return (np.nan if theta["a"] > self.nan_above else theta["a"]) + theta["b"] * x[:, 0]

    def predict(self, theta, x, u):
        y = self.mean(theta, x) + self.sigma * u[:, 0]
        return Interval(y - self.slack, y + self.slack)


class Twofold(Line):
    """One time in ten, there is a second equilibrium that is higher by `slack`."""

    shocks = 2

    def predict(self, theta, x, u):
        y = self.mean(theta, x) + self.sigma * u[:, 0]
        return Finite(np.column_stack([y, y + self.slack]), np.column_stack([np.isfinite(y), u[:, 1] > 1.28]))


def observed_mean(theta, simulation):
    """A quantity that reads the outcomes."""
    return theta["a"] + theta["b"] * simulation.blocks[0].outcomes.mean()


class BinaryInstrument(Model):
    """Chesher's (2010) model: y = 1 if u > p_x, where u is uniform and independent of z, and x may depend on u."""

    outcomes, covariates, shock_distribution = ("y", "x"), ("z",), "uniform"
    support = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])

    def __init__(self):
        self.parameters = {"p0": Parameter(0.3, 0, 1), "p1": Parameter(0.6, 0, 1)}

    def sets(self, at_0, at_1):
        return Discrete(self.support, np.column_stack([~at_0, at_0, ~at_1, at_1]))

    def predict(self, theta, x, u):
        return self.sets(u[:, 0] > theta["p0"], u[:, 0] > theta["p1"])

    def probabilities(self, theta, x):
        p0, p1 = theta["p0"], theta["p1"]
        chances = [min(p0, p1), max(p1 - p0, 0), max(p0 - p1, 0), 1 - max(p0, p1)]
        return self.sets(*np.array([[0, 1, 0, 1], [0, 0, 1, 1]], dtype=bool)), np.tile(chances, (len(x), 1))


def binary_instrument_data(size, seed=0):
    z, u, noise = np.arange(size) % 3, *np.random.default_rng(seed).standard_normal((2, size))
    x = 0.9 * (z - 1) + 0.5 * u + noise > 0
    return pd.DataFrame({"z": z, "x": x + 0, "y": (ndtr(u) > np.where(x, 0.6, 0.3)) + 0})


class Heavy(Line):
    """Cauchy shocks, and a second equilibrium that is higher by `slack`."""

    shock_distribution = "uniform"

    def predict(self, theta, x, u):
        y = self.mean(theta, x) + np.tan(np.pi * (u[:, 0] - 0.5))
        return Finite(np.column_stack([y, y + self.slack]))


class Awkward(Heavy):
    """Its own features have heavy tails, or are rare, constant, collinear, or more than the observations."""

    def features(self, theta, x, y):
        residual = y[:, 0] - self.mean(theta, x)
        features = {"level": residual, "twice": 2 * residual, "cube": residual**3, "rare": residual > 500}
        features |= {"constant": np.full(len(y), 0.1), "zero": np.zeros(len(y)), "covariate": 1e6 * x[:, 0]}
        return features | {f"above {step:.2f}": residual > step for step in np.linspace(-3, 3, 25)}


class Rare(Line):
    """An event of about one in 500, which may go unrecorded."""

    def predict(self, theta, x, u):
        happens = self.mean(theta, x) / 5 + u[:, 0] > 2.9
        return Discrete([0.0, 1.0], np.column_stack([~happens | (u[:, 0] < 3.1), happens]))


class Blind(Line):
    """Its one feature sees the mean, and nothing of the spread."""

    def features(self, theta, x, y):
        return {"sign": y[:, 0] > self.mean(theta, x)}

    def instruments(self, x):
        return {}


class Namesake(Line):
    """It uses names of the optional methods for purposes of its own."""

    features, instruments, guess = ("x",), ("z",), 0.5


class Ceiling(Line):
    """Nothing bounds its outcome below, unless it is given a `floor`."""

    def __init__(self, floor=-np.inf):
        super().__init__()
        self.floor = floor

    def predict(self, theta, x, u):
        value = self.mean(theta, x) + u[:, 0]
        return Interval(np.minimum(self.floor, value), value)


class Bracketed(Model):
    """Any bracket that holds a + b·x + sigma·u may be reported, with ±1e12 for an open end."""

    outcomes, covariates = ("lower", "upper"), ("x",)

    def __init__(self):
        self.parameters = {"constant": Parameter(0.0), "x": Parameter(0.0), "sigma": Parameter(1.0, 1e-6)}

    def value(self, theta, x, u):
        return theta["constant"] + theta["x"] * x[:, 0] + theta["sigma"] * u[:, 0]

    def predict(self, theta, x, u):
        value = self.value(theta, x, u)
        return Interval(
            np.column_stack([np.minimum(-1e12, value), value]), np.column_stack([value, np.maximum(1e12, value)])
        )


class Contaminated(Bracketed):
    """The value is seen, except that three in ten observations may be anything."""

    outcomes, shocks = ("y",), 2

    def predict(self, theta, x, u):
        value, is_clean = self.value(theta, x, u), u[:, 1] > -0.524
        return Interval(np.where(is_clean, value, -1e12), np.where(is_clean, value, 1e12))


class Tenths(Line):
    """An ordered probit whose outcome is a share in tenths. Its 0.3 is 0.30000000000000004."""

    def __init__(self, kind="Discrete"):
        super().__init__()
        self.kind = kind

    def predict(self, theta, x, u):
        support, step = np.linspace(0, 1, 11), np.clip(np.round(5 + 2 * (self.mean(theta, x) + u[:, 0])), 0, 10)
        allowed = step[:, None] == np.arange(11)
        return Discrete(support, allowed) if self.kind == "Discrete" else Finite(np.tile(support, (len(x), 1)), allowed)


class ComparedTenths(Tenths):
    def features(self, theta, x, y):
        return {f"above {step / 10}": y[:, 0] > step / 10 for step in range(10)}


class AtLeast(Line):
    """The outcome is from the value up to a cap. Its second feature is 1 only within `band`."""

    def __init__(self, cap, band):
        super().__init__()
        self.cap, self.band = cap, band

    def predict(self, theta, x, u):
        value = self.mean(theta, x) + u[:, 0]
        return Interval(value, np.maximum(self.cap, value))

    def features(self, theta, x, y):
        residual = y[:, 0] - self.mean(theta, x)
        return {"residual": residual, "in the band": (self.band[0] < residual) & (residual < self.band[1])}
