"""The benchmarks are too long for the tests, which must still notice when the package has moved away from them."""

import re

import pytest

from raysearch.commands import recheck
from raysearch.problem import Problem
from tests.benchmarks import resuming
from tests.benchmarks.__main__ import SECTIONS, benchmark_of
from tests.benchmarks.replay import Recording, Replaying, read_recording, search_in
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import write_slow_job
from tests.helpers.processes import ROOT, assert_same_points


def test_every_section_loads_and_says_what_it_measures():
    assert all(benchmark_of(section).__doc__ for section in SECTIONS)


def test_the_manual_names_only_sections_that_exist():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert set(re.findall(r"SECTIONS=([a-z_]+)", manual)) <= SECTIONS.keys()


@pytest.mark.exhaustive
def test_the_folder_that_is_resumed_is_that_of_its_job(tmp_path, monkeypatch):
    monkeypatch.setattr(recheck, "_changes", lambda *_: iter(()))  # its rows are made up
    resuming.fill(tmp_path, 300)
    counts = run_here(resuming.job(300), tmp_path, resuming.data()).counts
    assert 250 < counts["accepted"] + counts["rejected"] <= 300


@pytest.mark.exhaustive
def test_a_recorded_search_replays_on_a_simulated_cluster(tmp_path):
    job, recording = write_slow_job(tmp_path, search="rounds = 2"), tmp_path / "tasks"
    problem = Problem(job, overrides=["test.statistic=both"])
    search_in(Recording(recording, 1), problem, tmp_path / "recorded")
    shares = search_in(Replaying(read_recording(recording), 64), problem, tmp_path / "replayed").shares()
    assert_same_points(tmp_path / "recorded", tmp_path / "replayed")
    assert 0 < shares["busy"] < 1 and sum(shares.values()) == pytest.approx(1)
