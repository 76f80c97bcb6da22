"""The samples of the studies in this folder, and one model. Run this file for the wrong probit's best-fitting value."""

from pathlib import Path

import numpy as np
import pandas as pd

import raysearch
from raysearch.examples.data import simulate


def _as_probit(x, is_one, **more):
    return pd.DataFrame({"x": x, "lower": np.where(is_one, 0, np.nan), "upper": np.where(is_one, np.nan, 0), **more})


def wrong_probit(size, rng):
    """The index is curved, and the shock's spread grows with x."""
    x, shock = rng.standard_normal((2, size))
    return _as_probit(x, 0.2 + 0.8 * x - 0.3 * x**2 + np.exp(0.4 * x) * shock > 0)


def clustered(size, rng):
    """Half of the covariate's variance and 30% of the shock's are common to each of 50 clusters."""
    cluster = np.arange(size) % 50
    x, shock = (
        np.sqrt(share) * rng.standard_normal(50)[cluster] + np.sqrt(1 - share) * rng.standard_normal(size)
        for share in (0.5, 0.3)
    )
    return _as_probit(x, 0.2 + 0.5 * x + shock > 0, cluster=cluster)


def selected_on_outcomes(size, rng):
    """People whose outcome is 1 are sampled three times as often, and those with a positive x twice as often."""
    x, shock = rng.standard_normal((2, 8 * size))
    is_one = -0.3 + 0.5 * x + shock > 0
    chance = np.where(is_one, 1, 1 / 3) * np.where(x > 0, 1, 1 / 2)
    return _as_probit(x, is_one, weight=1 / chance)[rng.random(len(x)) < chance].head(size)


def airline(size, rng):
    """The markets of `raysearch init airline`."""
    return simulate("airline", size, int(rng.integers(2**62)))


def five_at_their_least(size, rng):
    """Each outcome is the least that `FiveBounds` allows at a level of 0, so the identified set is [-1, 0]."""
    return pd.DataFrame(rng.standard_normal((size, 5)), columns=FiveBounds.outcomes)


class FiveBounds(raysearch.Model):
    """Each of five outcomes exceeds a common level plus its own shock, by at most 1."""

    outcomes, shocks = ["a", "b", "c", "d", "e"], 5
    parameters = {"level": raysearch.Parameter()}

    def predict(self, theta, x, u):
        """A box."""
        return raysearch.Interval(theta["level"] + u, theta["level"] + u + 1)

    def features(self, theta, x, y):
        """The outcomes themselves."""
        return dict(zip(self.outcomes, y.T, strict=True))


if __name__ == "__main__":
    import tomllib

    study = tomllib.loads(Path(__file__).with_name("wrong_probit.toml").read_text())
    job = {key: study[key] for key in ("model", "parameters")}
    samples = (wrong_probit(100_000, np.random.default_rng(seed)) for seed in range(4))
    print(pd.DataFrame(raysearch.estimate(job, data=data, workers=1).theta for data in samples).agg(["mean", "sem"]))
