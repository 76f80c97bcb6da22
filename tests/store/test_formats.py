"""A folder of each released format opens whole, and resumes. The fixtures must never be regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import raysearch
from raysearch.store.schema import FORMAT
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_problem
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import TABLES

FIXTURES = Path(__file__).with_name("formats")
# What the refusal of each job names, where a default has changed since its folder was written
TRANSPORT = ["test.statistic=transport"]
KEYS = {1: TRANSPORT, 2: [], 3: [], 4: []}
KEYS |= {"entry": [*TRANSPORT, "test.reference=exact"], "interval": [*TRANSPORT, "parameters.sigma.lower=1e-6"]}


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_run_opens_and_extends(tmp_path, version):
    folder = Path(shutil.copytree(FIXTURES / str(version), tmp_path / "copy"))
    region = raysearch.load(folder / "run")
    for table in TABLES:
        plain = pd.read_parquet(FIXTURES / str(version) / "run" / table).sort_values(
            ["round", "ray", "step"], ignore_index=True
        )
        pd.testing.assert_frame_equal(getattr(region, table)[plain.columns], plain)
    for row in pd.concat([region.accepted.tail(3), region.rejected.tail(3)]).to_dict("records"):
        theta = {name: row[name] for name in region.parameters}
        again = raysearch.test(folder / "job.toml", theta, overrides=KEYS[version])
        assert (again.statistic, again.exceedances) == (pytest.approx(row["statistic"]), row["exceedances"])
    budget = sum(region.counts.values()) + 20
    longer = run_here(folder / "job.toml", folder / "run", overrides=[*KEYS[version], f"search.max_tests={budget}"])
    assert longer.evaluations == 20
    pd.testing.assert_frame_equal(longer.accepted.head(len(region.accepted)), region.accepted)


@pytest.mark.parametrize("name", ["entry", "interval"])
def test_a_stopped_run_of_format_1_keeps_its_test_and_its_points_and_goes_on(tmp_path, name):
    folder = Path(shutil.copytree(FIXTURES / "1" / name, tmp_path / "copy"))
    before = raysearch.load(folder / "run")
    assert before.state == "stopped" and before.fit().empty and before.report(tmp_path / "report")
    stopped = run_here(folder / "job.toml", folder / "run", overrides=KEYS[name], calls=25)
    after = run_here(folder / "job.toml", folder / "run", overrides=KEYS[name])
    assert (stopped.state, after.state, after.manifest["format"]) == ("stopped", "finished", FORMAT)
    assert after.job["test"] == before.job["test"] and len(after.accepted) > len(before.accepted) and len(after.fit())
    for table in TABLES:
        old, new = getattr(before, table), getattr(after, table)
        assert len(new.merge(old[["round", "ray", "step", "seconds", *before.parameters]])) == len(old)
        assert (
            len(pd.read_parquet(folder / "run" / table))
            == len(new)
            == len(new[["round", "ray", "step"]].drop_duplicates())
        )


@pytest.mark.long
@pytest.mark.parametrize(
    "version", [1, *(pytest.param(version, marks=pytest.mark.exhaustive) for version in range(2, FORMAT))]
)
def test_an_earlier_run_searched_to_its_end_has_the_intervals_of_a_new_one(tmp_path, version):
    folder = Path(shutil.copytree(FIXTURES / str(version), tmp_path / "copy"))
    old, new = (
        run_here(folder / "job.toml", out, overrides=[*KEYS[version], "search.max_tests=5000"]).projections()
        for out in (folder / "run", tmp_path / "new")
    )
    ends = ["lower", "upper"]
    pd.testing.assert_frame_equal(old.drop(columns=ends), new.drop(columns=ends))
    assert (old[ends] - new[ends]).abs().max(axis=1).le(0.03 * (new.upper - new.lower)).all()


def test_a_folder_begun_under_transport_tells_a_job_without_the_key_what_to_add(tmp_path):
    folder = Path(shutil.copytree(FIXTURES / "1", tmp_path / "copy"))
    with pytest.raises(raysearch.InputError, match=r'Put statistic = "transport" under \[test\]'):
        run_here(folder / "job.toml", folder / "run")
    assert raysearch.load(folder / "run").manifest["format"] == 1


STATISTICS = {
    "airline": 5.5795,
    "bracket": 3.15968,
    "carriers": 6.74146,
    "consideration": 0.448586,
    "custom": 1.33766,
    "entry": 2.42763,
    "interval": 0.376753,
    "stores": 5.74663,
}


@pytest.mark.parametrize("example", STATISTICS)
def test_the_moments_are_those_that_stored_runs_hold(example):
    """These are no oracle. If one changes, users cannot resume their runs, and the changelog must say so."""
    problem = example_problem(example, 60, test={"statistic": "moments"})
    assert problem.tester.moments_at(problem.theta()).statistic == pytest.approx(STATISTICS[example], rel=1e-4)


def test_so_are_the_windows_and_the_automatic_features_of_intervals():
    test, data = {"statistic": "moments"}, forms.double_bounded(100)
    theta = {"constant": 0.5, "x": 0.3, "sigma": 20.0}
    brackets = raysearch.test(forms.job_of({"name": "bracket", "covariates": ["x"]}, test=test), theta, data=data)
    own = raysearch.test(own_job("Contaminated", test), theta, data=line_data(100))
    assert (brackets.statistic, own.statistic) == pytest.approx((9.87298, 3.36264), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("name", ["quantities", "each"])
def test_a_finished_run_of_format_3_opens_with_the_table_that_it_gave_and_keeps_its_points(tmp_path, name):
    folder = Path(shutil.copytree(FIXTURES / "3" / name, tmp_path / "copy"))
    before = raysearch.load(folder / "run")
    given = pd.read_csv(folder / "intervals.csv", index_col="parameter")
    pd.testing.assert_frame_equal(before.intervals(), given, check_dtype=False, check_index_type=False)
    assert before.state == "finished" and before.report(tmp_path / "report")
    after = raysearch.run(folder / "job.toml", folder / "run", progress=False)
    pd.testing.assert_frame_equal(after.accepted.head(len(before.accepted)), before.accepted)
    fresh = raysearch.estimate(folder / "job.toml", progress=False)
    pd.testing.assert_frame_equal(after.estimate.intervals(), fresh.intervals())


def test_a_stored_estimate_opens(tmp_path):
    stored = raysearch.load(FIXTURES / "3" / "estimate")
    assert stored.state == "finished" and "large-sample" in stored.to_latex()
    folder = Path(shutil.copytree(FIXTURES / "3", tmp_path / "copy"))
    again = raysearch.estimate(folder / "job.toml", folder / "estimate", progress=False)
    assert again.intervals().estimate.tolist() == pytest.approx(stored.intervals().estimate.tolist(), abs=0.05)
    (folder / "estimate" / "estimate.json").unlink()
    with pytest.raises(raysearch.InputError, match="has not finished"):
        raysearch.load(folder / "estimate")
