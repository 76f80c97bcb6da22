"""The aimed search against the paper's rays, on the paper's own model and statistic."""

import tempfile

import pandas as pd

import raysearch
from tests.benchmarks.searching import differences
from tests.benchmarks.workload import timed, timed_run
from tests.helpers.jobs import example_job, simulate

# With about 2,000 tests, no settings do much better on ellipsoids of ten parameters, whether round or thin.
_RAYS = {"method": "paper", "rays": 20, "tests_per_ray": 2}
_SCALE = 0.35  # in half-widths
_ROUNDS_AT_A_TIME = 5  # each run has a set-up, which should cost the rays little


def airline_of_ten():
    """The airline example in 1,000 markets, with two more coefficients."""
    job = example_job("airline", estimate={"in_run": False})
    job["model"] |= {"demand": ["presence", "hub"], "marginal_cost": ["presence"]}
    truth = job.pop("truth") | {"demand_hub": 0.3, "mc_presence": -0.05}
    covariates = simulate("airline", 1000)[["market", "firm", "size", "presence", "hub"]]
    return job, raysearch.simulate(job, truth, data=covariates), truth


def _rays_in(seconds, job, data, truth, widths):
    """The rays get two things that a user would not know: the truth as their start, and the widths as their scale."""
    parameters = {name: {"start": truth[name], "scale": _SCALE * width / 2} for name, width in widths.items()}
    job = job | {"parameters": job["parameters"] | parameters}
    spent, rounds = 0.0, 0
    with tempfile.TemporaryDirectory() as folder:
        while spent < seconds:
            rounds += _ROUNDS_AT_A_TIME
            longer = job | {"search": _RAYS | {"rounds": rounds}}
            region, more = timed(lambda job=longer: raysearch.run(job, folder, data=data, workers=1, progress=False))
            spent += more
        print(f"rays: {spent:.0f} CPU-seconds, {region.counts}", flush=True)
        return region.projections()


def against_rays():
    """The intervals of two search seeds, and those that the paper's rays find in the CPU time of the slower."""
    job, data, truth = airline_of_ten()
    tables, times = {}, []
    for seed in (11, 12):
        with timed_run(job | {"search": {"seed": seed}}, data) as (region, seconds):
            table = tables[f"seed {seed}"] = region.projections()
            statuses = pd.concat([table.lower_status, table.upper_status]).value_counts().to_dict()
            print(f"seed {seed}: {seconds:.0f} CPU-seconds, {region.counts}, {statuses}", flush=True)
        times.append(seconds)
    print(differences(tables.values()).round(3).to_string(), flush=True)
    tables["rays"] = _rays_in(max(times), job, data, truth, table.upper - table.lower)
    print(pd.concat({name: own[["lower", "upper"]] for name, own in tables.items()}, axis=1).round(3).to_string())
