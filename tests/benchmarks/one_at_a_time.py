"""Intervals that hold one at a time, under `test.coverage = "each"`, beside joint ones and Wald's."""

import os
import tempfile

import numpy as np
import pandas as pd

from raysearch.problem import Problem
from tests.benchmarks.workload import timed
from tests.helpers import forms, likelihoods, real_data
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate


def _probit():
    data = likelihoods.probit_data(2000, 0)
    return likelihoods.probit_job(), data, likelihoods.probit_by_likelihood(data)


def _brackets():
    data = forms.bracket_data(1500)
    return likelihoods.BRACKETS_JOB, data, likelihoods.brackets_by_likelihood(data)


MODELS = {
    "probit": _probit,
    "brackets": _brackets,
    "kline_tamer": lambda: (real_data.worked_job(0), real_data.kline_tamer(), None),
    "interval": lambda: (example_job("interval"), simulate("interval"), None),
    "stores": lambda: (example_job("stores"), simulate("stores"), None),
    "airline": lambda: (example_job("airline"), simulate("airline"), None),
}


def _ends_in_the_joint_region(region, job, data):
    """Such an end is within the exact joint interval, however far the joint search got."""
    joint, count = Problem(job | {"test": {"statistic": "moments", "draws": 999}}, data), 0
    for name in joint.space.names:
        points = region.accepted_for(name).sort_values(name)[joint.space.names]
        count += sum(joint.tester.test(joint.theta(points.iloc[row].to_dict())).accepted for row in (0, -1))
    return count


def each():
    """The widths of each of MODELS under moments with 999 draws: joint, one at a time, and Wald's if there are any."""
    for name in os.environ.get("MODELS", " ".join(MODELS)).split():
        if name == "kline_tamer" and (lack := real_data.lacking("kline_tamer.csv")):
            print(lack)
            continue
        job, data, fitted = MODELS[name]()
        widths = pd.DataFrame()
        for coverage in ("joint", "each"):
            with tempfile.TemporaryDirectory() as folder:
                keys = ["test.statistic=moments", "test.draws=999", f"test.coverage={coverage}"]
                region, seconds = timed(run_here, job, folder, data, keys)
                table = region.projections()
                if coverage == "each":
                    inside = _ends_in_the_joint_region(region, job, data)
            widths[coverage] = table.upper - table.lower
            statuses = pd.concat([table.lower_status, table.upper_status]).value_counts().to_dict()
            print(f"{name}, {coverage}: {seconds:.0f} CPU-seconds, {region.counts}, {statuses}", flush=True)
        widths["over joint"] = widths.each / widths.joint
        if fitted is not None:
            widths["over Wald's"] = widths.each / (2 * 1.96 * np.asarray(fitted.bse))
        print(widths.round(3).to_string())
        print(f"The joint test accepts the θ at {inside} of the {2 * len(widths)} ends.", flush=True)
