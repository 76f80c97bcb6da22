"""Whatever a quantity's function is given is in the order of the user's data."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError, Simulation
from raysearch.problem import Problem
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import Line

THETA = {"a": 0.0, "b": 1.0}
X = np.random.default_rng(0).standard_normal(80).round(1)
CHOSEN = np.arange(80) % 5 == 0
DATA = pd.DataFrame({"x": X, "y": X, "group": np.arange(80) % 3, "count": 1 + np.arange(80) % 4})


class Grouped(Line):
    group = "group"


def mean_change(simulation, theta=THETA):
    """Of doubling x in the chosen rows."""

    def mean(changes):
        return simulation.mean(theta, lambda x, y: y[:, 0], changes)[0]

    return mean({"x": lambda old: np.where(CHOSEN[:, None], 2 * old, old)}) - mean({})


@pytest.mark.parametrize(
    ("job", "data", "weights"),
    [
        ({"model": Line()}, DATA, np.ones(80)),
        ({"model": Grouped()}, DATA, np.ones(80)),
        ({"model": Line(), "estimate": {"counts": "count"}}, DATA, DATA["count"]),
        ({"model": Line(), "data": {"drop_incomplete": True}}, DATA.assign(x=DATA.x.where(X < 1)), 1.0 * (X < 1)),
    ],
    ids=["plain", "blocks", "counts", "rows left out"],
)
def test_a_mask_picks_the_rows_of_the_data(job, data, weights):
    problem = Problem(job, data)
    expected = np.average(X * CHOSEN, weights=weights)
    assert mean_change(Simulation(problem.model, problem.blocks, 0)) == pytest.approx(expected)


def test_it_does_so_in_an_estimate_with_weights_of_0():
    job = {"model": Line(), "estimate": {"weights": "w"}}
    job["quantities"] = {"change": lambda theta, simulation: mean_change(simulation, theta)}
    table = raysearch.estimate(job, data=DATA.assign(w=1.0 * (X < 1)), workers=1).intervals()
    assert table.upper["change"] * (X * CHOSEN)[X < 1].mean() > 0
    ends = sorted(table.loc["b", ["lower", "upper"]] * (X * CHOSEN)[X < 1].mean())
    assert list(table.loc["change", ["lower", "upper"]]) == pytest.approx(ends, rel=0.02)


def test_blocks_and_sets_are_in_that_order_too():
    problem = Problem({"model": Line()}, DATA)
    simulation = Simulation(problem.model, problem.blocks, 0)
    ((x, _),) = simulation.sets(THETA)
    assert simulation.blocks[0].covariates[:, 0].tolist() == X.tolist() == x[:: len(x) // 80, 0].tolist()


def test_markets_of_several_rows_are_in_the_order_of_their_first():
    data, given = simulate("airline", 40).sample(frac=1, random_state=0), []
    problem = Problem(example_job("airline"), data)
    list(
        Simulation(problem.model, problem.blocks, 0).sets(
            problem.theta(), {"presence": lambda old: given.append(old) or old}
        )
    )
    assert given[0].sum(axis=1).tolist() == pytest.approx(data.groupby("market", sort=False).presence.sum().tolist())


def test_a_mask_without_its_second_axis_is_refused():
    problem = Problem({"model": Line()}, DATA)
    with pytest.raises(InputError, match=r"mask\[:, None\]"):
        list(Simulation(problem.model, problem.blocks, 0).sets(THETA, {"x": lambda old: np.where(CHOSEN, 0, old)}))
