"""What a job gets that names no statistic, and the job that is the paper's."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import ROOT, command_line


def test_the_default_statistic_rejects_an_absurd_dispersion():
    rng = np.random.default_rng(1)
    days = rng.gamma(2.5, 11, 80)
    data = pd.DataFrame({"y": 4.5 + 0.005 * days + 0.7 * rng.standard_normal(80), "lower": days - 7, "upper": days + 7})
    job = {"model": {"name": "interval", "outcome": "y"}}
    assert raysearch.test(job, {"constant": 4.5, "slope": 0.005, "sigma": 0.7}, data=data).accepted
    assert not raysearch.test(job, {"constant": -700_000, "slope": 27_000, "sigma": 900_000}, data=data).accepted


def test_a_key_that_only_transport_has_chooses_it():
    job = own_job("Line") | {"test": {"discrepancy": "outcome"}}
    assert Problem(job, line_data()).job.test.statistic == "transport"
    assert Problem(job, line_data(), ["test.statistic=both"]).job.test.statistic == "both"


SLOW = [
    pytest.param(name, marks=pytest.mark.exhaustive)
    for name in ("airline", "entry", "interval", "consideration", "stores")
]


def statuses_by_default(name, folder):
    job = {key: value for key, value in example_job(name).items() if key in ("model", "categorical")}
    region = run_here(job, folder, simulate(name), estimates=True)
    assert region.has_intervals
    return set(region.intervals()[["lower_status", "upper_status"]].stack())


@pytest.mark.parametrize("name", ["bracket", pytest.param("custom", marks=pytest.mark.long), *SLOW])
def test_a_job_of_only_data_and_a_model_settles_every_end(tmp_path, name):
    statuses = statuses_by_default(name, tmp_path)
    assert "settled" in statuses and statuses <= {"settled", "at a bound", "at a constraint"}


@pytest.mark.exhaustive
def test_ends_on_a_long_flat_ridge_are_marked_as_stalled(tmp_path):
    """Search seeds end a tenth of the width apart there, or more."""
    assert statuses_by_default("carriers", tmp_path) == {"settled", "at a bound", "stalled"}


@pytest.mark.long
def test_the_readmes_command_runs_the_papers_procedure_on_ray(tmp_path):
    command = "raysearch run jobs/paper.toml --address local"
    assert command in (ROOT / "README.md").read_text()
    shorter = ["--set", "search.rays=3", "--set", "search.rounds=2", "--workers", "2", "--out", tmp_path]
    done = command_line(*command.split()[1:], *shorter, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    region = raysearch.load(tmp_path)
    test, search = region.job["test"], region.job["search"]
    assert (test["statistic"], test["rank"], test["draws"], search["method"]) == ("transport", "paper", 1000, "paper")
    assert "Using Ray" in done.stderr and region.has_intervals and (region.rejected.aim == "random").any()
