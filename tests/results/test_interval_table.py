"""The table of estimates, on numbers that are written down here."""

import math

import pandas as pd
import pytest

from raysearch.results import interval_table


def estimates(least, greatest, lower, upper):
    row = [(least + greatest) / 2, least, greatest, lower, upper, *["large-sample"] * 2, *["settled"] * 2]
    return pd.DataFrame([row], ["a"], interval_table.COLUMNS)


def projections(lower, upper, upper_status="settled"):
    return pd.DataFrame(
        {"lower": lower, "upper": upper, "lower_status": "settled", "upper_status": upper_status}, ["a"]
    )


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.51249, 0.51249, 0.4479, 0.5761), ["0.512", "0.447", "0.577"]),
        ((-0.0001, -0.0001, -1.234, 1.231), ["0.00", "-1.24", "1.24"]),
        ((0.86, 1.244, 0.5, 1.6), ["0.86 to 1.24", "0.50", "1.60"]),
        ((0.52, 0.52, 0.31, 4000.0), ["0.52", "0.31", "4000.00"]),
        ((2.5, 2.5, 1.234, math.inf), ["2.50", "1.23", "inf"]),
    ],
)
def test_a_row_has_the_same_decimals_and_its_ends_are_rounded_outward(numbers, shown):
    assert interval_table.cells(estimates(*numbers)).iloc[0, :3].tolist() == shown


def test_the_hull_says_which_interval_sets_each_end():
    table = interval_table.hull(projections(0.4, 2.0), estimates(1.0, 1.0, 0.3, 1.7))
    columns = ["lower", "upper", "lower_basis", "upper_basis"]
    assert table.loc["a", columns].tolist() == [0.3, 2.0, "large-sample", "finite-sample"]
    latex = interval_table.latex(table, "95% interval", [])
    assert r"a & $1.00$ & $[0.30{}^{\dagger},\ 2.00]$" in latex and "set by the large-sample interval" in latex


def test_an_unbounded_projection_is_infinite_and_a_lone_point_is_no_interval():
    assert interval_table.hull(projections(0.4, 1e5, "apparently unbounded"), None).upper["a"] == math.inf
    assert interval_table.hull(projections(5.0, 5.0), estimates(1.0, 1.0, 0.3, 1.7)).upper["a"] == 1.7
