import io
import json

import pandas as pd
import pytest

from raysearch import InputError
from raysearch.results import layouts
from raysearch.results.listing import Listing, hull
from raysearch.results.markup import Latex
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.tex import assert_compiles

HOSTILE = "=<script>$x^$ 50% & \\input{a}_β 価"


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    job = example_job(
        "interval",
        test={"draws": 39},
        search={"max_tests": 200},
        truth={},
        combinations={"sum": {"slope": 2, "sigma": 1, "constant": 1}},
    )
    job["model"]["covariates"], job["truth"] = [HOSTILE], {}
    job["parameters"] = {"constant": {"start": 1}, "slope": {"start": -1}, "sigma": {"fixed": 0.8}}
    return run_here(job, tmp_path_factory.mktemp("run"), simulate("interval", 40).rename(columns={"treated": HOSTILE}))


def test_projections_are_ranges_over_accepted_points(region):
    accepted, table = region.accepted, region.projections()
    assert list(table.index) == ["constant", "slope", HOSTILE, "sum"]
    assert tuple(table.loc["slope", ["lower", "upper"]]) == (accepted.slope.min(), accepted.slope.max())
    total = region.range(lambda theta: 2 * theta["slope"] + theta["sigma"] + theta["constant"])
    assert tuple(table.loc["sum", ["lower", "upper"]]) == pytest.approx(total)
    assert (
        region.endpoints().theta["slope", "upper"]
        == accepted.loc[accepted.slope.idxmax(), ["constant", "slope", HOSTILE, "sigma"]].to_dict()
    )
    assert region.trace().iloc[-1]["sum"].tolist() == pytest.approx(total)
    assert (
        json.loads(json.dumps(region.to_dict(), allow_nan=False))["projections"]["slope"]["upper"]
        == accepted.slope.max()
    )


def test_names_stay_text_in_html_and_csv(region, tmp_path):
    region.report(tmp_path)
    for html in ((tmp_path / "report.html").read_text(), region._repr_html_()):
        assert "<script>" not in html and "&lt;script&gt;" in html
    assert (tmp_path / "report.html").read_text().count('src="data:image/png;base64,') == 5
    table = pd.read_csv(tmp_path / "projections.csv")
    assert table.parameter[2] == "'" + HOSTILE and table.lower.tolist() == pytest.approx(
        region.projections().lower.tolist()
    )


def test_the_latex_table_compiles_with_any_name(region, tmp_path):
    table = region.projections()
    letters = "".join(map(chr, range(32, 0x180)))
    for first in range(0, len(letters), 16):
        table.loc[letters[first : first + 16]] = [-1e-12, 3e9, "at a bound", "apparently unbounded"]
    listing = Listing(hull(table, None), "Caption", "95%", "kind", [])
    latex = layouts.marked(listing, {name: name for name in table.index}, Latex()).to_latex()
    assert_compiles(latex, tmp_path, may_overflow=True)


def test_the_diagnosis_adds_up(region):
    first = region.accepted.iloc[0]
    assert region.blocks().observed.sum() == pytest.approx(first.statistic, rel=0.05)
    assert region.outcomes().observed["y"] == pytest.approx(simulate("interval", 40).y.mean())
    assert (
        region.draw_counts()["relaxed_draws"]
        == region.accepted.relaxed_draws.sum() + region.rejected.relaxed_draws.sum()
        > 0
    )
    region.plot_corner(["slope"]).savefig(io.BytesIO())
    with pytest.raises(InputError, match="Did you mean 'slope'"):
        region.plot_corner(["slop"])


def test_a_statistic_below_its_draws_is_warned_of(tmp_path):
    job = example_job(
        "interval",
        search={"max_tests": 1},
        parameters={"slope": {"start": -1}, "constant": {"start": 1}, "sigma": {"start": 0.05}},
    )
    data = simulate("interval", 60, truth={"sigma": 1e-3, "treated": 0.4})
    job["test"]["draws"] = 999
    assert "little power" in run_here(job, tmp_path, data)._repr_html_()


@pytest.mark.parametrize(("calls", "text"), [(1, "No point has been accepted yet"), (10**6, "At the closest")])
def test_runs_without_an_accepted_point_have_a_report(tmp_path, calls, text):
    job = example_job(
        "interval",
        test={"draws": 39},
        search={"first_point_tests": 10},
        parameters={"constant": {"start": 50, "lower": 49}},
    )
    job["parameters"]["sigma"] = {"fixed": 1}
    region = run_here(job, tmp_path, simulate("interval", 30), calls=calls, loss_rate=float(calls == 1))
    region.report()
    assert text in (tmp_path / "report.html").read_text() and "no accepted point" in region.to_latex()
