"""What follows a result's table: from a finished or a loaded one, in a job file, and in every form."""

import pickle

import numpy as np
import pandas as pd
import pytest

import raysearch
from tests.helpers.at_theta import bounds
from tests.helpers.fake_pool import run_here
from tests.helpers.tex import assert_compiles

MODEL = {"name": "entry", "players": ["A", "B"], "common": ["large", "hub"], "constant": "common"}
JOB = {"model": MODEL | {"rival_effects": "common"}, "parameters": {"correlation": {"fixed": 0}}, "test": {"draws": 99}}
TRUTH = {"constant": 0.2, "large": 0.8, "hub": 0.4, "rival": -1.0}
DATA = raysearch.simulate(JOB, TRUTH, size=1000)
GROWTH = {"change": {"large": 1}, "where": "hub"}
ENDS = ["estimate_lower", "estimate_upper", "lower", "upper"]


@pytest.fixture(scope="module")
def estimate():
    return raysearch.estimate(JOB, data=DATA)


@pytest.fixture
def no_fitting(monkeypatch):
    def refuse():
        monkeypatch.setattr("raysearch.estimation.fitting.Fitting.find", lambda *_: pytest.fail("It fitted again."))

    return refuse


def test_a_counterfactual_has_a_range_inside_an_interval_that_covers(estimate, no_fitting):
    no_fitting()
    found = estimate.counterfactual(**GROWTH, moves=True)
    table, truth = found.to_frame(), bounds(JOB, DATA, TRUTH, **GROWTH)
    assert list(table.index) == ["A", "B", "entrants", "markets served"] and list(table) == list(estimate.intervals())
    for name, row in table.iterrows():
        assert row.lower < row.estimate_lower <= row.estimate_upper < row.upper
        assert row.lower < truth["change", name][0] <= truth["change", name][1] < row.upper
    for shares in (found.moves.to_frame(), found.after.to_frame(["A", "markets served"])):
        assert shares[ENDS].min(axis=None) >= 0 and shares[ENDS].max(axis=None) <= 1
    assert found.moves.to_frame().loc[("2 entrants", "0 entrants"), ENDS].tolist() == [0, 0, 0, 0]


def test_its_interval_is_that_of_the_same_number_as_a_function(estimate):
    def served(theta, simulation):
        return simulation.mean(theta, lambda x, y: y.any(axis=1), {"large": 1})

    expected = raysearch.estimate(JOB | {"quantities": {"served": served}}, data=DATA).intervals().loc["served", ENDS]
    found = estimate.counterfactual({"large": 1}, measures=["markets served"]).after.to_frame().iloc[0][ENDS]
    assert found.tolist() == pytest.approx(expected.tolist(), abs=0.02 * (expected.upper - expected.lower))


def test_a_null_change_and_a_removed_player_have_intervals_of_exactly_0(estimate):
    assert not estimate.counterfactual().to_frame()[ENDS].to_numpy().any()
    assert estimate.counterfactual(remove=["B"]).after.to_frame().loc["B", ENDS].tolist() == [0, 0, 0, 0]


def test_every_form_says_what_its_numbers_are(estimate, tmp_path):
    tables = [estimate.goodness(), estimate.effects(["large"]), estimate.counterfactual(merge=["A", "B"])]
    for table, words in zip(tables, ["bserved", "Selection is held fixed", "A and B merged"], strict=True):
        for text in (repr(table), table._repr_html_(), table.to_latex()):
            assert words in text and "large-sample" in text and "entrants" in text
        assert table.plot().axes
    assert tables[1].to_frame().index.names == ["covariate", "outcome"]
    assert "Firms &" in tables[2].to_latex(rows=["entrants"], labels={"entrants": "Firms"})
    assert_compiles("\n\n".join(table.to_latex() for table in tables), tmp_path)


def test_a_loaded_result_reads_the_data_where_they_were(estimate, tmp_path, no_fitting):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    raysearch.estimate(JOB | {"data": {"path": tmp_path / "data.csv"}}, tmp_path / "fit")
    no_fitting()
    expected = estimate.counterfactual(**GROWTH).to_frame()
    pd.testing.assert_frame_equal(raysearch.load(tmp_path / "fit").counterfactual(**GROWTH).to_frame(), expected)

    DATA.assign(A=1 - DATA.A).to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(raysearch.InputError, match="the data differ in A"):
        raysearch.load(tmp_path / "fit").effects()
    assert raysearch.load(tmp_path / "fit", data=DATA).predict().equals(estimate.predict())
    with pytest.raises(raysearch.InputError, match="data=ITS_DATAFRAME"):
        pickle.loads(pickle.dumps(estimate)).predict()


class Shifted(raysearch.Model):
    outcomes, covariates = ["y"], ["x"]
    parameters = {"slope": raysearch.Parameter(1.0)}  # noqa: RUF012

    def __init__(self, width=1.0):
        self.width = width

    def predict(self, theta, x, u):
        return raysearch.Interval(theta["slope"] * x + u, theta["slope"] * x + u + self.width)


