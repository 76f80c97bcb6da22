"""A folder of each released format opens whole, and resumes. The fixtures must never be regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import raysearch
from raysearch.job.settings import MOMENTS_REVISION
from raysearch.store.schema import FORMAT
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_problem
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import TABLES, assert_same_points

FIXTURES = Path(__file__).with_name("formats")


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
        again = raysearch.test(folder / "job.toml", {name: row[name] for name in region.parameters})
        assert (again.statistic, again.exceedances) == (pytest.approx(row["statistic"]), row["exceedances"])
    budget = sum(region.counts.values()) + 20
    longer = run_here(folder / "job.toml", folder / "run", overrides=[f"search.max_tests={budget}"])
    assert longer.evaluations == 20
    pd.testing.assert_frame_equal(longer.accepted.head(len(region.accepted)), region.accepted)


@pytest.mark.parametrize("name", ["entry", "interval"])
def test_a_stopped_run_of_format_1_keeps_its_test_and_its_points_and_goes_on(tmp_path, name):
    """Since then the entry job's default reference has changed, and so have sigma's bound and the first descent."""
    folder = Path(shutil.copytree(FIXTURES / "1" / name, tmp_path / "copy"))
    before = raysearch.load(folder / "run")
    assert before.state == "stopped" and before.fit().empty and before.report(tmp_path / "report")
    stopped = run_here(folder / "job.toml", folder / "run", calls=25)
    after = run_here(folder / "job.toml", folder / "run")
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
@pytest.mark.parametrize("version", range(1, FORMAT))
def test_an_earlier_run_searched_to_its_end_has_the_intervals_of_a_new_one(tmp_path, version):
    folder = Path(shutil.copytree(FIXTURES / str(version), tmp_path / "copy"))
    old, new = (
        run_here(folder / "job.toml", out, overrides=["search.max_tests=5000"]).projections()
        for out in (folder / "run", tmp_path / "new")
    )
    ends = ["lower", "upper"]
    pd.testing.assert_frame_equal(old.drop(columns=ends), new.drop(columns=ends))
    assert (old[ends] - new[ends]).abs().max(axis=1).le(0.03 * (new.upper - new.lower)).all()


@pytest.mark.parametrize(
    ("players", "statistic", "revision", "resumes"),
    [
        ("ABC", "both", None, False),
        ("ABC", "both", MOMENTS_REVISION, True),
        ("ABC", "transport", None, True),
        ("AB", "moments", None, True),
        ("AB", "moments", MOMENTS_REVISION + 1, False),
    ],
)
def test_a_run_resumes_only_under_the_moments_that_began_it(tmp_path, players, statistic, revision, resumes):
    job = forms.job_of({"name": "entry", "players": list(players), "common": ["size"]}, test={"statistic": statistic})
    data = forms.wide_markets(30, list(players))
    rows = sum(run_here(job, tmp_path, data, calls=6).counts.values())
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert rows and manifest.pop("moments_revision") == MOMENTS_REVISION
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | ({"moments_revision": revision} if revision else {})))
    if resumes:
        assert sum(run_here(job, tmp_path, data, calls=6).counts.values()) > rows
    else:
        with pytest.raises(raysearch.InputError, match="moments for this model may differ"):
            run_here(job, tmp_path, data, calls=6)
        assert sum(raysearch.load(tmp_path).counts.values()) == rows


def test_a_run_of_brackets_goes_on_without_the_windows_that_it_began_without(tmp_path):
    job, data = forms.bracket_job({"statistic": "moments", "draws": 19}), forms.bracket_data(30, report="chosen")
    earlier = ["test.moments_revision=2"]
    run_here(job, tmp_path / "whole", data, [*earlier, "search.max_tests=30"])
    run_here(job, tmp_path / "resumed", data, [*earlier, "search.max_tests=10"])
    resumed = run_here(job, tmp_path / "resumed", data, ["search.max_tests=30"])
    assert_same_points(tmp_path / "whole", tmp_path / "resumed")
    assert resumed.manifest["moments_revision"] == 2 and not resumed.fit().index.str.contains("percentiles").any()
    assert run_here(job, tmp_path / "new", data, ["search.max_tests=30"]).fit().index.str.contains("percentiles").any()
    with pytest.raises(raysearch.InputError, match=r"Remove test\.moments_revision"):
        run_here(job, tmp_path / "resumed", data, [f"test.moments_revision={MOMENTS_REVISION}"])


STATISTICS_OF_REVISION_2 = {
    "airline": 5.5795,
    "bracket": 3.15968,
    "carriers": 6.74146,
    "consideration": 0.448586,
    "custom": 1.33766,
    "entry": 2.42763,
    "interval": 0.376753,
    "stores": 5.74663,
}


@pytest.mark.parametrize("revision", [2, MOMENTS_REVISION])
@pytest.mark.parametrize("example", STATISTICS_OF_REVISION_2)
def test_the_moments_change_only_with_their_revision(example, revision):
    """These are no oracle. They are what stored runs hold, so a change to one needs a new `MOMENTS_REVISION`."""
    problem = example_problem(example, 60, test={"statistic": "moments", "moments_revision": revision})
    statistic = problem.tester.moments_at(problem.theta()).statistic
    assert statistic == pytest.approx(STATISTICS_OF_REVISION_2[example], rel=1e-4)


@pytest.mark.parametrize(("revision", "expected"), [(2, (0.663302, 2.58852e-20)), (3, (9.87298, 3.36264))])
def test_so_do_the_windows_and_the_automatic_features_of_intervals(revision, expected):
    test, data = {"statistic": "moments", "moments_revision": revision}, forms.double_bounded(100)
    theta = {"constant": 0.5, "x": 0.3, "sigma": 20.0}
    brackets = raysearch.test(forms.job_of({"name": "bracket", "covariates": ["x"]}, test=test), theta, data=data)
    own = raysearch.test(own_job("Contaminated", test), theta, data=line_data(100))
    assert (brackets.statistic, own.statistic) == pytest.approx(expected, rel=1e-4)


def test_a_stored_estimate_opens(tmp_path):
    stored = raysearch.load(FIXTURES / "3" / "estimate")
    assert stored.state == "finished" and "large-sample" in stored.to_latex()
    folder = Path(shutil.copytree(FIXTURES / "3", tmp_path / "copy"))
    again = raysearch.estimate(folder / "job.toml", folder / "estimate", progress=False)
    assert again.intervals().estimate.tolist() == pytest.approx(stored.intervals().estimate.tolist(), abs=0.05)
    (folder / "estimate" / "estimate.json").unlink()
    with pytest.raises(raysearch.InputError, match="has not finished"):
        raysearch.load(folder / "estimate")
