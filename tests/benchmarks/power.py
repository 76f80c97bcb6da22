"""What each statistic can reject. Searches and studies are kept in runs/, and resume."""

import os

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime, minimize

import raysearch
from raysearch.models.predictions import uniform_selection
from raysearch.problem import Problem
from raysearch.search.rays import Ray, Walk
from tests.benchmarks import panel, rivals, workload
from tests.helpers import real_data
from tests.helpers.processes import ROOT

WORKERS = int(os.environ.get("WORKERS", "0")) or None
WRONG = {"nesting": 0.0, "fc_nonstop_dest": 0.0, "demand_wn": 2.0, "var_demand": 4.0, "var_mc": 1.0, "var_fc": 60.0}
COLUMNS = [f"x{k}" for k in range(5)]
SLOPES = {f"{player}_{column}": slope
          for player, slopes in (("A", [0.5, 0.3, 0.2, 0.2, 0.15]), ("B", [0.15, -0.2, 0.6, 0.3, 0.4]))
          for column, slope in zip(COLUMNS, slopes, strict=True)}  # fmt: skip
GAME = SLOPES | {"A_constant": 0.2, "B_constant": 0.2, "A_rival": -0.4, "B_rival": -0.4}


def wrong_points():
    data = panel.simulated_at_truth()
    both, transport = (Problem(workload.job(**test), data) for test in ({"statistic": "both"}, {"draws": 99}))
    print(f"{'θ':28}{'transport p':>12}{'moments':>9}{'both':>10}")
    points = [(name, value, share) for name, value in WRONG.items() for share in (1, 0.25)]
    for name, value, share in [("nesting", 0.0, 0), *points]:
        theta = panel.TRUTH | {name: panel.TRUTH[name] + share * (value - panel.TRUTH[name])}
        verdict = "accepted" if both.tester.test(theta).accepted else "rejected"
        label = f"{name} = {theta[name]:.4g}" if share else "the truth"
        moments = both.tester.moments_at(theta).statistic
        print(f"{label:28}{transport.tester.test(theta).p_value:12.2f}{moments:9.1f}{verdict:>10}", flush=True)


def _game_job(**test):
    model = {"name": "entry", "players": {player: {"covariates": COLUMNS} for player in "AB"}}
    # With large rival effects of opposite signs no market has an equilibrium, and the model then predicts everything.
    parameters = {"correlation": {"fixed": 0.0}, "A_rival": {"upper": 0.0}, "B_rival": {"upper": 0.0}}
    return {"seed": 1, "model": model, "test": {"statistic": "transport"} | test, "parameters": parameters}


def _game_data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((2000, 5)), columns=COLUMNS).assign(A=0, B=0)
    problem = Problem(_game_job(), data)
    sets = problem.law.predict(problem.theta(GAME), data[COLUMNS].to_numpy(), rng.standard_normal((2000, 2)), 2)
    data[["A", "B"]] = uniform_selection(sets, rng)
    return data


def _wald_widths(problem):
    """By maximum likelihood, which is told the true selection."""
    (block,), space = problem.blocks, problem.space

    def log_likelihoods(point):
        sets, chances = problem.law.probabilities(space.theta(point), block.covariates)
        of_profiles = chances @ (sets.allowed / sets.allowed.sum(axis=1, keepdims=True))
        return np.log(of_profiles[np.arange(len(block)), (block.outcomes @ [1, 2]).astype(int)] + 1e-300)

    best = minimize(lambda point: -log_likelihoods(point).mean(), space.point(GAME)).x
    scores = approx_fprime(best, log_likelihoods)
    return pd.Series(2 * 1.96 * np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), space.names)


def _width_along_its_axis(problem, name):
    """With the others at the truth, which makes it less than the projection's width."""
    space, width = problem.space, 0.0
    for sign in (1, -1):
        walk, reached = Walk(Ray(space.point(GAME), sign * np.equal(space.names, name), 5, ""), space), 0.0
        while walk.point is not None:
            theta = space.theta(walk.point)
            walk.record(accepted := problem.tester.test(theta).accepted)
            reached = abs(theta[name] - GAME[name]) if accepted else reached
        width += reached
    return width


def game():
    data = _game_data()
    job = _game_job(statistic="both", draws=199) | {"search": {"rounds": 25}}
    region = raysearch.run(job, panel.RUNS / "game", data=data, workers=WORKERS)
    transport = Problem(_game_job(draws=39), data)
    table = pd.DataFrame({"Wald": _wald_widths(transport), "both": region.projections().eval("upper - lower")})
    table["transport, at least"] = pd.Series({name: _width_along_its_axis(transport, name) for name in SLOPES})
    print(region, table.assign(ratio=table.both / table.Wald).round(2).to_string(), sep="\n")


def interval_design():
    file, folder = ROOT / "jobs" / "power.toml", panel.RUNS / "power"
    raysearch.run_study(file, folder, workers=WORKERS)
    rivals.compare(file, folder, ROOT / "docs" / "power.png")


def power():
    """Wrong points on the airline panel, an entry game beside Wald intervals, and the paper's interval design."""
    wrong_points()
    game()
    interval_design()


def misfit():
    """The verdict on the real panel, and a region under a tolerance, searched from the verdict's point."""
    if lack := real_data.lacking(workload.REAL_DATA.name):
        print(lack)
        return
    job, data = workload.job(statistic="both", draws=199), pd.read_csv(workload.REAL_DATA)
    job |= {"parameters": {name: {"start": value} for name, value in panel.TRUTH.items()}}
    job |= {"estimate": {"in_run": False}}  # the section `estimates` makes it
    print(
        region := raysearch.run(
            job | {"search": {"first_point_tests": 1000}}, panel.RUNS / "misfit", data=data, workers=WORKERS
        )
    )
    job["parameters"] = {name: {"start": value} for name, value in region.verdict["theta"].items()}
    job["test"] |= {"statistic": "moments", "tolerance": 1.25}
    print(raysearch.run(job | {"search": {"max_tests": 1500}}, panel.RUNS / "tolerated", data=data, workers=WORKERS))
