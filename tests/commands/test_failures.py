"""A failure is never evidence: not of a rejection, and not that an interval has ended."""

import pandas as pd
import pytest

import raysearch
from raysearch import ClusterError
from raysearch.inference import tasks
from tests.helpers.fake_pool import FakePool, run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import assert_same_points

DATA = line_data(a=0.1)
pytestmark = pytest.mark.parametrize("statistic", [pytest.param("transport", marks=pytest.mark.exhaustive), "moments"])


def job(statistic, **options):
    return own_job("Line", {"statistic": statistic}, {"restarts": 0}, **options)


@pytest.mark.long
def test_an_end_at_which_the_model_fails_is_marked_in_every_table(tmp_path, statistic):
    region = run_here(job(statistic, nan_above=0.1), tmp_path, DATA)
    table = region.projections()
    assert (table.lower_status["a"], table.upper_status["a"]) == ("settled", "stopped by failures")
    assert 0.08 < table.upper["a"] <= 0.1 and region.state == "finished"
    region.report()
    for shown in (repr(region), *((tmp_path / name).read_text() for name in ("report.html", "projections.csv"))):
        assert "stopped by failures" in shown
    assert "{}^f]" in region.to_latex() and "$^f$ stopped by failures" in region.to_latex()


def test_an_end_that_a_constraint_holds_is_marked(tmp_path, statistic):
    region = run_here(job(statistic, most_sum=1.1), tmp_path, DATA)
    table = region.projections()
    assert set(table.upper_status) == {"at a constraint"} and set(table.lower_status) == {"settled"}
    assert "$^c$ at a constraint" in region.to_latex()


@pytest.mark.exhaustive
def test_points_that_fail_again_change_nothing_on_resuming(tmp_path, statistic):
    failing = job(statistic, nan_above=0.1)
    run_here(failing, tmp_path / "whole", DATA)
    assert run_here(failing, tmp_path / "parts", DATA, calls=150).counts["failed"]
    run_here(failing, tmp_path / "parts", DATA, workers=3)
    assert_same_points(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.long
def test_resuming_tries_failed_points_again_and_gives_the_intervals_of_a_clean_run(tmp_path, statistic):
    broken = job(statistic, broken_by=str(tmp_path / "fault"), broken_above=0.1)
    clean = run_here(broken, tmp_path / "clean", DATA).projections()
    (tmp_path / "fault").touch()
    first = run_here(broken, tmp_path / "run", DATA)
    assert first.projections().upper_status["a"] == "stopped by failures"
    (tmp_path / "fault").unlink()
    assert run_here(broken, tmp_path / "run", DATA, calls=first.counts["failed"] + 20).state == "stopped"
    healed = run_here(broken, tmp_path / "run", DATA)
    assert healed.failed.empty and pd.read_parquet(tmp_path / "run" / "failed").empty and not healed.warnings
    pd.testing.assert_frame_equal(healed.projections(), clean, rtol=0, atol=0.02 * (clean.upper - clean.lower).min())
    assert len(healed.accepted.merge(first.accepted[["round", "ray", "step", "a"]])) == len(first.accepted)
    assert run_here(broken, tmp_path / "run", DATA).calls == []


@pytest.mark.parametrize("kind", ["model", "kernel cache"])
def test_a_fault_of_the_machine_is_not_recorded_and_changes_nothing(tmp_path, monkeypatch, statistic, kind):
    broken, replies = job(statistic, broken_by=str(tmp_path / "fault")), FakePool.replies
    run_here(broken, tmp_path / "clean", DATA)

    def truncated(*_):
        raise EOFError("Ran out of input")

    def faulty_from_the_40th_task(pool, timeout):
        if len(pool.calls) > 40 and kind == "model":
            (tmp_path / "fault").touch()
        elif len(pool.calls) > 40:
            pool.running = [(worker, truncated, arguments, tag) for worker, _, arguments, tag in pool.running]
        return replies(pool, timeout)

    with monkeypatch.context() as patch, pytest.raises(ClusterError, match="no failure is recorded"):
        patch.setattr(FakePool, "replies", faulty_from_the_40th_task)
        run_here(broken, tmp_path / "run", DATA, workers=2)
    assert raysearch.load(tmp_path / "run").failed.empty
    (tmp_path / "fault").unlink(missing_ok=True)
    run_here(broken, tmp_path / "run", DATA)
    assert_same_points(tmp_path / "clean", tmp_path / "run")


def test_a_fault_that_passes_at_once_changes_nothing(tmp_path, monkeypatch, statistic):
    run_here(job(statistic), tmp_path / "clean", DATA)
    begin, calls = tasks.Tester.begin, iter(range(10**6))

    def flaky(*arguments):
        if next(calls) % 5 == 4:
            raise RuntimeError("a hiccup")
        return begin(*arguments)

    monkeypatch.setattr(tasks.Tester, "begin", flaky)
    run_here(job(statistic), tmp_path / "run", DATA)
    assert_same_points(tmp_path / "clean", tmp_path / "run")
