"""A printed interval holds the computed one, and is never one of no width."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from raysearch.results import corner, tables
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job


def printed(lower, upper, upper_status="settled"):
    table = pd.DataFrame({"lower": [lower], "upper": upper, "lower_status": "settled", "upper_status": upper_status})
    return tuple(tables.interval_cells(table).iloc[0, :2])


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((1234100.0, 1234400.0), ("1234100", "1234400")),
        ((0.004, 125000.0), ("0.0040", "125000")),
        ((-0.2849, 1.7301), ("-0.29", "1.74")),
        ((0.0, 0.999), ("0", "0.999")),
        ((0.52139, 4.1e11, "apparently unbounded"), ("0.5213", "4.100e+11")),
        ((1.234e-9, 5.678e-9), ("1.23e-9", "5.68e-9")),
    ],
)
def test_each_end_has_digits_enough(ends, expected):
    assert printed(*ends) == expected


@given(st.floats(-1e30, 1e30), st.floats(-1e30, 1e30))
def test_rounding_is_outward_and_slight(lower, upper):
    assume(lower < upper)
    low, high = map(float, printed(lower, upper))
    assert low <= lower and upper <= high
    for shown, end in ((low, lower), (high, upper)):
        assert abs(shown - end) <= min(0.011 * (upper - lower), 0.11 * abs(end)) + 1e-15 * abs(end) + 1e-320


def test_one_accepted_point_gives_no_intervals(tmp_path):
    region = run_here(own_job("Line", search={"max_tests": 1}), tmp_path, line_data())
    region.report()
    assert region.counts["accepted"] == 1 and "no interval yet" in region.to_latex() and "$[" not in region.to_latex()
    for shown in (repr(region), (tmp_path / "report.html").read_text()):
        assert "Only one point is accepted" in shown and "Projections of" not in shown
    assert pd.read_csv(tmp_path / "projections.csv")[["lower", "upper"]].isna().all(axis=None)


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
