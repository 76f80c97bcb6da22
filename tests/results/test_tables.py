"""A printed interval holds the computed one, shows the sign of each end, and is the same in every form."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import raysearch
from raysearch.results import corner, layouts
from raysearch.results.listing import COLUMNS, Listing, hull
from raysearch.results.markup import Latex
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job


def estimates(least, greatest, lower, upper):
    row = [(least + greatest) / 2, least, greatest, lower, upper, *["large-sample"] * 2, *["settled"] * 2]
    return pd.DataFrame([row], ["a"], COLUMNS)


def projections(lower, upper, upper_status="settled"):
    columns = {"lower": lower, "upper": upper, "lower_status": "settled", "upper_status": upper_status}
    return pd.DataFrame(columns, ["a"])


def listed(intervals):
    return Listing(intervals, "Caption", "95% interval", "kind", [])


def printed(intervals):
    cells = layouts.spelled_out(listed(intervals), {"a": "a"}).cells
    return tuple(cells.filter(["estimate", "lower", "upper"]).loc["a"])


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.51249, 0.51249, 0.4479, 0.5761), ("0.512", "0.447", "0.577")),
        ((-0.0001, -0.0001, -1.234, 1.231), ("0.00", "-1.24", "1.24")),
        ((0.86, 1.244, 0.5, 1.6), ("0.86 to 1.24", "0.50", "1.60")),
        ((0.52, 0.52, 0.31, 4000.0), ("0.52", "0.31", "4000.00")),
        ((2.5, 2.5, 1.234, math.inf), ("2.50", "1.23", "inf")),
        ((0.8037, 0.8037, 0.004411, 1.60266), ("0.804", "0.004", "1.603")),
        ((-0.8, -0.8, -1.60266, -3e-9), ("-0.80", "-1.61", "-3e-9")),
    ],
)
def test_a_row_has_the_same_decimals_and_its_ends_are_rounded_outward(numbers, shown):
    assert printed(estimates(*numbers)) == shown


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((1234100.0, 1234400.0), ("1234100", "1234400")),
        ((0.004, 125000.0), ("4e-3", "125000")),
        ((-0.2849, 1.7301), ("-0.29", "1.74")),
        ((0.0, 0.999), ("0.000", "0.999")),
        ((0.52139, 4.1e11, "apparently unbounded"), ("0.521", "inf")),
        ((1.234e-9, 5.678e-9), ("1.23e-9", "5.68e-9")),
    ],
)
def test_each_end_has_digits_enough(ends, expected):
    assert printed(hull(projections(*ends), None)) == expected


@given(st.floats(-1e30, 1e30, allow_subnormal=False), st.floats(-1e30, 1e30, allow_subnormal=False))
def test_rounding_is_outward_and_slight_and_keeps_each_sign(lower, upper):
    assume(lower < upper)
    low, high = map(float, printed(hull(projections(lower, upper), None)))
    assert low <= lower and upper <= high
    for shown, end in ((low, lower), (high, upper)):
        assert np.sign(shown) == np.sign(end)
        assert abs(shown - end) <= 0.011 * (upper - lower) + 1e-15 * abs(end)


def test_the_hull_says_which_interval_sets_each_end():
    table = hull(projections(0.4, 2.0), estimates(1.0, 1.0, 0.3, 1.7))
    columns = ["lower", "upper", "lower_basis", "upper_basis"]
    assert table.loc["a", columns].tolist() == [0.3, 2.0, "large-sample", "finite-sample"]
    latex = layouts.marked(listed(table), {"a": "a"}, Latex()).to_latex()
    assert r"a & $1.00$ & $[0.30{}^{\dagger},\ 2.00]$" in latex and "set by the large-sample interval" in latex


def test_an_unbounded_projection_is_infinite_and_a_lone_point_is_no_interval():
    assert hull(projections(0.4, 1e5, "apparently unbounded"), None).upper["a"] == math.inf
    assert hull(projections(5.0, 5.0), estimates(1.0, 1.0, 0.3, 1.7)).upper["a"] == 1.7


@pytest.fixture(scope="module")
def held():
    """An estimate with a fixed parameter, a tied one, and a warning that has advice."""
    rng = np.random.default_rng(2)
    x, z = rng.standard_normal((2, 200))
    value = x + z + rng.standard_normal(200)
    data = pd.DataFrame({"lower": value, "upper": value, "x": x, "z": z, "id": ["Total", *map(str, range(199))]})
    job = {
        "model": {"name": "bracket", "covariates": ["x", "z"], "bottom_code": -100, "top_code": 100},
        "parameters": {"sigma": {"fixed": 1.0}, "z": {"same_as": "x"}},
    }
    return raysearch.estimate(job, data=data, progress=False)


def test_a_latex_table_needs_no_editing(held):
    latex = held.to_latex(labels={"x": raysearch.Math(r"\beta_1"), "constant": "R&D_$"})
    assert r"$\beta_1$ & $" in latex and r"R\&D\_\$ & $" in latex
    assert r"sigma & $1$ & fixed \\" in latex and "& equal to x" in latex
    assert "named like a total" in latex
    assert "Remove it" in str(held) and "Remove it" not in latex


@pytest.mark.parametrize("method", ["to_frame", "to_html", "to_latex", "plot"])
def test_an_estimate_and_a_comparison_share_their_methods(held, method):
    for result in (held, raysearch.compare({"one": held})):
        shown = getattr(result, method)(rows=["x"], labels={"x": "Slope"})
        text = str([axes.get_title() for axes in shown.axes] if method == "plot" else shown)
        assert "Slope" in text and "sigma" not in text


def test_one_accepted_point_gives_no_intervals(tmp_path):
    region = run_here(own_job("Line", search={"max_tests": 1}), tmp_path, line_data())
    region.report()
    assert region.counts["accepted"] == 1 and "no interval yet" in region.to_latex() and "$[" not in region.to_latex()
    for shown in (repr(region), (tmp_path / "report.html").read_text()):
        assert "Only one point is accepted" in shown and "Projections of" not in shown
    assert pd.read_csv(tmp_path / "projections.csv")[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.long
@pytest.mark.parametrize("statistic", [pytest.param("transport", marks=pytest.mark.exhaustive), "moments"])
def test_an_outline_can_be_traced_after_the_run_has_finished(tmp_path, statistic):
    job, data = (
        own_job("Line", {"statistic": statistic}, {"restarts": 0}),
        line_data().eval("x = x + 2").eval("y = y + 2"),
    )
    before = run_here(job, tmp_path, data)
    after = run_here(job, tmp_path, data, overrides=['search.outlines=[["a", "b"]]'])
    assert (
        not before.is_traced("a", "b") and after.is_traced("b", "a") and list(after.projections().index) == ["a", "b"]
    )
    paper = run_here(job | {"search": {"method": "paper", "rounds": 2, "rays": 25}}, tmp_path / ".paper", data)
    inside, outline = paper.accepted[["a", "b"]].to_numpy(), corner.hull(after.accepted[["a", "b"]].to_numpy())
    angles = np.linspace(0, 2 * np.pi, 200)
    directions = np.linalg.inv(np.linalg.cholesky(np.cov(inside.T))).T @ [np.cos(angles), np.sin(angles)]
    beyond = (inside @ directions).max(axis=0) - (outline @ directions).max(axis=0)
    assert (beyond / np.ptp(outline @ directions, axis=0)).max() < 0.04
    figure = after.plot_corner()
    figure.savefig(io.BytesIO())
    assert "convex hull, traced" in [text.get_text() for text in figure.legends[0].texts]
