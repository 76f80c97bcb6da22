"""The moment statistic, with its kernels and shortcuts, against the formulas written out."""

import itertools

import numpy as np
import pytest
from scipy.stats import ks_2samp

from raysearch.models.predictions import Interval, as_listed, uniform_selection
from raysearch.moments import ranges
from raysearch.moments.extremes import describe_laws
from raysearch.moments.sets import Laws
from raysearch.montecarlo.randomness import DrawStreams, Purpose, stream
from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem
from raysearch.study.moment_adversary import worst_for_moments
from tests.helpers import forms, plain
from tests.helpers.jobs import CROWDED, example_problem
from tests.helpers.own_models import line_data, own_job

MOMENTS = {"statistic": "moments", "draws": 19}
MANY_EQUILIBRIA = {"A_rival": -2.5, "B_rival": -2.5, "A_constant": 0.8, "B_constant": 0.8}
PROBLEMS = {
    "airline": lambda size: example_problem("airline", size, at=CROWDED, test=MOMENTS),
    "entry": lambda size: example_problem("entry", size, at=MANY_EQUILIBRIA, test=MOMENTS | {"reference": "sobol"}),
    "interval": lambda size: example_problem("interval", size, test=MOMENTS),
    "consideration": lambda size: example_problem("consideration", size, test=MOMENTS),
    "custom": lambda size: example_problem("custom", size, test=MOMENTS),
    "bracket": lambda size: Problem(forms.bracket_job(MOMENTS), forms.bracket_data(size, report="chosen")),
    "finite": lambda size: Problem(own_job("Heavy", MOMENTS, slack=1.0), line_data(size)),
}


def predictions(moments, draw):
    return [
        block.predict(np.arange(block.cached.size), block.cached.shocks(Purpose.DRAW, range(draw, draw + 1)))
        for block in moments.blocks
    ]


