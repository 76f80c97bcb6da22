"""The benchmarks are too long for the tests, which must still notice when the package has moved away from them."""

import re

from tests.benchmarks import resuming
from tests.benchmarks.__main__ import SECTIONS, benchmark_of
from tests.helpers.fake_pool import run_here
from tests.helpers.processes import ROOT


def test_every_section_loads_and_says_what_it_measures():
    assert all(benchmark_of(section).__doc__ for section in SECTIONS)


def test_the_manual_names_only_sections_that_exist():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert set(re.findall(r"SECTIONS=([a-z_]+)", manual)) <= SECTIONS.keys()


def test_the_folder_that_is_resumed_is_that_of_its_job(tmp_path):
    resuming.fill(tmp_path, 300)
    counts = run_here(resuming.job(300), tmp_path, resuming.data()).counts
    assert 250 < counts["accepted"] + counts["rejected"] <= 300
