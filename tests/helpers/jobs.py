"""Small jobs on simulated data."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from raysearch.examples import FILES
from raysearch.examples.data import simulate
from raysearch.problem import Problem


def example_job(name, **sections):
    """An example's job as a dict, without its data, under the paper's statistic, and with sections updated."""
    job = tomllib.loads((FILES / f"{name}.toml").read_text())
    del job["data"]
    job["test"]["statistic"] = "transport"
    job["model"]["name"] = job["model"]["name"].replace("model.py", str(FILES / "model.py"))
    return job | {
        key: job.get(key, {}) | value if isinstance(value, dict) else value for key, value in sections.items()
    }


def example_problem(name, size=None, data_seed=0, at=None, **sections):
    """The example with its start at the truth, changed by `at`, and data simulated there."""
    job = example_job(name, **sections)
    for parameter, value in (job["truth"] | (at or {})).items():
        if parameter not in job.get("quantities", {}):
            job.setdefault("parameters", {})[parameter] = {"start": value}
    overrides = [f"model.{key}={value}" for key, value in sections.get("model", {}).items() if key == "rival_sign"]
    return Problem(job, simulate(name, size, data_seed, at, overrides))


# Close substitutes and similar firms: about one market in seven has several equilibria.
CROWDED = {"nesting": 0.9, "var_demand": 0.01, "var_mc": 0.002, "var_fc": 0.02, "cov_demand_mc": 0.0,
           "demand_presence": 0.05, "fc_hub": -0.1, "fc_constant": 5.0}  # fmt: skip


def write_slow_job(
    folder, search='method = "paper"\nrounds = 3\nrays = 20\ntests_per_ray = 5', start=0.0, size=40, draws=39
):
    """A job of about 300 quick tests of a user's model, with its data and model file."""
    folder.mkdir(parents=True, exist_ok=True)
    x, noise = np.random.default_rng(0).standard_normal((2, size))
    pd.DataFrame({"x": x, "y": x + 0.3 * noise}).round(4).to_csv(folder / "data.csv", index=False)
    shutil.copy(Path(__file__).with_name("slow_model.py"), folder)
    (folder / "job.toml").write_text(
        f'[data]\npath = "data.csv"\n[model]\nname = "slow_model.py:Slow"\n[test]\ndraws = {draws}\n'
        'statistic = "transport"\n'
        f"[estimate]\nin_run = false\n[search]\n{search}\n[parameters]\na = {{ start = {start} }}\n"
    )
    return folder / "job.toml"
