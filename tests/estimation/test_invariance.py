"""Choices that mean nothing must move no end, also where the model is wrong."""

import functools

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch.estimation import shocks
from tests.battery import choices, games, own, regressions

ENDS = ["lower", "upper"]
FAMILIES = {
    "probit": regressions.binary,
    "two players": games.game,
    "three players": games.three_players,
    "own": own.threshold,
    "logit": choices.logit,
}
COLUMNS = {"probit": "x", "two players": "size", "three players": "size", "own": "x", "logit": "price"}
GAMES = ["two players", pytest.param("three players", marks=pytest.mark.exhaustive)]
MODELS = ["probit", "own", "logit", *GAMES]


def table_of(job, data):
    return raysearch.estimate(job, data=data, workers=1, progress=False).intervals()[ENDS]


@functools.cache
def usual(name):
    """A wrong model's job, its data and its table."""
    design = FAMILIES[name](np.random.default_rng(5), "misfit")
    data = design.draw(600, np.random.default_rng(0))
    job = design.job
    if "players" in name:
        job = job | {"model": job["model"] | {"rival_sign": "negative"}, "parameters": {"correlation": {"fixed": 0.2}}}
    return job, data, table_of(job, data)


def assert_near(found, expected, share=0.05):
    moves = (found.loc[expected.index] - expected).abs().div(expected.upper - expected.lower, axis=0)
    print(f"The greatest move is {moves.max(axis=None):.1%} of a width.")
    assert np.isfinite(expected).all(axis=None) and (moves <= share).all(axis=None)


@pytest.mark.parametrize("unit", [1e-10, 1e10])
@pytest.mark.parametrize("name", MODELS)
def test_a_columns_unit(name, unit):
    (job, data, expected), column = usual(name), COLUMNS[name]
    found = table_of(job, data.assign(**{column: data[column] * unit}))
    found.loc[column] *= unit
    assert_near(found, expected)


@pytest.mark.parametrize("name", MODELS)
def test_a_columns_origin(name):
    (job, data, expected), column = usual(name), COLUMNS[name]
    found = table_of(job, data.assign(**{column: data[column] + 2000}))
    assert_near(found, expected.drop("constant", errors="ignore"))


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_rows(name):
    job, data, expected = usual(name)
    pd.testing.assert_frame_equal(table_of(job, data.sample(frac=1, random_state=0)), expected, check_exact=True)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("two players", "players"),
        ("two players", "common"),
        pytest.param("three players", "players", marks=pytest.mark.long),
        pytest.param("three players", "common", marks=pytest.mark.exhaustive),
    ],
)
def test_the_order_of_players_and_of_columns(name, key):
    job, data, expected = usual(name)
    assert_near(table_of(job | {"model": job["model"] | {key: job["model"][key][::-1]}}, data), expected)


@pytest.mark.parametrize("kappa", ["all", pytest.param(2, marks=pytest.mark.long)])
def test_the_order_of_alternatives(kappa):
    job, data, _ = usual("logit")
    job = {"model": job["model"] | {"kappa": kappa, "constants": kappa == "all"}}
    first, *others = job["model"]["alternatives"]
    reordered = {"model": job["model"] | {"alternatives": [first, *others[::-1]]}}
    assert_near(table_of(reordered, data), table_of(job, data))


@pytest.mark.parametrize("name", ["probit", "logit", *GAMES])
def test_a_covariate_that_is_fixed_at_0(name):
    job, data, expected = usual(name)
    key = next(key for key in ("common", "attributes", "covariates") if key in job["model"])
    job = job | {"model": job["model"] | {key: ["idle", *job["model"][key]]}}
    job["parameters"] = job.get("parameters", {}) | {"idle": {"fixed": 0}}
    assert_near(table_of(job, data.assign(idle=data[COLUMNS[name]] ** 2)), expected)


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", ["own", pytest.param("three players", marks=pytest.mark.long)])
def test_other_simulated_shocks(name, seed, monkeypatch):
    job, data, expected = usual(name)
    monkeypatch.setattr(shocks, "SEED", seed)
    found = table_of(job, data)
    assert_near(found, expected, 0.1)
    assert not found.equals(expected)
