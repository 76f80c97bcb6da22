"""What follows the table: its cost, and how often a counterfactual's interval covers."""

import functools
import logging
import multiprocessing
import os

import numpy as np
import pandas as pd

import raysearch
from tests.battery import games
from tests.benchmarks import estimating, workload

_HERE = {"workers": 1, "progress": False}
_REPEATS = 200  # of each sample's markets, for the true change
_MARKETS_OF_A_KIND = 100_000
_SAMPLES_A_REPORT = 50


def _timed(name, function):
    result, seconds = workload.timed(function)
    print(f"{name}: {seconds:.1f} CPU-seconds.", flush=True)
    return result


def _after_an_estimate(job, data):
    estimate = _timed("Two players", lambda: raysearch.estimate(job, data=data, **_HERE))
    print(len(_timed("Its effects", lambda: estimate.effects(**_HERE)).to_frame()), "rows.")
    _timed("A counterfactual", lambda: estimate.counterfactual({"size": {"plus": 1}}, **_HERE))


def _weak_game():
    _after_an_estimate(*estimating.two_players("distance_{player}"))


def _plain_game():
    job = {"model": {"name": "entry", "players": ["A", "B"], "common": ["size", "near_{player}"]}}
    job["model"] |= {"rival_effects": "common", "rival_sign": "negative"}
    truth = {"size": 0.6, "near": 0.8, "A_constant": 0.3, "B_constant": 0.2, "rival": -0.9, "correlation": 0.3}
    covariates = pd.DataFrame(np.random.default_rng(0).standard_normal((2000, 3)), columns=["size", "near_A", "near_B"])
    _after_an_estimate(job, raysearch.simulate(job, truth, data=covariates))


def _fixed_effects():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((2000, 3)), columns=["size", "distance_A", "distance_B"])
    data["state"] = rng.integers(51, size=len(data))
    model = {"name": "entry", "players": ["A", "B"], "common": ["size", "distance_{player}", "state"]}
    job = {"model": model | {"rival_effects": "common"}, "categorical": {"state": 0}}
    truth = {"size": 0.5, "distance": -0.6, "rival": -0.8} | {f"state_{k}": rng.normal(0, 0.3) for k in range(1, 51)}
    data = raysearch.simulate(job, truth | {"A_constant": 0.3, "B_constant": 0.3, "correlation": 0.3}, data=data)
    job["report"] = ["size", "distance", "rival"]
    print(_timed("With 50 fixed effects", lambda: raysearch.estimate(job, data=data, **_HERE)))


def _merger():
    data = workload.panel()
    estimate = _timed("The panel", lambda: raysearch.estimate({"model": workload.MODEL}, data=data, **_HERE))
    print(_timed("A merger of two carriers", lambda: estimate.counterfactual(merge=["AA", "US"], **_HERE)))


def findings():
    """The cost of effects and counterfactuals, for these MODELS."""
    models = {"plain_game": _plain_game, "weak_game": _weak_game, "fixed_effects": _fixed_effects, "merger": _merger}
    for name in os.environ.get("MODELS", " ".join(models)).split():
        models[name]()


def _entry_sample(rng):
    """Two firms. The weaker gets any open market before the change, and A gets it after."""
    truth = {"constant": 0.6, "size": 0.6, "z": 0.7, "rival": -1.2, "correlation": 0.2}
    covariates = 1.0 * (rng.random((1000, 3)) < 0.5)

    def play(x, shocks, after):
        alone = truth["constant"] + truth["size"] * (1.0 if after else x[:, :1]) + truth["z"] * x[:, 1:] + shocks
        preference = np.tile([0, 0, 1, 0], (len(x), 1)) if after else -alone @ games.profiles(2).T
        return games.entry(alone, truth["rival"], preference)

    entered = play(covariates, games.correlated_shocks(len(covariates), 2, truth["correlation"], rng), False)
    data = pd.DataFrame(np.hstack([covariates, entered]), columns=["size", "z_A", "z_B", "A", "B"])
    small = np.tile(covariates[covariates[:, 0] == 0], (_REPEATS, 1))
    shocks = games.correlated_shocks(len(small), 2, truth["correlation"], rng)
    change = (play(small, shocks, True) - play(small, shocks, False)).mean(axis=0)

    model = {"name": "entry", "players": ["A", "B"], "common": ["size", "z_{player}"], "constant": "common"}
    options = {"change": {"size": 1}, "where": "I(size == 0)"}
    return {"model": model | {"rival_effects": "common"}}, data, options, {"A": change[0], "entrants": change.sum()}


