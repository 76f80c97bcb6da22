"""Games on a network, through the public calls."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.stats import binom, norm

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.benchmarks.networks import rejections
from tests.helpers import networks
from tests.helpers.at_theta import bounds
from tests.helpers.fake_pool import run_here
from tests.helpers.manual import code_in
from tests.helpers.networks import TRUTH, job_of
from tests.helpers.processes import assert_same_points

HERE = {"workers": 1, "progress": False}


def one_network(people, selection="least", seed=0):
    rng = np.random.default_rng(seed)
    links = networks.on_a_plane(people, rng)
    return links, networks.sample(links, TRUTH, selection, rng)


class Plain(raysearch.NetworkModel):
    outcomes, covariates = ("y",), ("x",)
    parameters = dict.fromkeys(TRUTH, raysearch.Parameter())

    def best_response(self, theta, x, u, peers):
        return theta["constant"] + theta["x"] * x[:, 0] + theta["peer"] * peers + u[:, 0] >= 0


class Whole(raysearch.NetworkModel):
    outcomes, covariates = ("y",), ("x",)
    parameters = dict.fromkeys(TRUTH, raysearch.Parameter(lower=-3.0)) | {"peer": raysearch.Parameter(lower=0.0)}

    def predict_all(self, theta, x, u, network):
        alone = theta["constant"] + theta["x"] * x[:, 0] + u[:, 0]
        return raysearch.Interval(*(networks.equilibrium(network.links, alone, theta["peer"], end) for end in (0, 1)))


def test_the_built_in_model_a_best_response_and_a_whole_prediction_simulate_alike():
    links, data = one_network(1000)
    theta = TRUTH
    found = {}
    for selection in ("least", "greatest"):
        jobs = [job_of(links), {"model": Plain(links)}, {"model": Whole(links)}]
        first, *others = (raysearch.simulate(job, theta, data=data, selection=selection).y for job in jobs)
        assert all(first.equals(other) for other in others)
        found[selection] = first
    between = raysearch.simulate(job_of(links), theta, data=data).y
    by_function = raysearch.simulate(job_of(links), theta, data=data, selection=lambda x, sets: sets.upper).y
    assert by_function.equals(found["greatest"]) and between.between(found["least"], found["greatest"]).all()
    assert found["least"].sum() < between.sum() < found["greatest"].sum()


@pytest.mark.parametrize("model", [None, Plain, Whole])
def test_the_truth_is_accepted_and_no_effect_is_rejected(model):
    links, data = one_network(1000)
    job = (job_of(links) if model is None else {"model": model(links)}) | {"test": {"draws": 99}}
    assert raysearch.test(job, TRUTH, data=data, workers=1).accepted
    assert not raysearch.test(job, {"constant": 0.0, "x": 0.8, "peer": 0.0}, data=data, workers=1).accepted


def test_a_strong_effect_is_rejected_though_dominance_decides_nobody():
    links, data = one_network(2000)
    job = job_of(links) | {"test": {"draws": 99}}
    theta = {"constant": -2.25, "x": 0.9, "peer": 4.5}
    assert Problem(job, data).tester.moments_at(theta).distance < 2
    assert not raysearch.test(job, theta, data=data, workers=1).accepted


def test_where_the_surprise_is_the_largest_miss_a_test_still_shows_the_moments_critical_value():
    links, data = one_network(2000)
    tester = Problem(job_of(links) | {"test": {"draws": 599}}, data).tester
    statistic = tester.moments_at({"constant": -2.25, "x": 0.9, "peer": 4.5})
    assert statistic.misses().single[0] == statistic.misses().gauge
    assert statistic.calibration().limit(0.8 * statistic.unit, 0, 599, 0.05) == pytest.approx(np.log(0.8))


def test_data_that_are_sorted_by_their_outcomes_are_no_surprise():
    rng = np.random.default_rng(0)
    groups = np.arange(1000) // 50
    data = networks.sample(networks.within(groups), TRUTH | {"x": 0.0}, "least", rng, groups).assign(x=0.0)
    job = job_of(group="group") | {"parameters": {"x": {"fixed": 0}}}
    assert Problem(job, data.sort_values("y")).tester.moment_design.network.surprise(TRUTH) < 0


@pytest.mark.long
@pytest.mark.parametrize(("name", "selection"), list(zip(networks.DESIGNS, networks.SELECTIONS * 2, strict=False)))
def test_size(name, selection):
    assert rejections(name, selection, 60, draws=99) <= binom.ppf(0.99, 60, 0.05)


@pytest.mark.parametrize("people", [slice(None), 7], ids=["everybody", "one person"])
def test_a_best_response_that_turns_is_refused(people):
    links, data = one_network(120)

    class Turning(Plain):
        def best_response(self, theta, x, u, peers):
            turns = np.isin(x[:, 0], data.x[people])
            return np.where(turns, (peers > 0.4) & (peers < 0.6), peers + u[:, 0] > 0.3)

    with pytest.raises(raysearch.RaysearchError, match="both rises and falls"):
        raysearch.test({"model": Turning(links)}, data=data, workers=1)


def test_the_manuals_model_of_effort_in_teams():
    names = {}
    exec(code_in("docs/networks.md", "python")[0], names)
    job = {"model": names["Effort"](), "test": {"draws": 99}}
    truth = {"constant": 0.0, "skill": 0.7, "peer": 0.5, "gap": 1.0}
    teams = pd.DataFrame({"team": np.arange(900) // 5, "skill": np.random.default_rng(0).standard_normal(900)})
    data = raysearch.simulate(job, truth, data=teams)
    assert raysearch.test(job, truth, data=data, workers=1).accepted
    assert not raysearch.test(job, truth | {"constant": 0.5, "peer": 0.0}, data=data, workers=1).accepted


@pytest.mark.parametrize("name", ["one network", pytest.param("networks with shocks", marks=pytest.mark.long)])
def test_an_estimate_covers_and_says_what_it_rests_on(name):
    rng = np.random.default_rng(1)
    links, groups, job, truth = networks.design(name, rng)
    data = networks.sample(links, truth, "least", rng, groups)
    estimate = raysearch.estimate(job | {"selection": "least", "report": ["peer"]}, data=data, **HERE)
    row = estimate.intervals().loc["peer"]
    assert 0 < row.lower < 1 < row.upper < 2
    assert ("simulating the whole network" if groups is None else "40 clusters") in " ".join(estimate.notes)
    predicted = estimate.predict()
    assert predicted.y_lower.mean() == pytest.approx(data.y.mean(), abs=0.02) and predicted.y_lower.corr(data.x) > 0.6


def test_a_loaded_estimate_asks_for_links_that_were_in_memory(tmp_path):
    links, data = one_network(200)
    job = job_of(links) | {"selection": "least", "report": ["x"], "parameters": {"peer": {"fixed": 1}}}
    predicted = raysearch.estimate(job, tmp_path, data=data, **HERE).predict()
    with pytest.raises(InputError, match="keeps no links"):
        raysearch.load(tmp_path, data=data).predict()
    assert raysearch.load(tmp_path, job=job, data=data).predict().equals(predicted)


def test_the_effect_and_the_multiplier_in_a_large_group_are_those_of_its_mean_field():
    x = norm.ppf((np.arange(1000) + 0.5) / 1000)
    data = pd.DataFrame({"x": x, "y": 0, "group": 1})
    job = job_of(group="group") | {"selection": "least"}

    def share(shift, held=None):
        def adopting(others):
            return norm.cdf(TRUTH["constant"] + TRUTH["x"] * (x + shift) + TRUTH["peer"] * others).mean()

        return brentq(lambda others: adopting(others) - others, 0, 1) if held is None else adopting(held)

    found = bounds(job, data, TRUTH, change={"x": {"plus": 0.5}}, measures=["y", "social multiplier"])
    assert found["change", "y"] == pytest.approx([share(0.5) - share(0)] * 2, rel=0.02)
    multiplier = (share(0.5) - share(0)) / (share(0.5, share(0)) - share(0))
    assert found["change", "social multiplier"] == pytest.approx([multiplier] * 2, rel=0.02)
    effect = bounds(job, data, TRUTH, kind="effects")["x", "y"]
    assert effect == pytest.approx([(share(0.01) - share(-0.01)) / 0.02] * 2, rel=0.03)


def test_a_counterfactual_bounds_the_spillover_over_all_equilibria():
    links, data = one_network(400)
    treated = (data.x < 0).to_numpy()
    shocks = np.random.default_rng(5).standard_normal((2000, 400))

    def of_others(x):
        alone = TRUTH["constant"] + TRUTH["x"] * x.to_numpy() + shocks
        return [networks.equilibrium(links, alone, TRUTH["peer"], end)[:, ~treated].mean() for end in (0, 1)]

    before, after = of_others(data.x), of_others(data.x + treated)
    options = {"change": {"x": {"plus": 1}}, "where": treated}
    anything = bounds(job_of(links), data, TRUTH, **options)["change", "y of the others"]
    assert anything == pytest.approx((after[0] - before[1], after[1] - before[0]), abs=0.003)
    kept = bounds(job_of(links), data, TRUTH, **options, selection="kept")["change", "y of the others"]
    least = bounds(job_of(links), data, TRUTH, **options, selection="least")["change", "y of the others"]
    assert least == pytest.approx([after[0] - before[0]] * 2, abs=0.003)
    assert anything[0] < kept[0] < least[0] < kept[1] < anything[1]


def test_a_network_that_a_change_does_not_reach_contributes_exactly_0():
    links, data = one_network(100)
    both = pd.concat([data.assign(x=0.0), data], ignore_index=True)
    job = job_of(sparse.block_diag([links, links]))
    found = bounds(job, both, TRUTH, change={"x": {"plus": 1}}, where=both.index >= 100)
    assert found["change", "y of the others"] == (0, 0) and found["change", "y"][0] > 0.1
    assert np.ptp(found["before", "y of the others"]) > 0.01
    assert bounds(job, both, TRUTH, parameters={"x": 0.0}, where=both.index < 100)["change", "y"] == (0, 0)


def test_a_quantity_of_ones_own_sees_the_whole_network():
    links, data = one_network(400)
    job = job_of(links) | {"quantities": {"share": lambda theta, simulation: simulation.mean(theta, lambda x, y: y)}}
    measured = Problem(job, data).tester.quantities.measure("share", TRUTH)
    expected = bounds(job_of(links), data, TRUTH)["before", "y"]
    assert (measured.lower, measured.upper) == pytest.approx(expected, abs=0.015)


@pytest.mark.long
def test_a_run_resumes_with_its_links_in_any_form_and_refuses_others(tmp_path):
    links, data = one_network(150)
    data["id"] = range(150)
    pairs = pd.DataFrame(np.transpose(links.nonzero()))
    pairs.to_csv(tmp_path / "links.csv", index=False, header=["a", "b"])
    settings = {"selection": "least", "test": {"draws": 99}, "report": ["peer"], "parameters": {"x": {"fixed": 0.8}}}
    whole = run_here(job_of(pairs) | settings, tmp_path / "whole", data)
    assert whole.projections().loc["peer", "lower"] < 1 < whole.projections().loc["peer", "upper"] < 3

    run_here(job_of(tmp_path / "links.csv") | settings, tmp_path / "stopped", data, calls=9)
    run_here(job_of(pairs[::-1]) | settings, tmp_path / "stopped", data[::-1])
    assert_same_points(tmp_path / "whole", tmp_path / "stopped")
    with pytest.raises(InputError, match="the links, as the model reads them, differ"):
        run_here(job_of(pairs[pairs.min(axis=1) > 0]) | settings, tmp_path / "stopped", data)


@pytest.mark.exhaustive
def test_ray_gives_the_same_test():
    links, data = one_network(200)
    job = {"model": Plain(links), "test": {"stopping": "none"}}
    here, on_ray = (raysearch.test(job, TRUTH, data=data, **where) for where in ({"workers": 1}, {"address": "local"}))
    assert (here.statistic, here.critical_value) == (on_ray.statistic, on_ray.critical_value)
