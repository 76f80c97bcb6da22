import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logsumexp

from raysearch.models.airline import Airline, equilibria
from raysearch.models.airline.pricing import PIECES, solve_markup, solve_prices


@numba.njit
def prices_from_python(t, profile, nesting, pieces, w, log_shares):
    solve_prices(t, profile, nesting, pieces, w, log_shares)


@numba.njit
def markup_from_python(y, pieces):
    return solve_markup(y, pieces)


def priced(quality, costs, slope, nesting, profile):
    w, log_shares = np.zeros((2, len(quality)))
    prices_from_python((quality - slope * costs) / (1 - nesting), profile, nesting, PIECES, w, log_shares)
    return costs + (1 + w) * (1 - nesting) / slope, log_shares, (1 + w) * (1 - nesting) / slope


def brute_force(quality, costs, log_fixed, slope, nesting):
    firms = len(quality)
    profits = np.zeros((2**firms, firms), dtype=bool)
    for profile in range(1, 2**firms):
        _, log_shares, markups = priced(quality, costs, slope, nesting, profile)
        profits[profile] = np.log(markups) + log_shares >= log_fixed
    return {p for p in range(2**firms) if all(profits[p | 1 << j, j] == bool(p >> j & 1) for j in range(firms))}


def test_the_tabulated_markup_solves_its_equation():
    y = np.concatenate([np.linspace(-60, 60, 4001), [1e3, 1e9]])
    w = np.array([markup_from_python(value, PIECES) for value in y])
    assert np.log(w) - np.log1p(w) + w == pytest.approx(y, rel=1e-13, abs=1e-12)


