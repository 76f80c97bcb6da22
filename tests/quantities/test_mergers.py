"""The airline model's counterfactuals at a known θ, against PyBLP and closed forms."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from tests.helpers.at_theta import bounds

MODEL = {
    "name": "airline",
    "demand": ["quality"],
    "marginal_cost": ["wage"],
    "price_unit": 100,
    "fixed_cost_unit": 1000,
}
SLOPE, NESTING, SIZE = 1.5, 0.3, 1000.0
THETA = {"demand_price": -SLOPE, "nesting": NESTING, "demand_quality": 1.0, "mc_wage": 1.0, "mc_constant": np.log(100)}
CERTAIN = THETA | {"fc_constant": -9.0} | dict.fromkeys(("var_demand", "var_mc", "var_fc"), 2e-9)
NOISY = THETA | {"fc_constant": 1.6, "var_demand": 0.3, "var_mc": 0.05, "var_fc": 0.5, "cov_demand_mc": 0.04}
QUALITY, WAGE = np.array([1.0, 0.2, 0.6]), np.array([0.1, -0.3, 0.0])


def market(copies=1):
    one = pd.DataFrame({"firm": [*"ABC"], "quality": QUALITY, "wage": WAGE, "size": SIZE, "entered": 0})
    return pd.concat([one.assign(market=number, price=0, quantity=0) for number in range(copies)], ignore_index=True)


def by_pyblp(quality, wage):
    """Fare, passengers, profits before fixed costs, and surplus, if all these firms are in the market."""
    import pyblp

    pyblp.options.verbose = False
    ids = {"market_ids": np.zeros(len(wage)), "firm_ids": np.arange(len(wage)), "nesting_ids": np.zeros(len(wage))}
    simulation = pyblp.Simulation(pyblp.Formulation("0 + prices"), ids, beta=[-SLOPE], xi=quality, rho=NESTING)
    solved = simulation.replace_endogenous(costs=np.exp(wage))
    prices, shares = solved.product_data.prices.ravel(), solved.product_data.shares.ravel()
    log_sum = np.log1p(np.exp((quality - SLOPE * prices) / (1 - NESTING)).sum() ** (1 - NESTING))
    assert log_sum / SLOPE == pytest.approx(solved.compute_consumer_surpluses().item())
    return {
        "fare": 100 * np.average(prices, weights=shares),
        "passengers": SIZE * shares.sum(),
        "profits": 100 * SIZE * shares @ (prices - np.exp(wage)),
        "consumer surplus": 100 * SIZE * log_sum / SLOPE,
    }


@pytest.mark.parametrize(
    ("options", "quality", "wage"),
    [
        ({"merge": ["A", "B"]}, [1.0, 0.6], [-0.3, 0.0]),
        ({"merge": ["B", "A"], "merged": "mean"}, [0.6, 0.6], [-0.1, 0.0]),
        ({"merge": ["A", "B"], "merged": "new"}, [1.0, 0.6], [-0.3, 0.0]),
        ({"remove": ["B"]}, [1.0, 0.6], [0.1, 0.0]),
        ({"change": {"wage": 0.5}, "where": lambda rows: rows.firm == "C"}, QUALITY, [0.1, -0.3, 0.5]),
    ],
)
def test_fares_passengers_profits_and_surplus_are_pyblps(options, quality, wage):
    found = bounds({"model": MODEL}, market(), CERTAIN, **options)
    before, after = by_pyblp(QUALITY, WAGE), by_pyblp(np.array(quality), np.array(wage))
    for name in before:
        for part, expected in (("before", before[name]), ("after", after[name])):
            assert found[part, name] == pytest.approx((expected, expected), rel=2e-4), (part, name)
        assert found["change", name][0] == pytest.approx(after[name] - before[name], abs=2e-4 * before[name])
    assert found["after", "entrants"] == pytest.approx((len(wage), len(wage)))


def test_profits_are_net_of_fixed_costs():
    free = bounds({"model": MODEL}, market(), CERTAIN)["before", "profits"][0]
    dear = bounds({"model": MODEL | {"common_shock_variance": 0}}, market(), CERTAIN | {"fc_constant": 0.0})
    assert free - dear["before", "profits"][0] == pytest.approx(3 * 1000, rel=1e-3)


def test_the_better_shocks_beat_new_ones_and_new_ones_are_a_lone_firms():
    def surplus(data, part, **options):
        return bounds({"model": MODEL}, data, NOISY, **options)[part, "consumer surplus"][0]

    best, new = (surplus(market(), "after", merge=["A", "B"], merged=merged) for merged in ("best", "new"))
    two_firms = market().iloc[1:].assign(quality=[1.0, 0.6])
    assert new == pytest.approx(surplus(two_firms, "before"), rel=0.005) and best > 1.1 * new


def test_given_the_outcomes_before_is_what_was_observed():
    job = {"model": MODEL}
    data = raysearch.simulate(job, NOISY, data=market(60))
    found = bounds(job, data, NOISY, merge=["A", "B"], given_outcomes=True)
    fares = (data.price * data.quantity).groupby(data.market).sum() / data.quantity.groupby(data.market).sum()
    assert found["before", "passengers"] == pytest.approx((data.quantity.sum() / 60,) * 2)
    assert found["before", "C"] == pytest.approx((data.entered[data.firm == "C"].mean(),) * 2)
    assert found["before", "fare"] == pytest.approx((fares.mean(),) * 2)
    assert 1 < data.entered.sum() / 60 < 2.5


def test_a_standardised_column_keeps_the_datas_own_scale():
    standardised = {"model": MODEL | {"standardize": ["quality"]}}
    theta = CERTAIN | {"demand_quality": QUALITY.std(), "demand_constant": QUALITY.mean()}
    found = bounds(standardised, market(), theta, change={"quality": {"plus": 1}})
    assert found["after", "fare"][0] == pytest.approx(by_pyblp(QUALITY + 1, WAGE)["fare"], rel=2e-4)
