"""How far the ends of real tests depend on the search's seed."""

import os

import numpy as np
import pandas as pd

import raysearch
from raysearch.examples.data import LINKS
from raysearch.search.endpoints import SETTLED, STALLED, UNBOUNDED
from tests.benchmarks.workload import timed_run
from tests.helpers import forms, real_data
from tests.helpers.jobs import example_job, simulate

_SIDES = {"lower": -1, "upper": 1}
_LONGER_SEARCH = {"precision": 0.002, "restarts": 4}


def _example(name, size, draws=1000, held=()):
    job = example_job(name, test={"statistic": "moments", "draws": draws})
    job["parameters"] = job.get("parameters", {}) | {key: {"fixed": job["truth"][key]} for key in held}
    job.pop("quantities", None)
    del job["truth"]
    if name in LINKS:
        job["model"]["links"] = LINKS[name](size)
    return job, simulate(name, size)


def _simulated(model, truth, covariates, **sections):
    job = {"model": model, **sections}
    return job, raysearch.simulate(job, truth, data=covariates)


def _entry(players, size, truth, fixed=None, **options):
    model = {"name": "entry", "players": list(players), "common": ["size", "presence_{player}"]}
    model |= {"constant": "common", "rival_sign": "negative"} | options
    covariates = forms.wide_markets(size, list(players)).drop(columns=list(players))
    parameters = {name: {"fixed": value} for name, value in (fixed or {}).items()}
    return _simulated(model, {"constant": 0.5, "size": 0.4, "presence": 0.6} | truth, covariates, parameters=parameters)


def _brackets(data, **options):
    return {"model": {"name": "bracket", "covariates": ["a", "b"]} | options}, data


def _logit():
    model = {"name": "consideration", "attributes": ["price"], "random": "price", "taste_shocks": True, "kappa": 2}
    return _simulated(model, {"price": -1.5, "sd_price": 0.7}, forms.choices(300).drop(columns=["chosen", "task"]))


_DEMAND = ["demand_price", "nesting", "demand_presence", "demand_constant", "var_demand"]
JOBS = {
    "entry 2000": lambda: _example("entry", 2000),
    "entry 150": lambda: _example("entry", 150),
    "entry 500, 199 draws": lambda: _example("entry", 500, 199),
    "stores 500": lambda: _example("stores", 500),
    "stores 80": lambda: _example("stores", 80),
    "carriers 800": lambda: _example("carriers", 800, 199),
    "three firms 600": lambda: _entry("ABC", 600, {"rival": -0.7}, {"correlation": 0.0}, rival_effects="common"),
    "two firms 300": lambda: _entry("AB", 300, {"A_rival": -1.0, "B_rival": -0.5, "correlation": 0.3}),
    "counts 200": lambda: ({"model": forms.COUNTED}, forms.counted_markets(200)),
    "interval 200": lambda: _example("interval", 200, 199),
    "interval 30": lambda: _example("interval", 30),
    "bracket 750": lambda: _example("bracket", 750, 199),
    "bracket 40": lambda: _brackets(forms.bracket_data(40), cut_points=forms.CUTS),
    "chosen brackets 150": lambda: _brackets(forms.bracket_data(150, report="chosen")),
    "refusals 300": lambda: _brackets(
        forms.declining(forms.bracket_data(300)), cut_points=forms.CUTS, nonresponse=True
    ),
    "two bids 100": lambda: ({"model": forms.DOUBLE_BOUNDED}, forms.double_bounded(100)),
    "consideration 2000": lambda: _example("consideration", 2000, 199),
    "consideration 100": lambda: _example("consideration", 100),
    "logit 300": _logit,
    "airline 100": lambda: _example("airline", 100, 199, _DEMAND),
    "peers 300": lambda: _example("peers", 300),
    "Kline and Tamer": lambda: (
        real_data.worked_job(0),
        real_data.kline_tamer(not real_data.lacking("kline_tamer.csv")),
    ),
}


def ends_of(job, data, **search):
    """A row for each end, with how far out it is, and the run's CPU-seconds."""
    job = job | {"search": job.get("search", {}) | search}
    with timed_run(job, data) as (region, seconds):
        table = region.projections()
    rows = [
        {"parameter": name, "side": side, "reach": sign * row[side], "status": row[f"{side}_status"]}
        for name, row in table.iterrows()
        for side, sign in _SIDES.items()
    ]
    return pd.DataFrame(rows), seconds


def with_shortfalls(ends):
    """Each end's, from the furthest of any run, as a share of that reference's width.

    Beside an unbounded end there is no width, and the end's distance from 0 stands in.
    """
    finite = ends.assign(reach=ends.reach.where(ends.status != UNBOUNDED, np.inf))
    furthest = finite.groupby(["parameter", "side"]).reach.max().rename("reference")
    widths = furthest.groupby("parameter").sum().rename("width")
    ends = ends.join(furthest, on=["parameter", "side"]).join(widths, on="parameter")
    width = ends.width.where(np.isfinite(ends.width), np.maximum(ends.reach.abs(), 1.0))
    return ends.assign(shortfall=(ends.reference - ends.reach) / width)


def _line(ends):
    short = ends.shortfall[ends.status == SETTLED]
    line = f"{len(short)} settled, {(short <= 0.02).mean():.1%} within 2%, worst {short.max():.1%}"
    stalled = ends.shortfall[ends.status == STALLED]
    return f"{line}; {len(stalled)} stalled" + (f", worst {stalled.max():.1%}" if len(stalled) else "")


def seeds():
    """Settled ends against the furthest of any search, over SEEDS search seeds of the JOBS that match a pattern."""
    found = []
    total = 0.0
    for name in pd.Series(JOBS).filter(regex=os.environ.get("JOBS", "")).index:
        job, data = JOBS[name]()
        runs = [ends_of(job, data, seed=seed) for seed in range(11, 11 + int(os.environ.get("SEEDS", "5")))]
        longer = ends_of(job, data, seed=0, **_LONGER_SEARCH)[0].assign(is_longer=True)
        ends = with_shortfalls(pd.concat([longer, *(own.assign(is_longer=False) for own, _ in runs)]))
        found.append(ends[~ends.is_longer])
        seconds = np.mean([seconds for _, seconds in runs])
        total += seconds
        print(f"{name}: {_line(found[-1])}; {seconds:.0f} CPU-seconds a run", flush=True)
    print(f"All: {_line(pd.concat(found))}; {total:.0f} CPU-seconds a seed")