@pytest.mark.parametrize("nesting", [0.0, 0.3, 0.99])
def test_a_monopolist_prices_like_a_firm_whose_rival_has_no_customers(nesting):
    for quality in np.linspace(-45, 45, 181):
        alone, beside = (priced(np.array([quality, -1e3]), np.ones(2), 1.5, nesting, profile) for profile in (1, 3))
        assert np.array(alone)[:, 0] == pytest.approx(np.array(beside)[:, 0], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("nesting", [0.0, 0.3, 0.7, 0.9])
def test_prices_and_shares_agree_with_pyblp(nesting):
    import pyblp

    pyblp.options.verbose = False
    rng, markets, firms, slope = np.random.default_rng(1), 25, 4, 1.5
    quality, costs = rng.normal(0, 1.2, (markets, firms)), rng.lognormal(0, 0.3, (markets, firms))
    ids = {"market_ids": np.repeat(np.arange(markets), firms), "firm_ids": np.tile(np.arange(firms), markets)}
    nests = {"nesting_ids": np.zeros(markets * firms)} if nesting else {}
    simulation = pyblp.Simulation(
        pyblp.Formulation("0 + prices"), ids | nests, beta=[-slope], xi=quality.ravel(), rho=nesting or None
    )
    iteration = pyblp.Iteration("simple", {"atol": 1e-14, "max_evaluations": 50_000})
    expected = simulation.replace_endogenous(costs=costs.ravel(), iteration=iteration).product_data
    outcomes = equilibria.equilibrium_outcomes(quality, costs, np.full_like(costs, -1e4), slope, nesting, PIECES)[0]
    assert outcomes[:, :firms].all()
    assert outcomes[:, firms:-firms].ravel() == pytest.approx(expected.shares.ravel(), abs=1e-10)
    assert outcomes[:, -firms:].ravel() == pytest.approx(expected.prices.ravel(), abs=1e-10)


extremes = {
    "seed": st.integers(0, 10**6),
    "firms": st.integers(1, 7),
    "nesting": st.sampled_from([0.0, 0.01, 0.4, 0.9, 0.99, 0.9999]),
    "variance": st.sampled_from([0.0, 0.01, 1.0, 20.0, 200.0]),
}


@settings(max_examples=300)
@given(**extremes)
def test_prices_meet_the_first_order_conditions(seed, firms, nesting, variance):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        quality, costs = (
            rng.normal(rng.normal(0, 5), variance**0.5, firms),
            rng.lognormal(0, min(variance**0.5, 2), firms),
        )
        prices, log_shares, markups = priced(quality, costs, 1.3, nesting, 2**firms - 1)
        utilities = (quality - 1.3 * prices) / (1 - nesting)
        within = np.exp(utilities - logsumexp(utilities))
        shares = within * expit((1 - nesting) * logsumexp(utilities))
        assert np.exp(log_shares) == pytest.approx(shares, rel=1e-6, abs=1e-300)
        assert 1 - nesting * within - (1 - nesting) * shares == pytest.approx(
            (1 - nesting) / 1.3 / markups, rel=1e-6, abs=1e-9
        )


@settings(max_examples=200)
@given(**extremes)
def test_pruned_equilibria_equal_brute_force(seed, firms, nesting, variance):
    rng = np.random.default_rng(seed)
    quality, log_costs, log_fixed = rng.normal(0, variance**0.5, (3, 12, firms))
    quality += rng.normal(2, 3, (12, 1))  # high quality makes competition strong
    log_fixed += rng.normal(-2, 2, (12, 1))
    costs = np.exp(log_costs)
    outcomes, starts, none = equilibria.equilibrium_outcomes(quality, costs, log_fixed, 1.0, nesting, PIECES)
    assert np.isfinite(outcomes).all()
    profiles = (outcomes[:, :firms] @ 2 ** np.arange(firms)).astype(int)
    for market in range(12):
        expected = brute_force(quality[market], costs[market], log_fixed[market], 1.0, nesting)
        assert sorted(profiles[starts[market] : starts[market + 1]]) == sorted(expected or range(2**firms))
        assert none[market] == (not expected)


def test_twelve_like_firms_have_every_equilibrium():
    quality, costs = np.full((1, 12), 4.0), np.ones((1, 12))
    _, log_shares, markups = priced(quality[0], costs[0], 1.0, 0.8, 0b111)
    barely_three = np.full((1, 12), np.log(markups[0]) + log_shares[0] - 0.01)
    outcomes = equilibria.equilibrium_outcomes(quality, costs, barely_three, 1.0, 0.8, PIECES)[0]
    assert len(np.unique(outcomes[:, :12], axis=0)) == len(outcomes) == 220
    assert (outcomes[:, :12].sum(axis=1) == 3).all()


def test_a_market_without_equilibrium_predicts_every_profile(monkeypatch):
    """None has turned up under this demand, so the search for equilibria is made to find none."""
    monkeypatch.setattr(equilibria, "solve_prices", prices_from_python)
    monkeypatch.setattr(equilibria, "_find_equilibria", lambda game, market, found: 0)
    monkeypatch.setattr(equilibria, "_profitable", equilibria._profitable.py_func)
    quality, costs = np.array([[1.0, 2.0, 0.5]] * 2), np.ones((2, 3))
    outcomes, starts, none = equilibria.equilibrium_outcomes.py_func(quality, costs, 0 * costs, 1.0, 0.5, PIECES)
    assert none.all() and starts.tolist() == [0, 8, 16]
    assert outcomes[7, 6:] == pytest.approx(priced(quality[0], costs[0], 1.0, 0.5, 7)[0])


def test_the_model_uses_its_units_and_covariance():
    model = Airline(
        demand=["a"],
        marginal_cost=["b"],
        fixed_cost=["a"],
        price_unit=100,
        fixed_cost_unit=1000,
        common_shock_variance=4,
    )
    values = [-1.5, 0.3, 0.5, 1.0, 0.2, 4.6, -0.4, 8.0, 1.0, 0.1, 2.0, 0.2, 0.3, -0.1]
    theta, rng = dict(zip(model.parameters, values, strict=True)), np.random.default_rng(0)
    x, u = np.hstack([np.full((50, 1), 1e6), rng.normal(size=(50, 4))]), rng.normal(size=(50, 7))
    root = np.linalg.cholesky([[1.0, 0.2, 0.3], [0.2, 0.1, -0.1], [0.3, -0.1, 2.0]])
    sets = model.predict(theta, x, u)
    assert 0.1 < sets.outcomes[:, :2].mean() < 0.9
    for market in range(50):
        (xi, eta, nu), a, b = root @ u[market, :6].reshape(3, 2), x[market, 1::2], x[market, 2::2]
        quality, dollars = 1.0 + 0.5 * a + xi, np.exp(4.6 + 0.2 * b + eta)
        log_fixed = np.log(1000 / 1e6) + 8.0 - 0.4 * a + nu + 2 * u[market, 6]
        outcome = sets.outcomes[sets.starts[market]]
        profile = int(outcome[0] + 2 * outcome[1])
        assert profile in brute_force(quality, dollars, log_fixed, 0.015, 0.3)
        assert not profile or 100 * outcome[4:] == pytest.approx(
            outcome[:2] * priced(quality, dollars, 0.015, 0.3, profile)[0]
        )


def test_prices_are_found_where_newtons_steps_cycle():
    nesting, t = 0.6188500156333202, np.array([60.87896228516726, 6.72122042948307])
    _, log_shares, markups = priced((1 - nesting) * t, np.zeros(2), 1.0, nesting, 3)
    shares = np.exp(log_shares)
    assert markups == pytest.approx((1 - nesting) / (1 - nesting * shares / shares.sum() - (1 - nesting) * shares))
