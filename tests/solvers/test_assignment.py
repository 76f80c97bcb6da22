import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raysearch.errors import NumericalError
from raysearch.solvers import auction, candidates
from raysearch.solvers.assignment import Assignment, solve_dense
from raysearch.solvers.geometry import Sets, cost_matrix, paired_costs
from raysearch.solvers.scan import tile_rows
from raysearch.solvers.supremum import Supremum
from tests.helpers import plain

KINDS = ["normal", "ties", "duplicates", "huge", "offset", "outliers", "astronomical", "tiny", "identical"]


def random_sets(rng, kind, size, dimension, extended=0, several=0, most=3):
    counts = np.ones(size, dtype=int)
    counts[rng.permutation(size)[:several]] = rng.integers(2, most + 1, min(several, size))
    points = rng.standard_normal((counts.sum(), dimension))
    widths = rng.random((len(points), extended))
    if kind == "ties":
        points, widths = points.round(), widths.round()
    elif kind == "duplicates":
        points = points[rng.integers(0, max(size // 8, 1), len(points))]
    elif kind == "outliers":
        points[rng.random(len(points)) < 0.05] *= 3e4
    points = {"huge": 3e4, "astronomical": 1e20, "tiny": 1e-6, "identical": 0}.get(kind, 1) * points + 1e5 * (
        kind == "offset"
    )
    return Sets.of(points, np.concatenate(([0], np.cumsum(counts))), points[:, :extended] + widths)


def open_supremum(rng, rows, columns, relaxed):
    """From prices and a guess at the cost that are arbitrary, since no bound may rely on them."""
    prices = rng.standard_normal(rows.size) * rng.choice([0, 1, 100]) * min(np.var(rows.points), 1)
    return Supremum(Assignment(tile_rows(rows), columns, prices, 10 ** rng.uniform(-3, 3)), relaxed)


shapes = {
    "seed": st.integers(0, 10**6),
    "kind": st.sampled_from(KINDS),
    "dimension": st.integers(1, 20),
    "extended": st.integers(0, 1),
}


@settings(max_examples=400)
@given(size=st.sampled_from([1, 2, 7, 33, 47, 48, 65, 130, 260]), **shapes)
def test_bounds_hold_the_exact_value_and_end_on_it(seed, kind, size, dimension, extended):
    rng = np.random.default_rng(seed)
    rows = random_sets(rng, kind, size, dimension, extended, several=seed % 2 * size // 4)
    columns = random_sets(rng, kind, size, dimension, extended)
    exact = plain.assignment(plain.dense_costs(rows, columns))
    slack = 1e-10 * exact + 1e-13
    assert paired_costs(rows, columns)[0] >= exact - slack
    bracket = open_supremum(rng, rows, columns, False)
    while not bracket.final:
        bracket.tighten()
        assert bracket.lower - slack <= exact <= bracket.upper + slack
    assert bracket.upper == pytest.approx(exact, abs=slack)


@settings(max_examples=150)
@given(size=st.sampled_from([3, 12, 60]), several=st.integers(1, 5), **shapes)
def test_enumeration_equals_brute_force(seed, kind, size, dimension, extended, several):
    rng = np.random.default_rng(seed)
    rows, columns = (random_sets(rng, kind, size, dimension, extended, several) for _ in range(2))
    exact = plain.supremum(plain.dense_costs(rows, columns), columns.starts)
    slack = 1e-10 * exact + 1e-13
    threshold = exact * rng.choice([0.9, 0.9999, 1.0001, 1.1])
    bracket = open_supremum(rng, rows, columns, False)
    while not bracket.final and bracket.lower < threshold <= bracket.upper:
        bracket.tighten(threshold, threshold)
        assert bracket.lower - slack <= exact <= bracket.upper + slack
    while not bracket.final:
        bracket.tighten()
    assert bracket.upper == pytest.approx(exact, abs=slack)


@settings(max_examples=100)
@given(size=st.sampled_from([3, 6, 40]), **shapes)
def test_the_relaxation_is_never_below_brute_force(seed, kind, size, dimension, extended):
    rng = np.random.default_rng(seed)
    rows, columns = (random_sets(rng, kind, size, dimension, extended, 5) for _ in range(2))
    exact, bracket, lowers = (
        plain.supremum(plain.dense_costs(rows, columns), columns.starts),
        open_supremum(rng, rows, columns, True),
        [],
    )
    while not bracket.final:
        bracket.tighten()
        lowers.append(bracket.lower)
    assert bracket.upper >= max(exact, *lowers) * (1 - 1e-10) - 1e-13


@pytest.mark.parametrize("seed", range(8))
def test_the_relaxation_brackets_its_linear_program_closely(seed):
    rng = np.random.default_rng(seed)
    rows, columns = (random_sets(rng, "normal", 40, 3, seed % 2, several, most=4) for several in (10, 40))
    program, bracket = (
        plain.relaxation(plain.dense_costs(rows, columns), columns.starts),
        open_supremum(rng, rows, columns, True),
    )
    while not bracket.final:
        bracket.tighten()
    assert 0.95 * program <= bracket.lower <= program * (1 + 1e-7)
    assert program * (1 - 1e-7) <= bracket.upper <= 1.05 * program


@settings(max_examples=100)
@given(**shapes)
def test_a_scan_never_exceeds_the_float64_cost(seed, kind, dimension, extended):
    rng = np.random.default_rng(seed)
    rows, columns = (
        random_sets(rng, kind.replace("astronomical", "huge"), 70, dimension, extended, 20) for _ in range(2)
    )
    costs, prices = plain.dense_costs(rows, columns), rng.standard_normal(70) * 10 ** rng.uniform(-3, 9)
    assert cost_matrix(rows, columns) == pytest.approx(costs, rel=1e-12)
    solver = Assignment(tile_rows(rows), columns, prices, 1.0)
    bidding, worst = solver.bidding, np.maximum.reduceat(costs, columns.starts[:-1])
    for column in range(70):
        listed = bidding.list_rows[column, : bidding.listed[column]]
        assert (bidding.list_costs[column, : len(listed)] <= worst[column, listed] * (1 + 1e-12)).all()
        assert bidding.floors[column] <= np.delete(worst[column] + prices, listed).min() + 1e-12 * worst[column].max()
        assert 0 < len(listed) <= candidates.CAPACITY


def test_lap_is_right_at_costs_of_a_billion():
    assert solve_dense(np.array([[9e6, 0], [8e6, 0]])).tolist() == [1, 0]
    rng = np.random.default_rng(0)
    for size in rng.integers(2, 30, 300):
        costs = rng.random((size, size)) * 1e9
        assert costs[np.arange(size), solve_dense(costs)].sum() == pytest.approx(plain.assignment(costs), rel=1e-12)


def test_a_cost_that_is_not_a_number_is_an_error():
    with pytest.raises(NumericalError):
        solve_dense(np.array([[np.nan, 0], [1, 0]]))


def test_a_far_cluster_of_rows_is_reached_without_widening_the_step():
    rng, size = np.random.default_rng(0), 3000
    rows, columns = rng.standard_normal((2, size, 8))
    rows[:20, 0] += 60
    solver = Assignment(tile_rows(Sets.of(rows)), Sets.of(columns), np.zeros(size), 4.0)
    assert auction.bid(solver.tiled, solver.columns, solver.bidding, 0.2, 0) <= 0.4
