"""Several results in one table."""

import re

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.tex import assert_compiles


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    job = own_job("Line", {"statistic": "moments"}, parameters={"b": {"upper": 1.0}})
    return {
        "R&D <run>": run_here(job, tmp_path_factory.mktemp("run"), line_data(60), estimates=True),
        "wrong": raysearch.estimate(own_job("Line", parameters={"b": {"fixed": 0}}), data=line_data(2000)),
        "unknown": raysearch.estimate(own_job("Line"), data=line_data(60).assign(x=0.0, y=lambda d: d.y / 2**0.5)),
    }


def test_the_numbers_are_each_results_own(results):
    table = raysearch.compare(results).intervals()
    for name, result in results.items():
        assert table[name].upper.dropna().equals(result.intervals().upper)
    assert np.isnan(table.loc["b", ("wrong", "lower")])


def test_every_form_has_sizes_fits_guarantees_and_warnings(results):
    comparison = raysearch.compare(results, rows=["b", "a"], labels={"a": "Intercept"})
    table = comparison.to_frame()
    assert list(table.index[:4]) == ["b", "", "Intercept", ""] and table.iloc[1, 2] == "[-inf, inf]"
    assert len({len(own) for own in re.findall(r"\.(\d+)", " ".join(table.iloc[2:4].to_numpy().ravel()))}) == 1
    assert list(table.loc["observations"]) == ["60", "2,000", "60"]
    assert list(table.loc["intervals"]) == ["95% hull, joint", "95% large-sample", "95% large-sample"]
    for shown in (repr(comparison), comparison.to_latex(), comparison.to_html()):
        assert "(wrong) Warning: A large-sample test rejects" in shown and "0.001 or less" in shown
        assert "at a bound" in shown and "Intercept" in shown
    assert "R&amp;D &lt;run&gt;" in comparison.to_html()
    assert [axes.get_title() for axes in comparison.plot().axes] == ["b", "Intercept"]


def test_one_results_table_and_plot_take_rows_and_labels(results):
    for result in results.values():
        latex = result.to_latex(rows=["a"], labels={"a": "Intercept"})
        assert "\nIntercept &" in latex and "\nb &" not in latex
        assert [axes.get_title() for axes in result.plot_intervals(["a"]).axes] == ["a"]


def test_refusals(results):
    with pytest.raises(InputError, match="no row 'c'"):
        raysearch.compare(results, rows=["c"])
    with pytest.raises(InputError, match="by name"):
        raysearch.compare(list(results.values()))


def test_the_tables_compile(results, tmp_path):
    tables = [raysearch.compare(results).to_latex(), results["R&D <run>"].to_latex(estimates=True)]
    assert_compiles("\n\n".join([*tables, results["unknown"].to_latex()]), tmp_path)
