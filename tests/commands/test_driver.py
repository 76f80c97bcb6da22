"""Whole runs, with a pool in this process in place of Ray."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import raysearch
from raysearch import InputError, ModelError, StoreError
from raysearch.store import parts
from raysearch.store.folder import open_folder
from raysearch.store.lock import acquire
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate, write_slow_job
from tests.helpers.processes import assert_same_points, points

SEARCHES = {"paper": 'method = "paper"\nrounds = 3\nrays = 8\ntests_per_ray = 5', "aimed": "max_tests = 260"}


@pytest.fixture
def job(tmp_path):
    return write_slow_job(tmp_path, SEARCHES["paper"])


@pytest.mark.long
@pytest.mark.parametrize("statistic", [pytest.param("transport", marks=pytest.mark.exhaustive), "both"])
@pytest.mark.parametrize("method", SEARCHES)
def test_workers_timing_losses_and_stops_change_nothing(tmp_path, method, statistic):
    job = write_slow_job(tmp_path, SEARCHES[method], start=1.5)
    job.write_text(job.read_text().replace("draws = 39", "draws = 99").replace("transport", statistic))
    whole = run_here(job, tmp_path / "whole")
    assert whole.state == "finished" and not whole.rejected.iloc[0].accepted and len(whole.accepted) > 3
    stops = 0
    while (
        run_here(job, tmp_path / "pieces", calls=30, workers=1 + stops % 4, seed=stops, loss_rate=0.1).state
        == "stopped"
    ):
        stops += 1
    assert stops >= 3
    assert_same_points(tmp_path / "whole", tmp_path / "pieces")
    assert not points(tmp_path / "whole").duplicated(["round", "ray", "step"]).any()
    assert run_here(job, tmp_path / "pieces").calls == []


@pytest.mark.parametrize(
    ("method", "key", "less", "more"),
    [("paper", "rounds", 1, 3), ("paper", "max_tests", 23, 61), ("aimed", "max_tests", 70, 150)],
)
def test_a_finished_run_extends_to_what_a_longer_one_gives(tmp_path, method, key, less, more):
    job = write_slow_job(tmp_path, SEARCHES[method])
    short = run_here(job, tmp_path / "a", overrides=[f"search.{key}={less}"], workers=3)
    assert key == "rounds" or sum(short.counts.values()) == less
    longer = run_here(job, tmp_path / "a", overrides=[f"search.{key}={more}"], workers=2)
    assert longer.evaluations == sum(longer.counts.values()) - sum(short.counts.values()) > 0
    run_here(job, tmp_path / "b", overrides=[f"search.{key}={more}"])
    assert_same_points(tmp_path / "a", tmp_path / "b")


@pytest.mark.long
@pytest.mark.parametrize("name", ["airline", "entry", "interval", "consideration"])
def test_shuffling_rows_changes_nothing(tmp_path, name):
    job = example_job(name, search={"method": "paper", "rounds": 1, "rays": 3, "tests_per_ray": 3}, test={"draws": 39})
    if name == "airline":
        job["model"]["standardize"] = ["presence"]
    data = simulate(name, 60)
    first = run_here(job, tmp_path / "a", data)
    assert run_here(job, tmp_path / "b", data.sample(frac=1, random_state=1)).manifest == first.manifest
    assert_same_points(tmp_path / "a", tmp_path / "b")


def test_the_search_seed_changes_rays_and_not_the_test(job, tmp_path):
    first, second = (run_here(job, tmp_path / str(seed), overrides=[f"search.seed={seed}"]).accepted for seed in (1, 2))
    assert first.statistic[0] == second.statistic[0] and first.a[1] != second.a[1]


def test_stored_rows_are_what_a_single_test_gives(job, tmp_path):
    region = run_here(job, tmp_path / "run")
    for row in pd.concat([region.accepted.tail(2), region.rejected.tail(2)]).itertuples():
        result = raysearch.test(job, {"a": row.a, "b": row.b})
        assert (result.accepted, result.statistic, result.p_value) == (row.accepted, row.statistic, row.p_value)


def test_changes_are_refused_by_name(job, tmp_path):
    out = tmp_path / "run"
    run_here(job, out, calls=5)
    before = points(out)
    with pytest.raises(InputError, match=r"test.draws was 39 and is now 59\n  parameters.b.upper was not set"):
        run_here(job, out, overrides=["test.draws=59", "parameters.b.upper=9"])
    data = pd.read_csv(tmp_path / "data.csv")
    for changed, message in (
        (data.assign(y=data.y + 1e-12), "the data differ in y"),
        (data[1:], "had 40 rows and now have 39"),
        (data.assign(y=data.y.to_numpy()[::-1]), "as the model reads them"),
    ):
        with pytest.raises(InputError, match=message):
            run_here(job, out, changed)
    assert points(out).equals(before) and raysearch.load(out).state == "stopped"


def test_a_job_moved_with_its_files_resumes(job, tmp_path):
    run_here(job, tmp_path / "run", calls=5)
    assert run_here(write_slow_job(tmp_path / "elsewhere", SEARCHES["paper"]), tmp_path / "run").state == "finished"


def test_a_second_driver_and_a_foreign_folder_are_refused(job, tmp_path):
    held = acquire(open_folder(tmp_path / "run"))
    with pytest.raises(InputError, match="Another driver"):
        run_here(job, tmp_path / "run")
    held.release()
    with pytest.raises(InputError, match="holds other files"):
        run_here(job, tmp_path)


def test_nothing_accepted_is_a_result(job, tmp_path):
    overrides = ["parameters.a={start=6, lower=5}", "search.first_point_tests=60"]
    region = run_here(job, tmp_path / "run", overrides=overrides)
    assert region.state == "finished" and region.accepted.empty and region.projections().lower.isna().all()
    assert region.closest["ratio"] > 2 and region.diagnosis["theta"] == region.closest["theta"]
    assert "No point is accepted" in repr(region)
    assert {"a", "b", "p_value"} <= set(pd.read_parquet(tmp_path / "run" / "accepted").columns)


def test_a_crash_is_recorded_with_its_traceback_and_never_as_a_rejection(job, tmp_path, caplog):
    region = run_here(job, tmp_path / "run", overrides=["model.crashes_above=0.1"])
    assert len(region.failed) and (region.failed.a > 0.1).all() and (region.rejected.a <= 0.1).all()
    assert all(
        text in region.failed.error[0] for text in ("θ = {a: ", "slow_model.py", "ZeroDivisionError: made to crash")
    )
    assert "made to crash" in caplog.text and "evaluations failed" in repr(region)
    with pytest.raises(ModelError, match="made to crash"):
        run_here(job, tmp_path / "other", overrides=["model.crashes_above=-1"])
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize(
    ("table", "harm"), [("accepted", "flip"), ("rejected", "delete"), ("rays", "truncate"), ("screens", "truncate")]
)
def test_lost_rows_are_recomputed(tmp_path, monkeypatch, table, harm):
    monkeypatch.setattr(parts, "_FIRST_PART_ROWS", 3)
    job = write_slow_job(tmp_path, SEARCHES["aimed"].replace("260", "120"))
    run_here(job, tmp_path / "whole")
    part = Path(shutil.copytree(tmp_path / "whole", tmp_path / "harmed")) / table / "part-00000.parquet"
    content = part.read_bytes()
    part.write_bytes(content[:100] if harm == "truncate" else content[:30] + bytes([content[30] ^ 1]) + content[31:])
    if harm == "delete":
        part.unlink()
    if table != "rays":
        with pytest.raises(StoreError, match=rf"{table}/part-00000.parquet is (damaged|missing). Run the job again"):
            raysearch.load(tmp_path / "harmed")
    assert len(run_here(job, tmp_path / "harmed").calls) < 120
    assert_same_points(tmp_path / "whole", tmp_path / "harmed")


@pytest.mark.long
def test_a_full_disk_is_explained_and_loses_nothing_stored(job, tmp_path, monkeypatch):
    run_here(job, tmp_path / "whole")
    before, sync, calls = run_here(job, tmp_path / "run", calls=20).counts, os.fsync, iter(range(10**6))

    def filling(descriptor):
        if next(calls) >= 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="disk is full"):
        patch.setattr(os, "fsync", filling)
        run_here(job, tmp_path / "run")
    assert raysearch.load(tmp_path / "run").counts == before
    run_here(job, tmp_path / "run")
    assert_same_points(tmp_path / "whole", tmp_path / "run")


def test_parameter_free_statistics_are_computed_once_and_change_no_decision(tmp_path):
    job = example_job(
        "interval", search={"method": "paper", "rounds": 1, "rays": 4, "tests_per_ray": 5}, test={"draws": 39}
    )
    data = simulate("interval", 40)
    assert (0, "parameter_free_totals") in run_here(job, tmp_path / "run", data, calls=8).calls
    region = run_here(job, tmp_path / "run", data)
    assert (0, "parameter_free_totals") not in region.calls
    for row in pd.concat([region.accepted, region.rejected]).to_dict("records"):
        alone = raysearch.test(job, {name: row[name] for name in region.parameters}, data=data)
        assert (alone.exceedances, alone.draws_used) == (row["exceedances"], row["draws_used"])


def test_a_newer_format_is_refused(job, tmp_path):
    manifest = run_here(job, tmp_path / "run", calls=2).manifest
    (tmp_path / "run" / "manifest.json").write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(InputError, match="Upgrade raysearch"):
        raysearch.load(tmp_path / "run")


def test_a_job_may_be_corrected_until_it_has_a_result(job, tmp_path):
    assert not sum(run_here(job, tmp_path / "run", calls=1, loss_rate=1.0).counts.values())
    assert run_here(job, tmp_path / "run", overrides=["parameters.b.fixed=1"]).state == "finished"
    run_here(job, tmp_path / "fresh", overrides=["parameters.b.fixed=1"])
    assert_same_points(tmp_path / "run", tmp_path / "fresh")
