"""What users do with an estimate, and what it must not depend on."""

import json
import math
import os
import signal

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.commands.estimating import run_estimate
from raysearch.estimation import tasks
from raysearch.estimation.descent import Place
from raysearch.estimation.estimator import Anchor
from raysearch.examples import write_example
from raysearch.problem import Problem
from raysearch.results.estimate import Estimate
from raysearch.runtime.worker import Failure, Worker
from raysearch.store.folder import open_folder
from raysearch.support.locations import user_cache
from raysearch.transport.statistic import TransportStatistic
from tests.battery.generator import design_of
from tests.battery.own import Threshold
from tests.helpers import forms
from tests.helpers.fake_pool import FakeCommand, run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.likelihoods import probit_data, probit_job
from tests.helpers.own_models import Line, line_data, own_job
from tests.helpers.processes import command_line

ENDS = ["lower", "upper"]


def line(data=None, name="Line", sections=None, **options):
    return raysearch.estimate(
        own_job(name, **options) | (sections or {}), data=line_data(400) if data is None else data
    )


@pytest.fixture(scope="module")
def plain():
    return line(sections={"combinations": {"sum": {"a": 1, "b": 1}}, "quantities": {"ratio": "a / b"}})


def test_a_users_model_gets_about_least_squares_for_parameters_combinations_and_quantities(plain):
    data, table = line_data(400), plain.intervals()
    b, a = np.polyfit(data.x, data.y, 1)
    assert table.estimate.to_dict() == pytest.approx({"a": a, "b": b, "sum": a + b, "ratio": a / b}, abs=0.03)
    widths = {"a": 1, "b": 1, "sum": 2**0.5, "ratio": 1 / b}
    assert ((table.upper - table.lower) * 20 / 3.92).to_dict() == pytest.approx(widths, rel=0.2)
    assert set(table.lower_basis) | set(table.upper_basis) == {"large-sample"}


def test_other_levels_and_p_values_agree(plain):
    widths = [np.ptp(plain.intervals(level).loc["b", ENDS].to_numpy()) for level in (0.5, 0.9, 0.95, 0.999)]
    assert np.array(widths) / widths[2] == pytest.approx(np.array([0.674, 1.645, 1.96, 3.29]) / 1.96, rel=0.05)
    for level in (0.5, 0.95, 0.999):
        for end in plain.intervals(level).loc["sum", ENDS]:
            assert plain.p_value_of("sum", end) == pytest.approx(1 - level)
    assert plain.p_value_of("b", plain.theta["b"]) == pytest.approx(1) and plain.p_value_of("b") < 1e-20
    with pytest.raises(InputError, match="Did you mean 'sum'"):
        plain.p_value_of("summ")
    with pytest.raises(InputError, match=r"give 0\.9"):
        plain.intervals(90)


def test_every_form_says_that_it_is_large_sample(plain):
    for text in (repr(plain), plain.to_latex(), plain._repr_html_(), json.dumps(plain.to_dict(), allow_nan=False)):
        assert "large-sample" in text and "finite" not in text and "400" in text


@pytest.mark.long
def test_a_set_of_best_fits_is_reported_as_a_range():
    row = line(line_data(3000), slack=0.5, parameters={"b": {"fixed": 1}}).intervals().loc["a"]
    assert (row.estimate_lower, row.estimate, row.estimate_upper) == pytest.approx((-0.5, 0, 0.5), abs=0.1)
    assert row.lower < -0.5 and row.upper > 0.5 and row.upper - row.lower < 1.3


def test_a_bound_holds_an_end_and_refutes_what_lies_beyond():
    estimate = line(parameters={"b": {"start": 0.5, "upper": 0.7}})
    row = estimate.intervals().loc["b"]
    assert (row.estimate, row.upper, row.upper_status) == (pytest.approx(0.7), 0.7, "at a bound") and row.lower < 0.7
    assert estimate.p_value_of("b", 0.8) == 0


def test_what_the_data_do_not_identify_is_infinite():
    estimate = line(line_data(400).assign(x=0.0, y=line_data(400, b=0).y))
    table = estimate.intervals()
    assert table.loc["b", ENDS].tolist() == [-math.inf, math.inf] and np.isfinite(table.loc["a", ENDS].tolist()).all()
    assert r"$[-\infty,\ \infty]$" in estimate.to_latex() and estimate.to_dict()["intervals"]["b"]["upper"] is None
    assert estimate.p_value_of("b", 1e9) == 1


def test_failures_are_reported_and_end_no_interval_in_silence():
    estimate = line(line_data(400, a=0.1), nan_above=0.1)
    assert estimate.intervals().upper_status["a"] == "stopped by failures" and "failed" in estimate.warnings[-1]


