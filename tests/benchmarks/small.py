"""Whole runs and estimates of small and of discrete problems, under moments, in this process."""

import os
import resource
import tempfile

import numpy as np
import pandas as pd

import raysearch
from raysearch.examples import FILES
from raysearch.examples.data import COVARIATES, LINKS
from raysearch.job.reading import read_job
from tests.benchmarks.workload import timed
from tests.helpers import forms, likelihoods
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import binary_instrument_data, own_job

MOMENTS = ["test.statistic=moments", "test.draws=1000"]


def _many_dummies():
    rng, names = np.random.default_rng(0), [f"x{place}" for place in range(39)]
    covariates = pd.DataFrame(rng.standard_normal((2000, 39)), columns=names)
    covariates[names[4:]] = (covariates[names[4:]] > 0.5) + 0.0
    job = likelihoods.probit_job() | {"model": {"name": "bracket", "covariates": names, "cut_points": [0]}}
    truth = dict(zip(names, np.resize([0.25, -0.15, 0.1, -0.2], 39), strict=True))
    return job, raysearch.simulate(job, truth, data=covariates)


MODELS = {
    "brackets": lambda: (likelihoods.BRACKETS_JOB, forms.bracket_data(200)),
    "probit": lambda: (likelihoods.probit_job(), likelihoods.probit_data(2000, 0)),
    "discrete_3000": lambda: (own_job("BinaryInstrument"), binary_instrument_data(3000)),
    "discrete_300000": lambda: (own_job("BinaryInstrument"), binary_instrument_data(300_000)),
    "discrete_10000000": lambda: (own_job("BinaryInstrument"), binary_instrument_data(10_000_000)),
    "dummies": _many_dummies,
}


def _run(job, data, overrides=()):
    with tempfile.TemporaryDirectory() as folder:
        region, seconds = timed(run_here, job, folder, data, overrides)
        return seconds, f"{region.counts}, {region.endpoints().status.value_counts().to_dict()}"


def small():
    """The CPU-seconds of a run and of an estimate, for each of MODELS, once the kernels are loaded."""
    for name in os.environ.get("MODELS", " ".join(MODELS)).split():
        job, data = MODELS[name]()
        raysearch.test(job, data=data.head(3000), overrides=MOMENTS)
        seconds, ending = _run(job, data, MOMENTS)
        _, estimating = timed(lambda job=job, data=data: raysearch.estimate(job, data=data, workers=1, progress=False))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name}: run {seconds:.1f}, estimate {estimating:.1f}; {peak:.1f} GB so far; {ending}", flush=True)


def forecasts():
    """For each example as `init` writes it: the CPU-seconds that `check` expects, and those that the run takes."""
    for name in os.environ.get("MODELS", " ".join(name for name in COVARIATES if name not in LINKS)).split():
        job, data = (
            example_job(name, test={"statistic": read_job(FILES / f"{name}.toml").test.statistic}),
            simulate(name),
        )
        expected = raysearch.check(job, data=data).search_seconds
        seconds, ending = _run(job, data)
        print(f"{name}: {expected:.0f} for {seconds:.0f}, a ratio of {expected / seconds:.2f}; {ending}", flush=True)
