import cloudpickle
import numpy as np
import pandas as pd
import pytest

from raysearch.models import live_code
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import assert_same_points

DATA = line_data(60, a=1.0, b=2.0)
FUNCTIONS = """
def mean(theta, simulation, at):
    return simulation.mean(theta, lambda x, y: y[:, 0], {"x": at})

def fragile(theta):
    return theta["b"] if theta["a"] < 1.1 else 1 / 0
"""


@pytest.fixture(autouse=True)
def _functions(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(FUNCTIONS)
    monkeypatch.chdir(tmp_path)


def job_with(statistic="moments", **quantities):
    job = own_job("Line", {"statistic": statistic}, {"restarts": 0}, {"a": {"start": 1}, "b": {"start": 2}}, slack=0.1)
    return job | {"quantities": quantities or None}


@pytest.mark.parametrize("statistic", ["moments", pytest.param("transport", marks=pytest.mark.exhaustive)])
def test_a_quantity_stands_in_the_tables_with_its_bounds_over_selections(statistic):
    job = job_with(statistic, mean={"function": "own.py:mean", "at": 2.0}) | {"combinations": {"sum": {"a": 1, "b": 2}}}
    region = run_here(job, "run", DATA)
    table = region.projections()
    assert list(table.loc["mean", ["lower", "upper"]]) == pytest.approx(
        [table.lower["sum"] - 0.1, table.upper["sum"] + 0.1], abs=0.002
    )
    assert "still moving" not in set(region.endpoints().status) and "mean &" in region.to_latex()
    assert region.quantities()["mean", "upper"].max() == table.upper["mean"] == region.trace()["mean", "upper"].iloc[-1]
    assert region.quantities()["mean", "lower"].to_numpy() == pytest.approx(
        region.accepted.a + 2 * region.accepted.b - 0.1, abs=0.002
    )


def test_interruptions_and_lost_workers_change_nothing():
    job = job_with(ratio="a / b")
    whole = run_here(job, "whole", DATA)
    for seed in range(100):
        if run_here(job, "cut", DATA, calls=40, workers=3, seed=seed, loss_rate=0.05).state == "finished":
            break
    assert seed > 1
    assert_same_points("whole", "cut")
    pd.testing.assert_frame_equal(run_here(job, "cut", DATA).projections(), whole.projections())
    assert not pd.read_parquet("cut/quantities").duplicated(["round", "ray", "step"]).any()


@pytest.mark.long
def test_a_quantity_added_to_a_finished_run_is_searched_for_alone():
    before = run_here(job_with(), "run", DATA)
    for seed in range(100):
        if (after := run_here(job_with(ratio="a / b"), "run", DATA, calls=15, seed=seed)).state == "finished":
            break
    added = after.screens[after.screens.stage > before.screens.stage.max()]
    assert set(added.aim) <= {"scale", "lower ratio", "upper ratio"} and seed > 0
    pd.testing.assert_frame_equal(after.accepted[: len(before.accepted)], before.accepted)
    found, fresh = (own.projections().loc["ratio"] for own in (after, run_here(job_with(ratio="a / b"), "fresh", DATA)))
    assert [found.lower, found.upper] == pytest.approx(
        [fresh.lower, fresh.upper], abs=0.02 * (fresh.upper - fresh.lower)
    )
    assert set(after.endpoints().status) == {"settled"}
    inverse = run_here(job_with(ratio="b / a"), "run", DATA).projections().loc["ratio"]
    assert inverse.lower == pytest.approx(1 / found.upper, rel=0.01)
    assert list(run_here(job_with(), "run", DATA).projections().index) == ["a", "b"]


@pytest.mark.long
def test_a_ratio_whose_denominator_can_be_zero_is_unbounded():
    job = job_with(ratio={"ratio": ["b", "a"], "times": -1})
    for name, a, statuses in (
        ("across", {}, ["apparently unbounded"] * 2),
        ("from zero", {"lower": 0.0}, ["apparently unbounded", "settled"]),
    ):
        job["parameters"]["a"] = a
        region = run_here(job, name, line_data(60, b=2.0))
        assert list(region.endpoints().loc["ratio"].status) == statuses
        assert np.isfinite(region.endpoints().value).all() and "ratio" in str(region)


UNBOUNDED, SETTLED = "apparently unbounded", "settled"


@pytest.mark.long
@pytest.mark.parametrize(
    ("function", "statuses"),
    [
        (lambda theta: 1 / (theta["a"] - 1.05), [UNBOUNDED, UNBOUNDED]),
        (lambda theta: (theta["a"] - 0.9) / (theta["b"] - 1.9 * theta["a"]), [UNBOUNDED, UNBOUNDED]),
        (lambda theta: theta["b"] / (theta["a"] - 1.05) ** 2, [SETTLED, UNBOUNDED]),
        (lambda theta: 1 / (theta["a"] + 1), [SETTLED, SETTLED]),
        (lambda theta: theta["b"] + (theta["a"] > 1.05), [SETTLED, SETTLED]),
    ],
    ids=["a pole", "of two parameters", "of one sign", "a pole outside", "a jump"],
)
def test_a_function_with_a_pole_in_the_region_is_unbounded_as_a_ratio_is(function, statuses):
    region = run_here(job_with(q=function), "run", DATA, estimates=True)
    for table in (region.projections(), region.estimate.intervals()):
        assert list(table.loc["q", ["lower_status", "upper_status"]]) == statuses
    assert list(np.isinf(region.intervals().loc["q", ["lower", "upper"]].astype(float))) == [
        status == UNBOUNDED for status in statuses
    ]


def test_a_function_goes_to_each_worker_once(monkeypatch):
    sent = []
    monkeypatch.setattr(live_code, "pickled", lambda value, name: sent.append(name) or cloudpickle.dumps(value))
    region = run_here(job_with(q=lambda theta: theta["a"]), "run", DATA)
    assert sum(name == "measure" for _, name in region.calls) > 5 and len(sent) <= 1


@pytest.mark.long
def test_a_function_that_fails_at_some_points_settles_nothing_and_rejects_nothing():
    plain, region = run_here(job_with(), "plain", DATA), run_here(job_with(q="own.py:fragile"), "run", DATA)
    assert list(region.endpoints().loc["q"].status) == ["stopped by failures"] * 2
    assert "ZeroDivisionError" in region.warnings[-1] and not region.counts["failed"]
    assert region.projections().upper["a"] == pytest.approx(plain.projections().upper["a"], rel=0.01)
