"""The fit of the moments, the verdict when nothing is accepted, and regions under a tolerance."""

import io
import json
import re
import shutil

import pandas as pd
import pytest

import raysearch
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job

# The model is a line, and the data bend.
BENT = line_data(300).eval("y = y + 0.8 * x ** 2")


def job(**test):
    return own_job("Line", {"statistic": "moments", "draws": 99} | test, {"first_point_tests": 150, "restarts": 0})


@pytest.fixture(scope="module")
def nothing(tmp_path_factory):
    return run_here(job(statistic="both"), tmp_path_factory.mktemp("run"), BENT)


@pytest.fixture(scope="module")
def slight(tmp_path_factory):
    """The model is only just rejected."""
    data = line_data(300).eval("y = y + 0.27 * x ** 2")
    return run_here(job(), tmp_path_factory.mktemp("run"), data, ["search.first_point_tests=40"]), data


def test_the_verdict_names_the_point_the_moments_and_a_tolerance(nothing, tmp_path):
    verdict = json.loads(json.dumps(nothing.to_dict(), allow_nan=False))["verdict"]
    assert verdict["theta"] == nothing.closest["theta"]
    assert any("x" in moment["moment"].split() for moment in verdict["moments"])
    nothing.report(tmp_path)
    for shown in (repr(nothing), (tmp_path / "report.html").read_text(), nothing._repr_html_()):
        assert verdict["worst_moment"] in shown and f"would accept a point is {verdict['least_tolerance']:g}" in shown
    least = verdict["least_tolerance"]
    assert [raysearch.test(job(tolerance=t), verdict["theta"], data=BENT).accepted for t in (0.98 * least, least)] == [
        False,
        True,
    ]


def short_run(slight, tolerance, folder):
    region, data = slight
    starts = [f"parameters.{name}.start={value}" for name, value in region.verdict["theta"].items()]
    return run_here(job(tolerance=tolerance), folder, data, [*starts, "search.max_tests=100"])


def test_the_advised_tolerance_trips_no_warning_when_the_misfit_is_slight(slight, tmp_path):
    advised = float(re.search(r"--set test.tolerance=(\S+)", repr(slight[0]))[1])
    tolerant = short_run(slight, advised, tmp_path)
    assert tolerant.has_intervals and not tolerant.warnings and tolerant.best["p_value"] > 0.4


def test_an_early_folder_is_advised_an_ample_tolerance_too(slight, tmp_path):
    region, data = slight
    fit = json.loads((shutil.copytree(region.path, tmp_path / "early") / "fit.json").read_text())
    del fit["ample_tolerance"]
    (tmp_path / "early/fit.json").write_text(json.dumps(fit))
    verdict = raysearch.load(tmp_path / "early").verdict
    tolerant = job(tolerance=verdict["suggested_tolerance"], stopping="none")
    assert raysearch.test(tolerant, verdict["theta"], data=data).p_value > 0.4


def test_a_tolerance_a_quarter_above_the_least_barely_fits_when_the_misfit_is_slight(slight, tmp_path):
    tolerant = short_run(slight, 1.25 * slight[0].verdict["least_tolerance"], tmp_path)
    assert "barely fits" in tolerant.to_latex() and "the level does not hold" in tolerant.to_latex()
    assert "confidence region" not in tolerant.to_latex() + repr(tolerant) + tolerant._repr_html_()


@pytest.mark.long
def test_a_tolerance_gives_a_region_and_every_table_says_so(nothing, tmp_path):
    tolerance = round(1.5 * nothing.verdict["least_tolerance"], 2)
    region = run_here(job(tolerance=tolerance), tmp_path, BENT)
    assert set(region.projections().upper_status) == {"settled"} and region.verdict is None and not region.warnings
    region.report()
    for shown in (repr(region), region.to_latex(), region._repr_html_(), (tmp_path / "report.html").read_text()):
        assert f"under a tolerance of {tolerance:g}" in shown
    files = [pd.read_csv(tmp_path / name) for name in ("projections.csv", "fit.csv")]
    for table in (region.projections(), region.endpoints(), region.fit(), *files):
        assert (table.tolerance == tolerance).all()
    assert region.to_dict()["tolerance"] == tolerance


def test_the_least_tolerance_gives_a_region_with_a_warning(nothing, tmp_path):
    region = run_here(job(tolerance=1.02 * nothing.verdict["least_tolerance"]), tmp_path, BENT)
    assert region.has_intervals and "The model barely fits" in repr(region)


@pytest.mark.long
def test_a_model_that_barely_fits_is_warned_of_without_a_tolerance(tmp_path):
    warned = {}
    for bend in (0.0, 0.17, 0.2, 0.23):
        region = run_here(job(), tmp_path / str(bend), line_data(300).eval(f"y = y + {bend} * x ** 2"))
        if region.has_intervals:
            warned[region.projections().eval("upper - lower").prod()] = "barely fits" in repr(region)
    assert warned[min(warned)] and not warned[max(warned)]


def test_a_transport_region_says_when_moments_reject_its_best_point(tmp_path):
    transport = job(statistic="transport") | {"search": {"max_tests": 120}}
    good = run_here(transport, tmp_path / "good", line_data(60))
    assert good.best["p_value"] > 0.05 and not good.warnings
    weak = example_job("entry", test={"draws": 99}, search={"max_tests": 1})
    weak["model"]["players"]["A"]["covariates"] += [f"z{k}" for k in range(8)]
    data = simulate("entry", 300).assign(**{f"z{k}": line_data(300, seed=k).x for k in range(8)})
    bad = run_here(weak, tmp_path / "bad", data, overrides=["parameters.A_z0.start=0.8"])
    assert bad.counts["accepted"] and "Moments clearly reject even the best accepted point" in repr(bad)


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["transport", "moments", "both"])
def test_the_table_of_fit_holds_the_datas_means_and_the_models(tmp_path, statistic):
    data, test = simulate("entry", 500), {"statistic": statistic, "draws": 99}
    region = run_here(example_job("entry", test=test, search={"max_tests": 150}), tmp_path, data)
    fit = region.fit()
    assert region.best["theta"] in region.parameter_values(region.accepted).to_dict("records")
    assert fit.observed["only A enters | hub_A ≥ 1"] == pytest.approx((data.A > data.B)[data.hub_A == 1].mean())
    at_best = simulate("entry", 200_000, truth=region.best["theta"])
    at_best = at_best.groupby(["hub_A", "hub_B"]).apply(lambda cell: (cell.A & cell.B).mean(), include_groups=False)
    both = fit.loc["both enter"]
    expected = at_best @ data.value_counts(["hub_A", "hub_B"], normalize=True)
    assert (both.predicted_lower, both.predicted_upper) == pytest.approx((expected, expected), abs=0.005)
    inside = fit.observed.between(fit.predicted_lower, fit.predicted_upper)
    assert (fit.miss[inside] == 0).all() and ((fit.miss > 0) == (fit.observed > fit.predicted_upper)).all()
    assert fit.miss.abs().is_monotonic_decreasing
    region.plot_fit().savefig(io.BytesIO())
    region.report()
    assert "only A enters | hub_A ≥ 1" in (tmp_path / "report.html").read_text()
