"""Small jobs on simulated data."""

import tomllib

from raysearch.examples import FILES
from raysearch.examples.data import simulate
from raysearch.problem import Problem


def example_job(name, **sections):
    """An example's job as a dict, without its data, and with sections updated."""
    job = tomllib.loads((FILES / f"{name}.toml").read_text())
    del job["data"]
    job["model"]["name"] = job["model"]["name"].replace("model.py", str(FILES / "model.py"))
    return job | {
        key: job.get(key, {}) | value if isinstance(value, dict) else value for key, value in sections.items()
    }


def example_problem(name, size=None, data_seed=0, at=None, **sections):
    """The example with its start at the truth, changed by `at`, and data simulated there."""
    job = example_job(name, **sections)
    for parameter, value in (job["truth"] | (at or {})).items():
        job["parameters"][parameter] = {"start": value}
    return Problem(job, simulate(name, size, data_seed, at))


# Close substitutes and similar firms: about one market in seven has several equilibria.
CROWDED = {"nesting": 0.9, "var_demand": 0.01, "var_mc": 0.002, "var_fc": 0.02, "cov_demand_mc": 0.0, "demand_presence": 0.05,
           "fc_hub": -0.1, "fc_constant": 5.0}  # fmt: skip
