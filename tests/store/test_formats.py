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