def test_a_failing_theta_is_told_from_a_faulty_machine_without_transport(tmp_path, monkeypatch):
    """Estimates take samples that are too large for transport."""
    monkeypatch.setattr(TransportStatistic, "__init__", lambda *_: pytest.fail("transport was solved"))
    worker = Worker()
    worker.state = Problem(own_job("Line", nan_above=0.1, broken_by=str(tmp_path / "fault")), line_data()).tester
    failing = (Anchor("data", (0.0, 1.0), 1000), Place(np.ones(2)), 0.1)
    assert [type(worker.run(tasks.descend, failing)[0]) for _ in range(2)] == [Failure, Failure]
    monkeypatch.undo()
    (tmp_path / "fault").touch()
    assert worker.run(tasks.descend, failing)[0].faulty


def test_the_start_the_seed_and_the_order_of_rows_change_nothing():
    data = simulate("entry", 600).assign(weight=np.random.default_rng(0).uniform(1, 2, 600))
    job = example_job("entry", estimate={"weights": "weight"})
    first = raysearch.estimate(job, data=data).intervals()
    second = raysearch.estimate(job, data=data[::-1], overrides=["seed=5", "parameters.A_rival.start=-2"]).intervals()
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_the_datas_units_change_nothing():
    data, job = (
        forms.bracket_data(500),
        {"model": {"name": "bracket", "covariates": ["a", "b"], "cut_points": forms.CUTS}},
    )
    first, second = (raysearch.estimate(job, data=data.assign(a=data.a * unit)).intervals() for unit in (1, 1e4))
    second.loc["a", ["estimate", *ENDS]] *= 1e4
    assert (first[ENDS] - second[ENDS]).abs().div(first.upper - first.lower, axis=0).max(axis=None) < 0.03


ONE_FREE = {"parameters": {"b": {"fixed": 1}}}


def spread(folder=None, job=None, data=None, **options):
    problem = Problem(job or own_job("Line", **ONE_FREE), line_data(400) if data is None else data)
    with FakeCommand(**options) as command:
        document = run_estimate(problem, folder and open_folder(folder, writing=True), command)
        return Estimate(document), command.pool


@pytest.mark.long
@pytest.mark.parametrize("has_folder", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
def test_an_estimate_on_workers_resumes_and_equals_one_in_this_process(tmp_path, has_folder):
    folder, (_, whole) = tmp_path if has_folder else None, spread()
    stopped, _ = spread(folder, calls=len(whole.calls) * 2 // 3)
    assert stopped.state == "stopped" and "resume" in repr(stopped) and "best point so far" in repr(stopped)
    assert stopped.intervals().estimate["a"] == pytest.approx(0, abs=0.1) and stopped.intervals().lower.isna().all()
    resumed, pool = spread(folder, workers=3, loss_rate=0.1)
    assert len(pool.calls) < 0.6 * len(whole.calls) and not list(user_cache().glob("estimates/*"))
    pd.testing.assert_frame_equal(resumed.intervals(), line(**ONE_FREE).intervals(), check_exact=True)


@pytest.mark.long
def test_the_command_prints_one_json_object_and_the_same_on_ray(tmp_path):
    write_example("custom", tmp_path)
    here, on_ray = (
        command_line("estimate", "job.toml", "--json", *more, cwd=tmp_path) for more in ([], ["--workers=2"])
    )
    assert (here.returncode, on_ray.returncode) == (0, 0), here.stderr + on_ray.stderr
    row = json.loads(here.stdout)["intervals"]["quality"]
    assert row["lower"] < 0.2 < row["upper"] and here.stdout == on_ray.stdout and not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": "wieght"}, "Did you mean 'weight'"),
        ({"weights": "zero"}, "is 0 in every row"),
        ({"weights": "presence"}, "'presence' is negative"),
        ({"counts": "presence_weight"}, "is not a whole number"),
        ({"counts": "zero"}, "adds up to 0 observations"),
        ({"counts": "huge"}, "adds up to 30,000,000 observations"),
        ({"weights": "presence_weight"}, "differs between the rows of one observation"),
        ({"cluster": "firm"}, "differs between the rows of one observation"),
        ({"cluster": "half"}, "2 clusters"),
    ],
)
def test_unusable_weights_and_clusters_are_refused(keys, message):
    data = simulate("airline", 30)
    data = data.assign(
        weight=1.0, zero=0.0, huge=1e6, presence_weight=np.exp(data.presence), half=data.market.factorize()[0] % 2
    )
    with pytest.raises(InputError, match=message):
        Problem(example_job("airline", estimate=keys), data)


