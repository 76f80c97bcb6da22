"""No number that is shown beside a decision contradicts it."""

import dataclasses
import json
import re

import pytest

import raysearch
from raysearch.inference.result import TestResult
from raysearch.results import cautions
from raysearch.results.listing import level
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job

BENT = line_data(60).eval("y = y + 1.5 * x ** 2")
TOO_WIDE = line_data(60, sigma=3.0)  # Blind's moments cannot see that, and transport can


@pytest.mark.parametrize(
    ("model", "data", "statistic", "decided_by"),
    [
        ("Line", BENT, "moments", "moments"),
        ("Line", BENT, "transport", "transport"),
        ("Line", BENT, "both", "moments"),
        ("Blind", TOO_WIDE, "both", "transport"),
    ],
    ids=["moments", "transport", "both by moments", "both by transport"],
)
def test_the_verdict_quotes_the_ratio_of_the_full_test(tmp_path, model, data, statistic, decided_by):
    job = own_job(model, {"statistic": statistic, "draws": 99}, {"first_point_tests": 15})
    region = run_here(job, tmp_path, data, workers=2)
    full = raysearch.test(job, region.closest["theta"], data=data, overrides=["test.stopping=none"])
    assert not full.accepted and full.decided_by == decided_by and region.closest["of_full_test"]
    assert region.closest["ratio"] == pytest.approx(full.statistic / full.critical_value)
    assert f"the statistic is {region.closest['ratio']:.3g} times" in repr(region)
    assert not run_here(job, tmp_path, data).calls


def test_a_ratio_is_never_shown_as_1_or_less(tmp_path):
    run_here(own_job("Line", {"statistic": "moments"}, {"first_point_tests": 15}), tmp_path, BENT)
    fit = json.loads((tmp_path / "fit.json").read_text())

    def shown(ratio):
        (tmp_path / "fit.json").write_text(json.dumps(fit | {"statistic": ratio * fit["critical_value"]}))
        return repr(raysearch.load(tmp_path))

    assert "is 1.0002 times" in shown(1.0002)
    for accepting in (0.985, 1.0):
        assert " times its" not in shown(accepting) and "test.tolerance" not in shown(accepting)


REJECTED = TestResult({"a": 0.0}, False, 2.0, 0.01, 1.0, 999, 9, 0, 0, 0.1)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"statistic": 1.0000002}, "statistic 1.0000002, critical value 1,"),
        ({"accepted": True, "statistic": 1 + 1e-10, "p_value": 0.05001}, "1, critical value 1, p-value 0.05001"),
        ({"p_value": 0.04 / 0.8 + 1e-17}, "p-value 0.05\n9 of"),
        ({"p_value": 0.0124, "alpha": 0.0125, "p_value_is_bound": True}, "p-value at most 0.0125"),
        ({"p_value": 51 / 1001}, "a p-value a little above α = 0.05 rejects too"),
    ],
)
def test_a_printed_result_is_on_the_side_of_its_decision(changes, expected):
    assert expected in repr(dataclasses.replace(REJECTED, **changes))


def test_a_result_has_the_whole_tests_level():
    job = own_job("Line", {"statistic": "both", "draws": 199, "alpha": 0.07})
    assert raysearch.test(job, data=line_data()).alpha == 0.07


def test_warnings_and_headings_do_not_round_across_a_decision():
    best = {"p_value": 0.0504, "statistic": 0.0, "critical_value": 0.0, "least_tolerance": 0.0}
    assert re.search(r"only 0\.051\b", cautions.barely_fits(best, 0.05, 0.0))
    assert cautions.moments_reject(best, 0.05) is None
    assert level(1e-5) == "99.999%"
