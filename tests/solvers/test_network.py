import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raysearch.solvers.network import Network, greedy_costs
from raysearch.solvers.simplex import Simplex
from raysearch.solvers.supremum import Supremum
from tests.helpers import plain


@pytest.mark.parametrize("solver", [Network, Simplex])
@settings(max_examples=150)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1, 1e9]), tied=st.booleans(), relaxed=st.booleans())
def test_merged_problems_agree_with_pot(solver, seed, scale, tied, relaxed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 14, 2)
    starts = np.concatenate(([0], np.cumsum(np.where(np.arange(columns) < 4, rng.integers(1, 4, columns), 1))))
    costs = scale * (rng.integers(0, 3, (starts[-1], rows)) * 1.0 if tied else rng.random((starts[-1], rows)))
    masses = rng.integers(1, 50, columns).astype(float)
    row_masses = rng.dirichlet(np.ones(rows)) * masses.sum()
    exact = plain.supremum(costs, starts, lambda chosen: ot.emd2(masses, row_masses, chosen))
    slack = 1e-11 * scale * masses.sum()
    assert greedy_costs(costs, starts, masses[None], row_masses)[0] >= exact - slack
    bracket = Supremum(solver(costs, starts, masses, row_masses), relaxed, exact_solver=True)
    while not bracket.final:
        bracket.tighten()
        assert bracket.upper >= exact - slack
        assert bracket.lower <= (bracket.upper if relaxed else exact) + slack
    assert relaxed or bracket.upper == pytest.approx(exact, abs=slack)


def test_splitting_a_group_between_options_never_beats_the_supremum():
    rng = np.random.default_rng(0)
    costs, row_masses = rng.random((4, 5)), np.full(5, 1.4)
    bracket = Supremum(Network(costs, np.array([0, 2, 4]), np.array([3.0, 4.0]), row_masses), False, exact_solver=True)
    while not bracket.final:
        bracket.tighten()
    splits = [
        ot.emd2(np.array([a, 3 - a, b, 4 - b], dtype=float), row_masses, costs) for a in range(4) for b in range(5)
    ]
    assert bracket.upper == pytest.approx(max(splits))