_AIRLINE = {"demand_price": -1.5, "demand_presence": 0.5, "demand_constant": 0.5, "mc_constant": 0.0}
_AIRLINE |= {"fc_constant": 4.6}
_HELD = {"nesting": 0.6, "var_demand": 0.1, "var_mc": 0.02, "var_fc": 0.2}
_HELD |= dict.fromkeys(("cov_demand_mc", "cov_demand_fc", "cov_mc_fc"), 0.0)


def _airlines_play(people, quality, cost, fixed):
    """Each firm's entry, price and share. The one with the higher fare gets any open market."""
    sensitivity = -_AIRLINE["demand_price"]
    priced = [games.bertrand(quality, cost, own, sensitivity, _HELD["nesting"]) for own in games.profiles(2)]

    def payoff_of(profile, player):
        price, share = priced[(profile | (np.arange(2) == player)) @ [2, 1]]
        return (people * share * (price - cost) - fixed)[:, player]

    played = games.play(payoff_of, 2, np.transpose([price.sum(axis=1) for price, _ in priced]))
    return games.profiles(2)[played], *np.array(priced)[played, :, np.arange(len(people))].transpose(1, 0, 2)


def _before_and_after_a_merger(people, presence, rng):
    deviations = np.sqrt([_HELD[name] for name in ("var_demand", "var_mc", "var_fc")])
    shocks = deviations[:, None, None] * rng.standard_normal((3, *presence.shape))
    observed = _AIRLINE["demand_constant"] + _AIRLINE["demand_presence"] * presence
    fixed = np.exp(_AIRLINE["fc_constant"] + shocks[2] + rng.standard_normal(people.shape))
    cost = np.exp(_AIRLINE["mc_constant"] + shocks[1])
    best = (observed.max(axis=1) + shocks[0].max(axis=1), cost.min(axis=1), fixed.min(axis=1))
    quality, least_cost, least_fixed = (np.column_stack([own, own]) for own in best)
    before = _airlines_play(people, observed + shocks[0], cost, fixed)
    return before, _airlines_play(people, quality, least_cost, least_fixed * [1, np.inf])


@functools.cache
def _change_in_surplus(people, *presence):
    """The true one, in markets of one kind."""
    many = np.tile([people, *presence], (_MARKETS_OF_A_KIND, 1))
    before, after = _before_and_after_a_merger(many[:, :1], many[:, 1:], np.random.default_rng(0))
    logs = [np.log1p(-share.sum(axis=1)) for _, _, share in (before, after)]
    return people * np.mean(logs[1] - logs[0]) / _AIRLINE["demand_price"]


def _airline_sample(rng):
    """Two airlines merge, in 150 markets."""
    people = rng.choice([500.0, 1500.0], (150, 1))
    presence = rng.choice([-1.0, 1.0], (150, 2))
    (entered, price, share), _ = _before_and_after_a_merger(people, presence, rng)
    columns = {"entered": entered, "price": price, "share": share, "presence": presence}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data = data.assign(market=np.arange(len(people)).repeat(2), firm=["A", "B"] * len(people), size=people.repeat(2))
    change = np.mean([_change_in_surplus(*kind) for kind in np.hstack([people, presence]).tolist()])

    job = {"model": {"name": "airline", "share": "share", "demand": ["presence"]}, "report": ["demand_price"]}
    job["parameters"] = {name: {"fixed": value} for name, value in _HELD.items()}
    return job, data, {"merge": ["A", "B"]}, {"consumer surplus": change}


DESIGNS = {"entry": _entry_sample, "airline": _airline_sample}


def covers(design, number):
    """For each measure, whether the interval of its change holds the true one, and its width."""
    job, data, options, truth = DESIGNS[design](np.random.default_rng((1, number)))
    estimate = raysearch.estimate(job, data=data, **_HERE)
    table = estimate.counterfactual(**options, measures=list(truth), **_HERE).to_frame()
    return [
        {
            "measure": name,
            "covers": row.lower <= truth[name] <= row.upper,
            "true": truth[name],
            "width": row.upper - row.lower,
        }
        for name, row in table.iterrows()
    ]


def counterfactuals():
    """The coverage of a counterfactual under hostile selection, over SAMPLES of each of these DESIGNS."""
    logging.getLogger("raysearch").setLevel(logging.ERROR)
    samples = int(os.environ.get("SAMPLES", "300"))
    with multiprocessing.Pool(int(os.environ.get("WORKERS", "0")) or None) as pool:
        for design in os.environ.get("DESIGNS", " ".join(DESIGNS)).split():
            rows = []
            for count, found in enumerate(pool.imap(functools.partial(covers, design), range(samples)), start=1):
                rows += found
                if count % _SAMPLES_A_REPORT == 0 or count == samples:
                    means = pd.DataFrame(rows).groupby("measure").mean()
                    print(f"{design}, {count} samples:\n{means.round(3)}", flush=True)