@pytest.mark.long
def test_a_loaded_result_of_ones_own_model_needs_that_very_model(tmp_path):
    data = raysearch.simulate({"model": Shifted()}, data=pd.DataFrame({"x": np.linspace(-2, 2, 200)}))
    slope = raysearch.estimate({"model": Shifted()}, tmp_path, data=data).intervals().loc["slope", ENDS]
    effect = raysearch.load(tmp_path, job={"model": Shifted()}, data=data).effects().to_frame().loc[("x", "y"), ENDS]
    assert effect.tolist() == pytest.approx(slope.tolist(), abs=0.02)
    with pytest.raises(raysearch.InputError, match="job=ITS_JOB"):
        raysearch.load(tmp_path, data=data).effects()
    with pytest.raises(raysearch.InputError, match="changed since the estimate"):
        raysearch.load(tmp_path, job={"model": Shifted(0.1)}, data=data).effects()


def test_later_changes_to_the_users_frame_do_not_reach_a_result():
    data = DATA.copy()
    estimate = raysearch.estimate(JOB, data=data)
    expected = estimate.predict()
    data["large"] = 0
    assert estimate.predict().equals(expected)


@pytest.mark.long
def test_a_job_can_gain_and_change_counterfactuals_without_a_new_fit(estimate, tmp_path):
    raysearch.estimate(JOB, tmp_path, data=DATA)
    steps = pd.read_parquet(tmp_path / "estimate_steps")
    for options in ({"change": {"large": 0}}, GROWTH):
        raysearch.estimate(JOB | {"counterfactuals": {"growth": options}}, tmp_path, data=DATA)
    assert pd.read_parquet(tmp_path / "estimate_steps").equals(steps)
    loaded = raysearch.load(tmp_path)
    pd.testing.assert_frame_equal(
        loaded.counterfactuals["growth"].to_frame(), estimate.counterfactual(**GROWTH).to_frame()
    )
    assert loaded.intervals().equals(estimate.intervals()) and "Counterfactual 'growth'" in repr(loaded)
    assert loaded.to_dict()["counterfactuals"]["growth"]["change"]["entrants"]["lower"] > 0


@pytest.mark.long
@pytest.mark.parametrize("coverage", ["joint", pytest.param("each", marks=pytest.mark.exhaustive)])
def test_a_regions_counterfactual_is_the_hull_of_both_intervals(tmp_path, no_fitting, coverage):
    job = JOB | {"test": {"draws": 199, "coverage": coverage}}
    region = raysearch.run(job, tmp_path, data=DATA, workers=1)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    no_fitting()
    options = GROWTH | {"measures": ["entrants"]}
    row = raysearch.load(tmp_path, data=DATA).counterfactual(**options, workers=1).to_frame().loc["entrants"]
    large = region.estimate.counterfactual(**options).to_frame().loc["entrants"]
    assert (row.lower_basis, row.upper_basis, row.lower_status, row.upper_status) == ("finite-sample",) * 2 + (
        "settled",
    ) * 2
    assert row.lower < large.lower < large.upper < row.upper and row.estimate == large.estimate
    for theta in region.endpoints().theta:
        lower, upper = bounds(JOB, DATA, theta, **options)["change", "entrants"]
        assert row.lower <= lower and upper <= row.upper
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.long
def test_a_jobs_counterfactual_is_the_same_on_any_workers_and_after_a_stop(tmp_path):
    job = JOB | {"report": ["rival"], "counterfactuals": {"alone": {"remove": "B", "measures": ["A"]}}}
    job["counterfactuals"]["weaker"] = {"parameters": {"rival": lambda rival: rival / 2}, "measures": ["entrants"]}
    whole = run_here(job, tmp_path / "whole", DATA, estimates=True)
    assert run_here(job, tmp_path / "parts", DATA, estimates=True, calls=len(whole.calls) // 2).state == "stopped"
    resumed = run_here(job, tmp_path / "parts", DATA, estimates=True, workers=3, seed=1)
    for name in ("alone", "weaker"):
        pd.testing.assert_frame_equal(whole.counterfactuals[name].to_frame(), resumed.counterfactuals[name].to_frame())
    assert list(whole.intervals().index) == ["rival"] and whole.counterfactuals["weaker"].to_frame().lower.iloc[0] > 0


def test_report_leaves_the_others_free_and_says_so(estimate):
    reported = raysearch.estimate(JOB | {"report": ["rival"]}, data=DATA)
    assert list(reported.intervals().index) == ["rival"] and reported.theta == estimate.theta
    expected = estimate.intervals().loc["rival", ENDS].tolist()
    assert reported.intervals().loc["rival", ENDS].tolist() == pytest.approx(expected, abs=0.01)
    assert "Also included, and free: constant, large, hub." in reported.to_latex()
    assert "included" in raysearch.compare({"all": estimate, "one": reported}).to_frame()["one"].tolist()
    with pytest.raises(raysearch.InputError, match="no parameter here"):
        raysearch.estimate(JOB | {"report": ["rivals"]}, data=DATA)


@pytest.mark.long
def test_a_run_searches_only_the_reported_ends_and_can_add_others(tmp_path):
    first = run_here(JOB | {"report": "rival"}, tmp_path, DATA)
    assert {aim.split()[1] for aim in first.screens.aim if aim.startswith(("lower", "upper"))} == {"rival"}
    assert "Also included" in repr(first)
    table = run_here(JOB | {"report": ["rival", "hub"]}, tmp_path, DATA).projections()
    assert list(table.index) == ["hub", "rival"] and set(table.lower_status) | set(table.upper_status) == {"settled"}
