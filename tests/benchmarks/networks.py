"""Games on a network: size, power, widths and cost."""

import logging
import os

import numpy as np
import pandas as pd
import statsmodels.api as sm

import raysearch
from raysearch.problem import Problem
from tests.benchmarks import workload
from tests.helpers import networks, real_data
from tests.helpers.networks import TRUTH

_HERE = {"workers": 1, "progress": False}
_SELECTIONS = os.environ.get("SELECTIONS", "any least").split()


def rejections(name, selection, samples, draws=1000):
    """Of the truth. Each sample has its own network and its own seed."""
    count = 0
    for number in range(samples):
        rng = np.random.default_rng((1, number))
        links, groups, job, truth = networks.design(name, rng)
        data = networks.sample(links, truth, selection, rng, groups)
        count += not Problem(job | {"seed": number, "test": {"draws": draws}}, data).tester.test(truth).accepted
    return count


def network_size():
    """How often the test rejects the truth at 0.05, in SAMPLES of each design and equilibrium."""
    samples = int(os.environ.get("SAMPLES", "1000"))
    for name in networks.DESIGNS:
        sizes = {selection: rejections(name, selection, samples) / samples for selection in networks.SELECTIONS}
        print(name, sizes, flush=True)


def _one_network(people, number):
    rng = np.random.default_rng((2, number))
    links = networks.on_a_plane(people, rng)
    return links, networks.sample(links, TRUTH, "least", rng)


def network_power():
    """On SAMPLES of 2,000 people at the least equilibrium: the estimate under SELECTIONS, and a probit."""
    logging.getLogger("raysearch").setLevel(logging.ERROR)
    rows = []
    for number in range(int(os.environ.get("SAMPLES", "100"))):
        links, data = _one_network(2000, number)
        job = networks.job_of(links) | {"report": ["peer"]}
        for selection in _SELECTIONS:
            own = raysearch.estimate(job | {"selection": selection}, data=data, **_HERE).intervals().loc["peer"]
            rows.append((f"estimate, {selection}", own.estimate, own.lower, own.upper))
        probit = sm.Probit(data.y, np.column_stack([np.ones(len(data)), data.x, networks.shares(links, data.y)]))
        fit = probit.fit(disp=False)
        rows.append(("plain probit", fit.params.iloc[-1], *fit.conf_int().iloc[-1]))
    table = pd.DataFrame(rows, columns=["method", "estimate", "lower", "upper"])
    table = table.assign(covers=(table.lower <= 1) & (table.upper >= 1), width=table.upper - table.lower)
    summary = {"estimate": ["mean", "std"], "covers": "mean", "width": "median"}
    print(table.groupby("method").agg(summary).round(3))


def network_widths():
    """The interval of `peer` from whole runs that report only it, on SAMPLES of 2,000 people under these SELECTIONS."""
    for selection in _SELECTIONS:
        rows = []
        for number in range(int(os.environ.get("SAMPLES", "20"))):
            links, data = _one_network(2000, number)
            job = networks.job_of(links) | {"selection": selection, "report": ["peer"], "seed": number}
            with workload.timed_run(job, data) as (region, _):
                rows.append(region.intervals().loc["peer"])
            print(f"{selection}, sample {number}: {rows[-1].lower:.3f} to {rows[-1].upper:.3f}", flush=True)
        table = pd.DataFrame(rows)[["lower", "upper"]].astype(float)
        print(table.assign(width=table.upper - table.lower).agg(["min", "median", "mean", "max"]).round(3))


def network_runs():
    """The cost of a whole run, for each number of PEOPLE under each of the SELECTIONS."""
    for people in map(int, os.environ.get("PEOPLE", "2000 20000").split()):
        links, data = _one_network(people, 0)
        for selection in _SELECTIONS:
            with workload.timed_run(networks.job_of(links) | {"selection": selection}, data) as (region, seconds):
                row = region.intervals().loc["peer"]
            print(f"{people:,}, {selection}: {row.lower:.3f} to {row.upper:.3f}, {seconds:.0f} CPU-s", flush=True)


def villages():
    """Microfinance in 38 villages, with a shock for each."""
    if missing := real_data.lacking("microfinance.csv"):
        print(missing)
        return
    model = {"name": "peers", "outcome": "loan", "covariates": ["leader", "rooms", "beds", "electricity"]}
    model |= {"id": "household", "links": real_data.FOLDER / "microfinance_links.csv", "outsiders": "drop"}
    model |= {"group": "village", "group_shock": True}
    data = pd.read_csv(real_data.FOLDER / "microfinance.csv")
    with workload.timed_run({"model": model}, data) as (region, seconds):
        print(region, region.estimate, region.projections().to_string(), f"{seconds:.0f} CPU-seconds.", sep="\n\n")
