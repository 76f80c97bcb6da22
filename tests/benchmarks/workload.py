"""The airline job that the benchmarks run, on the real data where they are at hand."""

import contextlib
import tempfile
import time

import numpy as np
import pandas as pd

import raysearch
from raysearch.search.rays import Ray, Walk
from tests.helpers import real_data

REAL_DATA = real_data.FOLDER / "airline_1997.csv"
COVARIATES = ["distance", "presence", "lcc", "wn", "nonstop_origin", "nonstop_dest"]
MODEL = {
    "name": "airline",
    "quantity": "passengers",
    "demand": COVARIATES[:4],
    "marginal_cost": ["distance", "lcc", "wn"],
    "fixed_cost": COVARIATES[4:],
    "standardize": ["distance", "presence", "nonstop_origin", "nonstop_dest"],
    "price_unit": 100,
    "fixed_cost_unit": 1000,
}
# A point inside the region on the real data, and the truth for simulated data.
INSIDE = {
    "demand_price": -1.386,
    "nesting": 0.374,
    "demand_distance": 0.759,
    "demand_presence": 1.03,
    "demand_lcc": 0.059,
    "demand_wn": -0.203,
    "demand_constant": -4.858,
    "mc_distance": 0.283,
    "mc_lcc": 0.169,
    "mc_wn": -0.379,
    "mc_constant": 5.139,
    "fc_nonstop_origin": -0.58,
    "fc_nonstop_dest": -1.419,
    "fc_constant": 0.069,
    "var_demand": 2.579,
    "var_mc": 0.384,
    "var_fc": 38.129,
    "cov_demand_mc": 0.358,
    "cov_demand_fc": 1.033,
    "cov_mc_fc": -1.173,
}
FIRMS = ["AA", "DL", "LCC", "UA", "US", "WN"]
# (firms, markets) of each configuration: about the real panel's.
SHAPE = [(5, 2100), (6, 615), (2, 600), (4, 474), (1, 470), (3, 419), (5, 381), (2, 355), (3, 325), (2, 318),
         (4, 252), (1, 236), (2, 208), (4, 178), (1, 135), *[(2 + k % 3, 48) for k in range(22)], (3, 41)]  # fmt: skip


def job(**test):
    return {
        "seed": 1,
        "model": MODEL,
        "test": {"statistic": "transport"} | test,
        "parameters": {name: {"start": value} for name, value in INSIDE.items()},
    }


def simulated_panel(shape=SHAPE):
    rng, frames, used = np.random.default_rng(0), [], set()
    for number, (count, markets) in enumerate(shape):
        while (firms := tuple(sorted(rng.choice(FIRMS, count, replace=False)))) in used:
            continue
        used.add(firms)
        frame = pd.DataFrame(
            {"market": np.repeat(number * 10**6 + np.arange(markets), count), "firm": np.tile(firms, markets)}
        )
        frame["size"], frame["distance"] = np.repeat(rng.lognormal([[14], [7]], 0.6, (2, markets)), count, axis=1)
        frame[["presence", "nonstop_origin", "nonstop_dest"]] = rng.lognormal([3.5, 1, 1], [0.5, 1, 1], (len(frame), 3))
        frames.append(
            frame.assign(lcc=frame.firm == "LCC", wn=frame.firm == "WN", entered=0, price=0.0, passengers=0.0)
        )
    return raysearch.simulate(job(), data=pd.concat(frames, ignore_index=True), seed=rng)


def panel():
    print("data:", "the 1997 panel" if REAL_DATA.exists() else "simulated")
    return pd.read_csv(REAL_DATA) if REAL_DATA.exists() else simulated_panel()


def timed(function, *arguments):
    """The result, and its CPU time."""
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def first_ray(problem, length):
    """The first ray of the paper's search from the inside point: it starts far outside, and closes in."""
    direction = np.random.default_rng((1, 1)).standard_normal(problem.space.dimension)
    return Walk(Ray(problem.space.start, direction / np.linalg.norm(direction), length, ""), problem.space)


@contextlib.contextmanager
def timed_run(job, data):
    """A whole run in this process, and its CPU-seconds. Its folder lasts as long as the context."""
    with tempfile.TemporaryDirectory() as folder:
        yield timed(lambda: raysearch.run(job, folder, data=data, workers=1, progress=False))
