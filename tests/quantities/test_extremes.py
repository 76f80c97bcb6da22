"""`simulation.mean` of functions that turn inside a predicted interval, against their known bounds."""

import numpy as np
import pytest
from scipy.stats import norm

from raysearch import Block, InputError
from raysearch.models.interval import IntervalRegression
from raysearch.quantities.simulation import Simulation
from tests.helpers.own_models import Bracketed


def mean(function, low, high):
    """The outcome is anywhere from low + U/2 to high + U/2."""
    block = Block("all", np.tile([low, high], (50, 1)), np.zeros((50, 1)), 1, ("y",))
    theta = {"constant": 0.0, "slope": 1.0, "sigma": 0.5}
    return Simulation(IntervalRegression(), [block], 0).mean(theta, lambda x, y: function(y[:, 0]))


@pytest.mark.parametrize(
    ("function", "ends", "bounds"),
    [
        (lambda y: np.abs(y) < 1, (-3, 3), (0, 1)),
        (lambda y: np.abs(y - 0.7) < 0.01, (-3, 3), (0, 1)),
        (lambda y: np.abs(y - 2) < 0.5, (0, 1e9), (0, 1)),
        (lambda y: np.abs(y) < 0.05, (-0.1, 0.1), (0, 2 * norm.cdf(0.3) - 1)),
        (lambda y: (y - 0.3) ** 2, (-3, 4), (0, 3.7**2 + 0.25 + 7 * 2 * (0.5 * norm.pdf(0.4) - 0.2 * norm.sf(0.4)))),
        (lambda y: y, (-3, 4), (-3, 4)),
    ],
    ids=["a band", "a narrow band", "beside a far cap", "in narrow sets", "a square", "monotone"],
)
def test_the_true_bounds_are_found(function, ends, bounds):
    assert mean(function, *ends) == pytest.approx(bounds, abs=2e-3)


def test_a_function_of_two_outcomes_may_turn_in_one():
    block = Block("all", np.zeros((50, 1)), np.zeros((50, 2)), 1)
    theta = {"constant": 0.0, "x": 0.0, "sigma": 1.0}
    found = Simulation(Bracketed(), [block], 0).mean(theta, lambda x, y: (np.abs(y[:, 0]) < 1) & (y[:, 1] > 50))
    assert found == pytest.approx((0, norm.cdf(1)), abs=2e-3)


def test_a_function_that_no_grid_can_follow_is_refused():
    block = Block(
        "all", np.random.default_rng(0).uniform(0, 10, (20_000, 1)) + np.array([0, 5]), np.zeros((20_000, 1)), 1
    )
    simulation, theta = Simulation(IntervalRegression(), [block], 0), {"constant": 0.0, "slope": 1.0, "sigma": 0.5}
    with pytest.raises(InputError, match="turns too sharply"):
        simulation.mean(theta, lambda x, y: np.abs(y[:, 0] - x[:, 0] - 2) < 0.005)