@pytest.mark.parametrize("example", ["stores", "carriers", "airline", "bracket", "interval", "consideration", "custom"])
def test_each_observation_gets_its_own_weight(example):
    data = simulate(example, 40)
    unit = next((name for name in ("market", "individual", "household") if name in data), None)
    data["weight"] = 1.0 + (data[unit].factorize()[0] if unit else data.index)
    problem = Problem(example_job(example, estimate={"weights": "weight"}), data)
    blocks = [Problem(example_job(example), data[data.weight <= 20]).blocks, problem.blocks]
    outcomes = [np.concatenate([block.outcomes.sum(axis=1) for block in own]) for own in blocks]
    assert outcomes[1][problem.survey.weights < 1].sum() == pytest.approx(outcomes[0].sum())


def test_a_panel_is_clustered_by_its_units():
    assert forms.choice_problem(12, tasks=3, task="task").survey.cluster_count == 12


@pytest.mark.long
def test_a_run_shows_the_hull_and_keeps_its_projections(tmp_path):
    data = line_data(300).assign(group=np.arange(300) // 10)
    data["y"] += 0.4 * np.random.default_rng(1).standard_normal(30)[data.group]
    job = own_job("Line", {"statistic": "moments", "draws": 99}, sigma=1.08) | {"estimate": {"cluster": "group"}}
    without = run_here(job, tmp_path, data)
    assert without.estimate is None and without.intervals().estimate.isna().all()
    region = run_here(job, tmp_path, data, estimates=True)
    table, own, projections = region.intervals(), region.estimate.intervals(), region.projections()
    pd.testing.assert_frame_equal(projections, without.projections())
    pd.testing.assert_frame_equal(own, raysearch.estimate(job, data=data).intervals())
    for side, further in (("lower", np.minimum), ("upper", np.maximum)):
        assert table[side].tolist() == further(own[side], projections[side]).tolist()
        assert (table[f"{side}_basis"] == "large-sample").tolist() == (table[side] == own[side]).tolist()
    assert "Estimate" in region.to_latex() and "Estimate" not in region.to_latex(estimates=False)
    for text in (repr(region), region.to_latex(), region.to_latex(estimates=False), region._repr_html_()):
        assert "finite-sample test does not use the clusters" in text
    assert run_here(job, tmp_path, data, ["combinations.sum.a=1"]).estimate is None  # the stored one lacks a row


def test_a_verdict_comes_with_the_estimates_and_recommends_them_first(tmp_path):
    job = own_job("Line", {"statistic": "moments"}, {"first_point_tests": 30})
    region = run_here(job, tmp_path, line_data(400, sigma=1.6), estimates=True)
    table, text = region.intervals(), repr(region)
    assert region.verdict and table.lower["b"] < 1 < table.upper["b"] and set(table.lower_basis) == {"large-sample"}
    assert (
        text.index("use the estimates below") < text.index("test.tolerance") < text.index("95% large-sample interval")
    )
    assert "large-sample interval" in region.to_latex(estimates=True) and "large-sample" in region._repr_html_()


@pytest.mark.long
def test_a_wrong_game_is_not_explained_away_by_sets_that_allow_anything():
    def alone(size, presence, rng):
        return 0.8 + size + 1.5 * presence + size * presence + rng.standard_normal(presence.shape)

    data = forms.long_markets(500, list("ABCD"), alone=alone, effect=lambda _, rivals: -0.9 * np.sqrt(len(rivals)))
    model = {"name": "entry", "market": "market", "firm": "firm", "players": list("ABCD"), "market_shock": True}
    model |= {"common": ["size", "presence"], "constant": "common", "rival_effects": "common", "rival_sign": "negative"}
    estimate = raysearch.estimate({"model": model}, data=data, workers=1)
    assert estimate.misfits
    assert (estimate.intervals()[["lower", "upper"]].abs() < 5).all(axis=None)


class Housemates(raysearch.Model):
    """Each of three adopts if that pays, given how many others do. Only their number is seen."""

    outcomes, covariates, shocks = ("adopters",), ("price",), 3

    def __init__(self):
        self.parameters = dict.fromkeys(("constant", "price"), raysearch.Parameter())
        self.parameters["peer"] = raysearch.Parameter(0.3, 0.0)

    def predict(self, theta, x, u):
        adopts = np.sort(theta["constant"] + theta["price"] * x + u)[:, ::-1] + theta["peer"] * np.arange(3) >= 0
        padded = np.pad(adopts, ((0, 0), (1, 1)), constant_values=((0, 0), (True, False)))
        return raysearch.Discrete(np.arange(4), padded[:, :-1] & ~padded[:, 1:])


@pytest.mark.long
def test_wide_sets_far_from_the_truth_do_not_make_a_right_models_intervals_endless():
    job, truth = {"model": Housemates()}, pd.Series({"constant": 0.3, "price": -0.7, "peer": 0.5})
    data = raysearch.simulate(job, truth, data=pd.DataFrame({"price": np.random.default_rng(0).uniform(0, 3, 500)}))
    table = raysearch.estimate(job, data=data, workers=1).intervals()
    widths = table.upper - table.lower
    assert (widths < 2).all() and ((table.estimate - truth).abs() < widths).all()


@pytest.mark.long
def test_a_model_that_can_fit_exactly_is_not_rejected():
    """Five parameters fit three frequencies."""
    design = design_of("bare_game, plain", 1)
    samples = (design.draw(1000, np.random.default_rng(seed)) for seed in range(3))
    assert min(raysearch.estimate(design.job, data=data).p_value for data in samples) > 0.5


def test_rivals_that_do_not_affect_each_other_are_not_found_to():
    """In this sample, the best fit has strong rivalry and a correlation of 1."""
    rng = np.random.default_rng([77, 0])
    size, z = rng.normal(size=300), rng.normal(size=(300, 2))
    y = 1 * (0.1 + 0.6 * size[:, None] + 0.7 * z + rng.normal(size=(300, 2)) >= 0)
    data = pd.DataFrame({"A": y[:, 0], "B": y[:, 1], "size": size, "z_A": z[:, 0], "z_B": z[:, 1]})
    table = raysearch.estimate(design_of("game, no rivalry", 1).job, data=data).intervals()
    assert table.upper["rival"] == 0 and table.lower["correlation"] < 0


def test_markets_without_an_equilibrium_do_not_make_a_theta_look_good():
    """With huge effects of opposite signs, no market would have one."""
    job = {"model": {"name": "entry", "players": ["A", "B"], "common": ["z_{player}"]}}
    job["parameters"] = {"correlation": {"fixed": 0}}
    truth = {"A_constant": 0.4, "B_constant": 0.2, "z": 1.0, "A_rival": -0.5, "B_rival": -0.7}
    covariates = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2)), columns=["z_A", "z_B"])
    starts = [{"A_constant": 20, "A_rival": -40, "B_constant": -20, "B_rival": 40}]
    data = raysearch.simulate(job, truth, data=covariates)
    table = raysearch.estimate(job | {"search": {"starts": starts}}, data=data).intervals()
    assert (table.upper - table.lower < 1).all() and (table.upper[["A_rival", "B_rival"]] < 0).all()


