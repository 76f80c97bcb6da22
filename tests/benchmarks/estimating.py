"""The cost of estimates, in this process."""

import os
import time

import numpy as np
import pandas as pd

import raysearch
from tests.battery.own import Understated, understated
from tests.benchmarks import carriers, panel, workload
from tests.helpers import forms


def _estimate(job, data):
    return workload.timed(lambda: raysearch.estimate(job, data=data, workers=1, progress=False))


def _from_starts(model, data, starts):
    tables = []
    for start in starts[: int(os.environ.get("STARTS", "3"))]:
        job = {"model": model, "parameters": forms.starting_at(start)}
        estimate, seconds = _estimate(job | {"report": os.environ.get("REPORT", "").split() or None}, data)
        print(f"{estimate}\n{seconds:.1f} CPU-seconds.\n", flush=True)
        tables.append(estimate.intervals()[["estimate", "lower", "upper"]])
    apart = pd.concat([(table - tables[0]).abs().max(axis=1) / (table.upper - table.lower) for table in tables])
    print(f"From {len(tables)} starts, the tables differ by at most {apart.max():.1%} of a width.")


def _airline():
    _from_starts(workload.MODEL, workload.panel(), [{}, panel.TRUTH, workload.INSIDE])


def _carriers():
    def alone(size, presence, rng):
        """The model lacks the curvature and the interaction, and adds up the rivals' effects."""
        shocks = rng.standard_normal(presence.shape) + 0.6 * rng.standard_normal(size.shape)
        return 0.8 + size + 2 * presence - 0.4 * presence**2 + 0.5 * size * presence + shocks

    def effect(_, rivals):
        return -0.9 * np.sqrt(len(rivals))

    data = forms.long_markets(2700, forms.CARRIERS, alone=alone, effect=effect)
    _from_starts(carriers.MODEL, data, [{}, carriers.TRUTH, {"constant": -1.0, "size": 2.0, "presence": 0.2}])


def two_players(last):
    """A job of 14 parameters, whose `last` covariate is of each player or of the market, and 2,000 markets."""
    rng = np.random.default_rng(0)
    job = {"model": {"name": "entry", "players": ["A", "B"], "common": ["size"], "covariates": [*"abc", last]}}
    truth = {f"{player}_{name}": rng.uniform(-0.5, 0.5) for player in "AB" for name in "abc"}
    truth |= {"size": 0.5, "A_distance": -0.6, "B_distance": -0.4, "A_rival": -0.8, "B_rival": -0.6}
    columns = ["size", *"abc", "distance", "distance_A", "distance_B"]
    covariates = pd.DataFrame(rng.standard_normal((2000, len(columns))), columns=columns)
    return job, raysearch.simulate(job, truth | {"correlation": 0.3}, data=covariates)


def _two_players():
    """With a covariate that moves one player's payoff alone, and without, which leaves the game hardly identified."""
    for last in ("distance_{player}", "distance"):
        estimate, seconds = _estimate(*two_players(last))
        print(f"Two players with {last}, {len(estimate.intervals())} parameters: {seconds:.1f} CPU-seconds.")


def _logit():
    rng, people, names = np.random.default_rng(0), 1000, list("abcde")
    price, quality = rng.standard_normal((2, people, len(names)))
    utility = 0.5 * quality - price + np.linspace(0, 1, len(names)) + rng.gumbel(size=price.shape)
    columns = {"price": price, "quality": quality, "chosen": 1 * (utility == utility.max(axis=1, keepdims=True))}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data = data.assign(individual=np.repeat(np.arange(people), len(names)), alternative=np.tile(names, people))
    model = {"name": "consideration", "attributes": ["price", "quality"], "alternatives": names, "constants": True}
    _, seconds = _estimate({"model": model | {"kappa": "all", "shock_law": "extreme_value"}}, data)
    print(f"A logit of five alternatives: {seconds:.1f} CPU-seconds.")


class _Timed(Understated):
    spent = 0.0  # on the class, since an estimate copies its model

    def predict(self, theta, x, u):
        began = time.process_time()
        sets = super().predict(theta, x, u)
        _Timed.spent += time.process_time() - began
        return sets


def _own():
    design = understated(np.random.default_rng(0), "plain")
    for size in (3000, 300_000):
        _Timed.spent = 0.0
        samples = [design.draw(size, np.random.default_rng(seed)) for seed in range(5)]
        seconds = [_estimate({"model": _Timed()}, data)[1] for data in samples]
        share = _Timed.spent / sum(seconds)
        print(f"{size:,} rows: {np.mean(seconds):.2f} CPU-seconds a sample, {share:.0%} of them in predict.")


def estimates():
    """MODELS, once the kernels are loaded. The last two are wrong, and are estimated from several STARTS.

    REPORT names the parameters of those two whose intervals are compared. By default, all.
    """
    _estimate(
        {"model": Understated()}, understated(np.random.default_rng(0), "plain").draw(200, np.random.default_rng(0))
    )
    models = {"logit": _logit, "own": _own, "two_players": _two_players, "carriers": _carriers, "airline": _airline}
    for name in os.environ.get("MODELS", " ".join(models)).split():
        models[name]()