def values_of(moments, count):
    return np.array([draw.upper for draw in moments.draws(Level(1.0), range(count))])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_statistic_and_each_draw(name):
    problem = PROBLEMS[name](60)
    moments = problem.tester.moments_at(problem.theta()).on_shared_samples()
    observed = [[outcome[None] for outcome in block.outcomes] for block in problem.blocks]
    assert moments.statistic == pytest.approx(plain.moment_distance(moments, observed), rel=1e-9)
    for draw, value in enumerate(values_of(moments, 3)):
        sets = [np.split((s := as_listed(own)).outcomes, s.starts[1:-1]) for own in predictions(moments, draw)]
        assert value == pytest.approx(plain.moment_distance(moments, sets), rel=1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_selection_exceeds_its_draw_and_the_worst_reaches_it_without_a_sum_of_squares(name):
    problem, rng = PROBLEMS[name](8), np.random.default_rng(0)
    moments = problem.tester.moments_at(problem.theta()).on_shared_samples()
    for draw, value in enumerate(values_of(moments, 6)):
        predicted = predictions(moments, draw)
        tried = [[uniform_selection(own, rng) for own in predicted] for _ in range(20)]
        if not isinstance(predicted[0], Interval):
            listed = list(map(as_listed, predicted))
            every = itertools.product(*([own.outcomes[s] for s in plain.selections(own.starts)] for own in listed))
            tried += itertools.islice(every, 300)
        worst = moments.distance_of(worst_for_moments(moments, predicted))
        assert max(worst, *map(moments.distance_of, tried)) <= value + 1e-9
        assert len(moments.catalogue.joint) or worst == pytest.approx(value)


def test_exact_and_simulated_draws_have_one_law():
    problems = [
        example_problem("entry", 200, test=MOMENTS | {"draws": 999, "reference": kind}) for kind in ("exact", "sobol")
    ]
    assert (
        ks_2samp(*(values_of(p.tester.moments_at(p.theta()).on_shared_samples(), 999) for p in problems)).pvalue > 0.01
    )


@pytest.mark.parametrize("name", ["airline", "entry", "interval"])
def test_misses_are_centred_and_have_a_standard_deviation_of_about_one(name):
    problem = PROBLEMS[name](400)
    moments = problem.tester.moments_at(problem.theta())
    sums = [moments._simulated(place, range(400))[0] for place in range(len(moments.blocks))]
    for misses in (found for found in moments._misses(sums) if found.size):
        assert np.abs(misses.mean(axis=1)).max() < 0.7 and misses.std(axis=1).max() < 1.25
        assert np.quantile(misses.std(axis=1), 0.75) > 0.8


def test_laws_are_described_as_numpy_describes_them():
    rng = np.random.default_rng(0)
    starts, law_starts = np.array([0, 1, 4, 6, 7, 8]), np.array([0, 3, 5])
    values, chances = rng.standard_normal((8, 3)), np.array([0.2, 0.5, 0.3, 0.9, 0.1])
    means, variances, fourths, deviations = describe_laws(values, starts, chances, law_starts)
    for law, rows in enumerate(map(slice, law_starts, law_starts[1:])):
        sets, own = np.split(values, starts[1:-1])[rows], chances[rows]
        uniform = np.vstack(sets), np.concatenate([np.full(len(s), c / len(s)) for s, c in zip(sets, own, strict=True)])
        ends = [(np.array([pick(s, axis=0) for s in sets]), own) for pick in (np.min, np.max)]
        for kind, (points, weights) in enumerate((ends[0], uniform, ends[1])):
            assert means[kind, law] == pytest.approx(weights @ points)
            assert variances[kind, law] == pytest.approx(weights @ (points - weights @ points) ** 2)
        assert fourths[law] == pytest.approx(uniform[1] @ (uniform[0] - means[1, law]) ** 4)
        part = deviations[starts[rows.start] : starts[rows.stop]]
        assert part.T @ part == pytest.approx(np.cov(uniform[0].T, aweights=uniform[1], ddof=0))


def test_kept_streams_are_the_seeded_ones():
    streams = DrawStreams(7, 3)
    for sample in (5, 0, 5, 900, 10**5, 0):
        assert np.array_equal(
            *(rng.standard_normal(9) for rng in (streams[sample], stream(7, Purpose.DRAW, 3, sample)))
        )


def test_the_airlines_features_recover_the_shocks():
    problem = example_problem("airline", 40, test=MOMENTS)
    theta, block = problem.theta(), problem.blocks[1]
    shocks = np.random.default_rng(0).standard_normal((len(block), block.shocks))
    sets = problem.law.predict(theta, block.covariates, shocks, 9)
    owners, entered = sets.owners(), sets.outcomes[:, :3]
    names, values = problem.tester.moment_design.law.model.features(theta, block.covariates[owners], sets.outcomes)
    root = np.linalg.cholesky(
        [[theta["var_demand"], theta["cov_demand_mc"]], [theta["cov_demand_mc"], theta["var_mc"]]]
    )
    demand, cost = np.einsum("ab,mbf->amf", root, shocks[owners, :6].reshape(-1, 2, 3))
    expected = {
        "entry": 1.0,
        "demand shock": demand,
        "cost shock": cost,
        "demand shock × cost shock squared": demand * cost**2,
        "cost shock × rivals in": cost * (entered.sum(axis=1, keepdims=True) - 1),
    }
    for name, term in expected.items():
        assert values[:, names.index(name)] == pytest.approx((entered * term).sum(axis=1), abs=1e-7)


def test_the_covariance_of_many_instruments_is_that_of_their_products(monkeypatch):
    rng, starts = np.random.default_rng(0), np.arange(61)
    laws = Laws(None, starts, None, starts[::3], None, rng.integers(1, 4, 20) + 0.0)
    deviations, instruments = rng.standard_normal((60, 2)), rng.standard_normal((20, 9))
    rows = np.array(
        [np.kron(instruments[k // 3], own) * laws.counts[k // 3] ** 0.5 for k, own in enumerate(deviations)]
    )
    for many in (1, 100):
        monkeypatch.setattr(ranges, "_MANY_TIMES", many)
        assert ranges._joint_covariance(laws, deviations, instruments) == pytest.approx(rows.T @ rows)