def test_a_start_at_which_everything_ties_gives_way_to_the_whole_range_of_best_fits():
    rng = np.random.default_rng(1)
    menus = pd.DataFrame({"individual": np.repeat(np.arange(500), 3), "alternative": np.tile(list("abc"), 500)})
    menus = menus.assign(price=rng.standard_normal(1500), quality=rng.standard_normal(1500))
    job = {"model": {"name": "consideration", "attributes": ["price", "quality"], "shock_law": "extreme_value"}}
    data = raysearch.simulate(job, {"price": -1.0, "quality": 0.5}, data=menus)
    row = raysearch.estimate(job, data=data).intervals().loc["price"]
    assert -4 < row.lower < -1 and row.estimate_lower < -0.5 and 0 < row.estimate_upper < row.upper < 1


def test_features_that_hardly_vary_at_the_best_fit_do_not_let_far_values_in():
    design = design_of("logit, menus", 1)
    job = {"model": design.job["model"] | {"kappa": 2, "constants": False}}
    row = raysearch.estimate(job, data=design.draw(600, np.random.default_rng(0))).intervals().loc["price"]
    assert -2 < row.lower < design.covers["price"][0] < row.upper < -0.3


def test_a_start_from_which_the_model_seems_flat_is_left():
    class Saturated(Threshold):
        parameters = dict.fromkeys(("constant", "x", "d"), raysearch.Parameter(1.0))

    data = design_of("threshold, misfit", 1).draw(500, np.random.default_rng(0))
    usual = raysearch.estimate({"model": Threshold()}, data=data).intervals().loc["x", ENDS]
    found = raysearch.estimate({"model": Saturated()}, data=data.assign(x=1e10 * data.x)).intervals().loc["x", ENDS]
    assert (1e10 * found).tolist() == pytest.approx(usual.tolist(), abs=0.02)


