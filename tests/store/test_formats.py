"""A folder of each released format opens whole, and resumes. The fixtures must never be regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import raysearch
from raysearch.store.schema import FORMAT
from tests.fake_pool import run_here
from tests.processes import TABLES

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
    longer = run_here(folder / "job.toml", folder / "run", overrides=["search.max_tests=200"])
    assert longer.evaluations == 200 - sum(region.counts.values())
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


def test_a_format_1_run_searched_to_its_end_has_the_intervals_of_a_new_one(tmp_path):
    folder = Path(shutil.copytree(FIXTURES / "1", tmp_path / "copy"))
    old, new = (
        run_here(folder / "job.toml", out, overrides=["search.max_tests=5000"]).projections()
        for out in (folder / "run", tmp_path / "new")
    )
    pd.testing.assert_frame_equal(old, new, rtol=0, atol=0.02 * (new.upper - new.lower).min())
