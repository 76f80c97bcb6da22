"""The paper's study: 20 parameters on the 1997 panel's covariates, with outcomes simulated at known values."""

import os
import tempfile

import numpy as np
import pandas as pd

import raysearch
from raysearch.models.predictions import uniform_selection
from raysearch.models.view import Law
from raysearch.problem import Problem
from raysearch.results.region import Region
from tests.benchmarks import workload
from tests.benchmarks.replay import Recording, Replaying, read_recording, search_in
from tests.helpers.fake_pool import run_here
from tests.helpers.processes import ROOT, assert_same_points

RUNS = ROOT / "runs"
# The midpoints of Ciliberto, Murry and Tamer's intervals.
TRUTH = {
    "demand_price": -1.52, "nesting": 0.196, "demand_distance": 0.76, "demand_presence": 1.72, "demand_lcc": 0.18,
    "demand_wn": 0.05, "demand_constant": -4.63, "mc_distance": 0.09, "mc_lcc": 0.01, "mc_wn": -0.05,
    "mc_constant": 5.155, "fc_nonstop_origin": -0.357, "fc_nonstop_dest": -1.5, "fc_constant": 1.27, "var_demand": 1.8,
    "var_mc": 0.34, "var_fc": 15.1, "cov_demand_mc": 0.49, "cov_demand_fc": 0.75, "cov_mc_fc": -0.68,
}  # fmt: skip


def simulated_at_truth(truth=TRUTH):
    """The panel, with its outcomes replaced."""
    data, rng = workload.panel().sort_values(["market", "firm"], ignore_index=True), np.random.default_rng(0)
    model, x = Problem(workload.job(), data).model, data[workload.COVARIATES].astype(float)
    scaled = workload.MODEL["standardize"]
    x[scaled] = (x[scaled] - x[scaled].mean()) / x[scaled].std(ddof=0)
    data = data.astype({"passengers": float})
    for firms, rows in data.groupby(data.groupby("market").firm.transform("size")).groups.items():
        size = data["size"][rows].to_numpy()[::firms, None]
        covariates = np.hstack([size, x.loc[rows].to_numpy().reshape(len(size), -1)])
        sets = Law(model).predict(truth, covariates, rng.standard_normal((len(size), 3 * firms + 1)), 3 * firms)
        entered, shares, prices = np.split(uniform_selection(sets, rng), 3, axis=1)
        outcomes = np.stack([entered, shares * size, 100 * prices], axis=2).reshape(-1, 3)
        data.loc[rows, ["entered", "passengers", "price"]] = outcomes
    return data


def _problem(seed, data, estimates=True):
    job = workload.job(statistic="both") | {"truth": TRUTH, "search": {"seed": seed}, "estimate": {"in_run": estimates}}
    return Problem(job, data)


def study():
    """The whole study from a rejected start, for each of SEARCH_SEEDS. It is kept in runs/, and resumes."""
    data, widths = simulated_at_truth(), {}
    for seed in map(int, os.environ.get("SEARCH_SEEDS", "1 2").split()):
        session = Recording(RUNS / f"panel-{seed}.tasks", int(os.environ.get("WORKERS", "0")) or None)
        search_in(session, _problem(seed, data), RUNS / f"panel-{seed}")
        region = Region(RUNS / f"panel-{seed}")
        table = region.projections()
        widths[seed] = table.upper - table.lower
        inside = ((table.lower < pd.Series(TRUTH)) & (pd.Series(TRUTH) < table.upper)).sum()
        print(f"{region}\nThe truth is inside {inside} intervals; {region.cpu_seconds / 3600:.2f} CPU-hours.\n")
    widths = pd.DataFrame(widths)
    print(widths.assign(difference=1 - widths.min(axis=1) / widths.max(axis=1)).round(3).to_string())


def each_study():
    """The study with intervals that hold one at a time, at a PRECISION, and its estimates. It is kept in runs/."""
    search = {"precision": float(os.environ.get("PRECISION", "0.02"))}
    job = workload.job(statistic="both", coverage="each") | {"truth": TRUTH, "search": search}
    workers = int(os.environ.get("WORKERS", "0")) or None
    region = raysearch.run(job, RUNS / "panel-each", data=simulated_at_truth(), workers=workers)
    tables = {"each": region.projections()}
    if region.estimate:
        tables["large-sample"] = region.estimate.intervals()
    if (RUNS / "panel-1").exists():
        tables["joint"] = Region(RUNS / "panel-1").projections()
    print(f"{region}\n{region.cpu_seconds / 3600:.2f} CPU-hours.")
    for name, table in tables.items():
        inside = ((table.lower < pd.Series(TRUTH)) & (pd.Series(TRUTH) < table.upper)).sum()
        print(f"{name}: the truth is inside {inside} intervals.\n{table[['lower', 'upper']].round(3)}")


def other_truths():
    """The study with 199 draws, for each of TRUTHS: true values that are moved by up to a fifth."""
    for number in map(int, os.environ.get("TRUTHS", "1 2").split()):
        factors = np.random.default_rng(number).uniform(0.8, 1.2, len(TRUTH))
        truth = pd.Series(TRUTH) * np.where(pd.Series(TRUTH).abs() > 4, 1 + (factors - 1) / 10, factors)
        job = workload.job(statistic="both", draws=199) | {"truth": truth.to_dict()}
        region = run_here(job, RUNS / f"panel-truth-{number}", simulated_at_truth(truth.to_dict()))
        print(f"{region}\n{region.cpu_seconds / 60:.0f} CPU-minutes.\n", flush=True)


def cluster():
    """A simulation: the search that `study` recorded for seed 1, through the real driver on more CPUs."""
    if not (RUNS / "panel-1.tasks").exists():
        print("This replays a recorded run. Run SECTIONS=study first.")
        return
    data, recording = simulated_at_truth(), read_recording(RUNS / "panel-1.tasks")
    for workers in map(int, os.environ.get("CPUS", "2 64 496").split()):
        with tempfile.TemporaryDirectory() as folder:
            pool = search_in(Replaying(recording, workers), _problem(1, data, estimates=False), folder)
            assert_same_points(folder, RUNS / "panel-1")
        shares = pool.shares()
        waits = ", ".join(f"{share:.0%} while {cause}" for cause, share in shares.items() if cause != "busy")
        print(f"{workers} CPUs: {pool.clock:,.0f} s, {shares['busy']:.0%} busy; idle {waits}", flush=True)