def test_a_covariate_that_predicts_perfectly_has_one_infinite_end():
    data = probit_data(400, 0)
    data["d"] = 1.0 * (data.y & (data.index % 10 == 0))
    table = raysearch.estimate(probit_job(), data=data).intervals()
    assert table.upper["d"] == math.inf and 0 < table.lower["d"] < 2
    assert np.isfinite(table.drop("d")[ENDS]).all(axis=None)


def test_too_few_observations_are_refused():
    with pytest.raises(InputError, match=r"14 observations for 2 free parameters.*raysearch run"):
        line(line_data(14))


def test_a_quantity_needs_no_value_at_the_start():
    quantities = {"log": lambda theta: math.log(theta["a"]), "never": lambda theta: math.nan}
    estimate = line(line_data(400, a=1.0), sections={"quantities": quantities})
    table = estimate.intervals()
    assert table.loc["log", ENDS].tolist() == pytest.approx(np.log(table.loc["a", ENDS].tolist()), abs=0.01)
    assert table.loc["never", ENDS].isna().all() and table.lower_status["never"] == "stopped by failures"
    assert "'never' gave NaN" in estimate.warnings[-1] and "never" in repr(estimate)


def test_a_function_with_a_pole_in_the_interval_is_unbounded():
    data = line_data(400)
    pole = line(data).intervals().estimate["a"] - 0.03
    quantities = {"inverse": lambda theta: 1 / (theta["a"] - pole), "ratio": "b / a"}
    table = line(data, sections={"quantities": quantities}).intervals()
    assert table.loc[list(quantities), ENDS].to_numpy().tolist() == [[-math.inf, math.inf]] * 2


def test_a_weight_of_0_leaves_its_row_out():
    data = line_data(400).assign(weight=np.sign(np.arange(400) // 10))
    weighted = line(data, sections={"estimate": {"weights": "weight"}})
    pd.testing.assert_frame_equal(weighted.intervals(), line(data[10:]).intervals(), atol=1e-6)
    assert weighted.observations == 390


@pytest.mark.long
def test_counts_stand_for_rows_in_every_command_and_are_told_from_weights():
    data = line_data(500).round()
    table, job = data.value_counts().reset_index(), own_job("Line", {"statistic": "moments"}, slack=0.5)
    counted = job | {"estimate": {"counts": "count"}}
    expected = raysearch.estimate(job, data=data).intervals()
    pd.testing.assert_frame_equal(raysearch.estimate(counted, data=table).intervals(), expected)
    assert raysearch.test(counted, {"a": 1}, data=table).statistic == raysearch.test(job, {"a": 1}, data=data).statistic
    assert "estimate.counts" in raysearch.estimate(job | {"estimate": {"weights": "count"}}, data=table).warnings[0]


def test_a_stored_estimate_is_shown_at_the_level_of_the_job(tmp_path):
    job, data = own_job("Line"), line_data(400)
    first = raysearch.estimate(job, tmp_path, data=data)
    again = raysearch.estimate(job, tmp_path, data=data, overrides=["test.alpha=0.32"])
    pd.testing.assert_frame_equal(again.intervals(), first.intervals(0.68))
    assert raysearch.load(tmp_path).kind == "68% large-sample" and raysearch.load(tmp_path).estimand == first.estimand


class Interrupting(Line):
    calls = stop_at = 0

    def predict(self, theta, x, u):
        Interrupting.calls += 1
        if Interrupting.calls == Interrupting.stop_at:
            os.kill(os.getpid(), signal.SIGINT)
        return super().predict(theta, x, u)


@pytest.mark.parametrize("has_folder", [True, False])
def test_an_interrupted_estimate_goes_on_from_where_it_was(has_folder, tmp_path):
    def estimated(folder, stop_at=0):
        Interrupting.calls, Interrupting.stop_at = 0, stop_at
        found = raysearch.estimate({"model": Interrupting()}, folder, data=line_data(300), workers=1)
        return found, Interrupting.calls

    folder, (whole, calls) = tmp_path if has_folder else None, estimated(None)
    with pytest.raises(KeyboardInterrupt):
        estimated(folder, calls * 3 // 4)
    resumed, further_calls = estimated(folder)
    assert further_calls < 0.4 * calls
    pd.testing.assert_frame_equal(resumed.intervals(), whole.intervals(), check_exact=True)


def test_a_run_that_is_stopped_in_its_search_has_the_estimates_table(tmp_path):
    job, data = own_job("Line", {"statistic": "moments"}), line_data(300)
    _, pool = spread(job=job, data=data)
    region = run_here(job, tmp_path, data, estimates=True, calls=len(pool.calls) + 3)
    assert region.state == "stopped" and "large-sample" in repr(region)
    pd.testing.assert_frame_equal(region.estimate.intervals(), raysearch.estimate(job, data=data).intervals())
