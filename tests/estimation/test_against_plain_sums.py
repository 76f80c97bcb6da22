"""The estimate's fast paths, beside the plain way of doing each."""

import numpy as np
import pytest
from scipy.optimize import minimize

from raysearch.estimation import resampling
from raysearch.estimation.criterion import Anchor, CriterionDesign
from raysearch.models.predictions import as_listed
from raysearch.montecarlo.survey import Survey
from raysearch.solvers.hinges import RIDGE, least_excess
from tests.helpers.jobs import example_problem


def test_many_hinge_problems_at_once():
    rng = np.random.default_rng(0)
    values, slopes = 3 * rng.standard_normal((20, 12)), rng.standard_normal((12, 4))
    for row, step in zip(values, least_excess(values, slopes), strict=True):

        def cost(step, row=row):
            return np.sum(np.maximum(row + slopes @ step, 0) ** 2) + RIDGE * step @ step

        assert cost(step) == pytest.approx(minimize(cost, np.zeros(4)).fun, abs=1e-3)


@pytest.mark.parametrize(("example", "size"), [("stores", 40), ("entry", 300), ("airline", 30), ("interval", 25)])
def test_misses_and_shares_are_sums_over_each_observations_sets(example, size):
    problem, rng = example_problem(example, size), np.random.default_rng(0)
    weights = rng.uniform(0.5, 1.5, size)
    design = CriterionDesign(
        problem.model, problem.blocks, problem.job.test, Survey(weights / weights.mean(), np.arange(size))
    )
    design.pilots, anchor = 8, problem.theta()
    theta, criterion, rows = (
        anchor | {problem.space.names[0]: problem.space.start[0] - 0.1},
        design.anchored(Anchor(anchor)),
        [],
    )
    for block, by_cell in zip(criterion._blocks, criterion._by_cell, strict=True):
        for place, x in enumerate(block.cached.x):

            def moments(outcomes, block=block, place=place, by_cell=by_cell):
                instruments = by_cell[[block.cached.cell_of[place]] * len(outcomes)]
                return criterion._moments.of(block.values(outcomes, np.full(len(outcomes), place)), instruments)

            if problem.model.provides("probabilities"):
                sets, (chances,) = problem.model.probabilities(theta, x[None])
            else:
                shocks = block.cached.pilot_shocks(8)[8 * place :][:8]
                sets, chances = block.predicting_at(theta).predict(np.full(8, place), shocks), np.full(8, 1 / 8)
            by_set = np.split(moments(as_listed(sets).outcomes), as_listed(sets).starts[1:-1])
            low, high = (chances @ [pick(own, axis=0) for own in by_set] for pick in (np.min, np.max))
            (observed,) = moments(block.cached.block.outcomes[[place]])
            rows.append(np.append(low - observed, observed - high) / criterion._deviations)
    misses = design.survey.weights @ rows
    assert criterion.misses(theta)[:-1] == pytest.approx(misses, abs=1e-6)
    shares, plain = criterion.shares(theta), design.survey.weights[:, None] * (rows - misses / size)
    assert shares.T @ shares == pytest.approx(plain.T @ plain, abs=1e-6)


def test_a_covariance_sums_within_clusters():
    shares, clusters = np.random.default_rng(0).standard_normal((9, 2)), np.array([2, 0, 1, 1, 0, 2, 2, 3, 0])
    sums = np.array([shares[clusters == number].sum(axis=0) for number in range(4)])
    assert Survey(np.ones(9), clusters).covariance(shares) == pytest.approx(sums.T @ sums * 4 / 3)


def end_held_by(count, width):
    """θ is at most each of `count` means, and at least each less `width`. It lies where the criterion is 1.96²."""
    slope, excess = 1 / np.sqrt(count), 1.96 / np.sqrt(count)
    values, slopes = np.repeat([excess, -excess - width], count), np.repeat([slope, -slope], count)[:, None]
    return resampling.Linearised(values, slopes, np.empty((0, 1)), np.empty(0))


def cut_of(model, deviation=1.0):
    signs = np.kron([[1, -1], [-1, 1]], np.eye(len(model.values) // 2))
    rows = model.rows(1000)
    return resampling.cuts(model, deviation**2 * signs[np.ix_(rows, rows)], 1000, np.ones(1))[4]


def test_the_cut_is_the_normal_quantile_for_equalities_and_more_for_several_inequalities():
    assert cut_of(end_held_by(5, 0.0)) == pytest.approx(1.96, abs=0.03)
    assert cut_of(end_held_by(5, 0.0), deviation=2.0) == pytest.approx(3.92, abs=0.06)
    assert cut_of(end_held_by(1, 50.0)) == pytest.approx(1.96, abs=0.03)
    noise = np.random.default_rng(0).standard_normal((100_000, 5))
    plain = np.quantile(np.linalg.norm(np.maximum(noise, 0), axis=1), 0.975)
    assert cut_of(end_held_by(5, 50.0)) == pytest.approx(plain, rel=0.06)
