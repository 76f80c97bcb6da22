"""Every note and warning of a run is in every form of its table."""

import html
import json
import shutil

import pandas as pd
import pytest

import raysearch
from raysearch.results.latex_text import escaped
from raysearch.support.notes import statement_of
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.tex import assert_compiles

DOUBT = 'The column θ_1 × 5% & "#2" has values ≤ −9\nin rows {3, 4} ~ $x^2$; use --set or \\n.'


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    """It has a tolerance, omitted moments, the paper's rank, failures, a doubt about its data, and a short budget."""
    folder = tmp_path_factory.mktemp("run")
    test = {"statistic": "moments", "tolerance": 0.01, "omit_features": ["*× x*"], "rank": "paper"}
    run_here(own_job("Line", test, {"max_tests": 100}, nan_above=0.4), folder, line_data())
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"data_warnings": [DOUBT]}))
    region = raysearch.load(folder)
    region.report()
    return region


def test_the_notes_say_all_that_limits_the_table(region):
    expected = ["40 observations", "still moving", "sensitivity analysis", "left out: *× x*", "order statistic"]
    expected += ["Warning: The column θ_1", "evaluations failed"]
    assert [words for words in expected if words not in " ".join(region.notes)] == []


def test_every_form_has_every_note(region):
    with open(f"{region.path}/report.html") as file:
        pages = [html.unescape(page) for page in (file.read(), region._repr_html_())]
    files = [pd.read_csv(f"{region.path}/{name}.csv") for name in ("projections", "fit")]
    for note in region.notes:
        assert all(note in form for form in (repr(region), *pages, *(cell for file in files for cell in file.notes)))
        assert escaped(statement_of(note)) in region.to_latex() and note in region.to_dict()["notes"]
    assert region.to_dict()["observations"] == 40
    assert "same command" in repr(region) and "same command" not in region.to_latex()
    pd.testing.assert_frame_equal(files[0].set_index("parameter").drop(columns="notes"), region.projections())


def test_signs_are_typeset_as_themselves():
    assert escaped("θ × Δ ≤ 5% --out a_b") == r"$\theta$ $\times$ $\Delta$ $\leq$ 5\% -{}-out a\_b"


def test_the_notes_compile_and_stay_on_the_page(region, tmp_path):
    signs = escaped("".join(f"{chr(code)} " for code in (*range(0x370, 0x3D0), *range(0x2010, 0x2270))))
    assert_compiles(f"{region.to_latex()}\n\\raggedright {signs}", tmp_path)


@pytest.mark.parametrize(
    ("state", "words"), [("stopped", "was stopped"), ("running", "was interrupted"), ("failed", "failed")]
)
def test_the_table_of_an_unfinished_run_says_so(region, tmp_path, state, words):
    shutil.copytree(region.path, tmp_path / "run")
    (tmp_path / "run/status.json").write_text(json.dumps({"state": state, "reason": "a reason"}))
    assert f"The search is unfinished: it {words}" in raysearch.load(tmp_path / "run").to_latex()
