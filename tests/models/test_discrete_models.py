import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from raysearch.models.consideration import Consideration
from raysearch.models.entry import EntryGame, bivariate_normal_cdf
from raysearch.models.view import Law
from raysearch.problem import Problem
from tests.helpers.jobs import example_job, example_problem, simulate


@pytest.mark.parametrize("correlation", [-0.9, 0.0, 0.5, 0.999])
def test_the_bivariate_normal_agrees_with_scipy(correlation):
    points = np.array(list(itertools.product([-50, -1.3, 0.0, 0.4, 50], repeat=2)))
    expected = multivariate_normal.cdf(points, cov=[[1, correlation], [correlation, 1]], abseps=1e-10, releps=1e-10)
    assert bivariate_normal_cdf(*points.T, correlation) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("rivals", [(-1.0, -0.7), (0.8, 0.5), (-1.0, 0.9), (0.0, -1.0), (0.0, 0.0)])
def test_exact_masses_agree_with_simulation(rivals):
    model = EntryGame({"A": {"covariates": ["x"]}, "B": {}})
    theta = {
        "A_constant": 0.2,
        "A_x": 0.5,
        "A_rival": rivals[0],
        "B_constant": -0.1,
        "B_rival": rivals[1],
        "correlation": 0.6,
    }
    sets, masses = model.probabilities(theta, np.array([[1.0]]))
    drawn = Law(model).predict(theta, np.ones((200_000, 1)), np.random.default_rng(0).standard_normal((200_000, 2)), 2)
    assert masses[0] == pytest.approx((drawn.allowed[:, None] == sets.allowed).all(axis=2).mean(axis=0), abs=0.004)
    assert masses[0] @ sets.no_equilibrium == pytest.approx(drawn.no_equilibrium.mean(), abs=0.004)
    assert drawn.no_equilibrium.any() == (rivals[0] * rivals[1] < 0)


@pytest.mark.parametrize("reference", ["exact", "sobol"])
def test_markets_without_equilibrium_are_counted(reference):
    test = {"reference": reference, "stopping": "none", "draws": 39}
    problem = example_problem("entry", 500, at={"B_rival": 1.0}, test=test, model={"rival_sign": "any"})
    sets, masses = problem.model.probabilities(problem.theta(), problem.blocks[0].covariates)
    assert problem.tester.test(problem.theta()).no_equilibrium == pytest.approx(
        39 * (masses @ sets.no_equilibrium).sum(), rel=0.1
    )


@pytest.mark.parametrize("players", [2, 3, 5])
def test_entry_equilibria_are_the_nash_profiles(players):
    rng, model = np.random.default_rng(players), EntryGame({f"P{k}": {} for k in range(players)})
    rival, u = rng.normal(-0.3, 1, players), rng.standard_normal((200, players))
    theta = dict.fromkeys(model.parameters, 0.0) | {f"P{k}_rival": effect for k, effect in enumerate(rival)}
    payoffs = u[:, None] + rival * (model.profiles.sum(axis=1, keepdims=True) - model.profiles)
    nash = ((payoffs >= 0) == model.profiles).all(axis=2)
    assert np.array_equal(model.predict(theta, np.empty((200, 0)), u).allowed, nash | ~nash.any(axis=1, keepdims=True))


@pytest.mark.parametrize("kappa", [1, 2, 4, 5])
def test_consideration_predicts_the_best_of_every_choice_set(kappa):
    rng, model = np.random.default_rng(kappa), Consideration(["a", "b"], "b", kappa)
    x, u = rng.standard_normal((50, 5, 2)), rng.standard_normal((50, 1))
    utility = -x[:, :, 0] + (0.5 + 2 * u) * x[:, :, 1]
    allowed = model.predict({"a": -1.0, "b": 0.5, "sd_b": 2.0}, x.reshape(50, -1), u).allowed
    for row in range(50):
        chosen = {max(options, key=utility[row].__getitem__) for options in itertools.combinations(range(5), kappa)}
        assert set(np.flatnonzero(allowed[row])) == chosen


@pytest.mark.parametrize(("cells", "size", "reference"), [(4, 4, "exact"), (30, 90, "exact"), (100, 100, "sobol")])
def test_exact_masses_are_the_default_only_where_observations_merge(cells, size, reference):
    data = simulate("entry", size).assign(hub_A=np.arange(size) % cells, hub_B=0)
    assert Problem(example_job("entry"), data).job.test.reference == reference
