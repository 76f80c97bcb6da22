"""The estimate's fast paths, beside the plain way of doing each."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls
from scipy.special import ndtr, owens_t, softmax

from raysearch.estimation import moments as moments_module
from raysearch.estimation import shocks
from raysearch.estimation.features import Features
from raysearch.estimation.moments import PredictedMoments
from raysearch.estimation.projection import SOFTNESS, Moves, Projector, Walls
from raysearch.estimation.sample import Sample, Survey
from raysearch.estimation.sets import Cells, FiniteSets, Options
from raysearch.models.consideration.logit import log_probabilities
from raysearch.models.entry.two_players import bivariate_normal_cdf
from raysearch.models.predictions import Interval, as_listed
from raysearch.models.protocol import Block
from tests.helpers.jobs import example_problem

DRAWS = 400


def plain_sets(law, sample, theta, features):
    """Each predicted set: its cell, its chance, its options' features, and whether it stands for no equilibrium."""
    if law.has_probabilities:
        for number, block in enumerate(sample.blocks):
            for cell, x in enumerate(block.x):
                sets, (chances,) = law.probabilities(theta, x[None])
                for allowed, chance, is_silent in zip(sets.allowed, chances, sets.no_equilibrium, strict=True):
                    values = features.of(number, sets.support[allowed], np.full(allowed.sum(), cell))
                    yield block.first_cell + cell, chance, values, is_silent
        return
    for number, xs, us, cells, chances in shocks.batches(law, sample, DRAWS):
        for x, u, cell, chance in zip(xs[:, None], us[:, None], cells, chances, strict=True):
            sets = law.model.predict(theta, x, law.model.latent(theta, x, u))
            outcomes = as_listed(sets).outcomes
            is_silent = not isinstance(sets, Interval) and sets.no_equilibrium is not None and sets.no_equilibrium[0]
            values = features.of(number, outcomes, np.full(len(outcomes), cell))
            yield sample.blocks[number].first_cell + cell, chance, values, is_silent


def weighted_example(example, size):
    problem = example_problem(example, size)
    size = problem.survey.size
    weights = np.random.default_rng(0).uniform(0.5, 1.5, size)
    sample = Sample(problem.blocks, Survey(weights, np.arange(size)))
    return problem.estimator.law, sample, problem.theta()


@pytest.mark.parametrize("is_tabulated", [True, False])
@pytest.mark.parametrize(
    ("example", "size", "changes"),
    [
        ("stores", 30, {}),
        ("entry", 200, {"A_rival": -1.0, "B_rival": 1.0}),
        ("carriers", 25, {"rival": -1.5}),
        ("airline", 25, {}),
        ("consideration", 60, {}),
    ],
)
def test_a_selection_is_a_sum_over_every_predicted_set(example, size, changes, is_tabulated, monkeypatch):
    if not is_tabulated:
        monkeypatch.setattr(moments_module, "_MOST_TABULATED", 0)
    law, sample, anchor = weighted_example(example, size)
    theta = anchor | changes
    moments = PredictedMoments(law, sample, anchor, True, DRAWS)
    sets = moments.at(theta)
    instruments, count = sets.cells.instruments, len(sets.cells.observed)
    direction = np.random.default_rng(1).standard_normal(count)

    means, squares = np.zeros((len(instruments), count)), np.zeros((len(instruments), count, count))
    curvature, silent = np.zeros((count, count)), 0.0
    for cell, chance, values, is_silent in plain_sets(law, sample, theta, Features(law, sample, anchor, True)):
        options = np.array([np.kron(instruments[cell], row) for row in values])
        odds = softmax(options @ direction * (not is_silent))
        means[cell] += chance * odds @ options
        squares[cell] += chance * (options.T * odds) @ options
        if is_silent:
            silent += sample.cell_weights[cell] * chance
        else:
            deviations = options - odds @ options
            curvature += sample.cell_weights[cell] * chance * (deviations.T * odds) @ deviations
    covariance = np.tensordot(sample.squared_cell_weights, squares - means[:, :, None] * means[:, None], 1)

    selection = sets.select(direction)
    assert selection.point + sets.cells.observed == pytest.approx(sample.cell_weights @ means, abs=1e-8)
    assert sets.curvature(selection) == pytest.approx(curvature, rel=1e-4, abs=1e-3)
    assert sets.covariance(selection) == pytest.approx(covariance, rel=1e-4, abs=1e-3)
    assert sets.no_equilibrium == pytest.approx(silent) and (silent > 1) == (example == "entry")


@pytest.mark.parametrize("example", ["interval", "custom"])
def test_ranges_hold_whatever_lies_inside_the_intervals(example):
    law, sample, theta = weighted_example(example, 30)
    sets = PredictedMoments(law, sample, theta, True, DRAWS).at(theta)
    features, rng = Features(law, sample, theta, True), np.random.default_rng(0)
    ((_, x, u, cells, chances),) = shocks.batches(law, sample, DRAWS)
    box = law.model.predict(theta, x, law.model.latent(theta, x, u))
    inside = [features.of(0, box.lower + share * (box.upper - box.lower), cells) for share in np.linspace(0, 1, 21)]
    for _ in range(5):
        direction = rng.standard_normal(len(sets.cells.observed))
        by_draw = (sets.cells.instruments @ direction.reshape(sets.cells.instruments.shape[1], -1))[cells]
        furthest = (chances * sample.cell_weights[cells]) @ np.max(np.sum(by_draw * inside, axis=2), axis=0)
        assert direction @ (sets.select(1e8 * direction).point + sets.cells.observed) >= furthest - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_the_distance_is_that_of_the_best_selection_and_step(seed):
    """The plain way has a weight for each option, and a step that is the difference of two positive ones."""
    rng, count = np.random.default_rng(seed), 12
    table, slopes = rng.standard_normal((3 * count, 6)), rng.standard_normal((6, 2))
    observed = rng.standard_normal(6) * rng.choice([1, 8, 30])
    cells = Cells(np.ones((count, 1)), np.ones(count), np.ones(count), observed)
    starts, is_silent = np.arange(count + 1) * 3, np.zeros(count, dtype=bool)
    sets = FiniteSets(
        cells, [Options(table, np.arange(3 * count), starts, np.arange(count), np.ones(count), is_silent)]
    )
    sums_to_one = 1e5 * np.kron(np.eye(count), np.ones(3))

    distance = nnls(np.vstack([table.T, sums_to_one]), np.append(observed, np.full(count, 1e5)))[1] ** 2
    projection = Projector(sets, np.eye(6)).solve()
    assert distance - 0.01 <= projection.value - projection.penalty <= projection.value <= distance + SOFTNESS

    # The first parameter may only rise, and each step costs a quarter of its square.
    steps = np.array([[1, 0, 0], [0, 1, -1]])
    system = np.block([[table.T, slopes @ steps], [sums_to_one, np.zeros((count, 3))], [np.zeros((2, 36)), steps / 2]])
    distance = nnls(system, np.concatenate([observed, np.full(count, 1e5), [0, 0]]))[1] ** 2
    moves = Moves(slopes, Walls(np.array([[-1.0, 0.0]]), np.zeros(1)), 0.25, np.zeros(2), 0.0)
    assert distance - 0.01 <= Projector(sets, np.eye(6), moves).solve().value <= distance + SOFTNESS


def test_the_nearest_feasible_step():
    rng = np.random.default_rng(0)
    for _ in range(10):
        normals, room, wanted = rng.standard_normal((6, 4)), rng.random(6), 5 * rng.standard_normal(4)
        limits = {"type": "ineq", "fun": lambda step, normals=normals, room=room: room - normals @ step}
        plain = minimize(lambda step, wanted=wanted: np.sum((step - wanted) ** 2), np.zeros(4), constraints=limits)
        assert Walls(normals, room).nearest(wanted)[0] == pytest.approx(plain.x, abs=1e-3)


@pytest.mark.parametrize("is_clustered", [False, True])
def test_merged_rows_have_the_variance_of_their_observations(is_clustered):
    rng = np.random.default_rng(0)
    x, y, weights = rng.integers(3, size=(60, 1)), rng.integers(2, size=(60, 1)), rng.uniform(1, 3, 60)
    clusters = rng.integers(7, size=60) if is_clustered else np.arange(60)
    sample = Sample([Block("all", x + 0.0, y + 0.0, 1)], Survey(weights, clusters))
    (block,) = sample.blocks
    assert len(block.y) == 6

    values, weights = (x * y + y)[:, 0], weights / weights.mean()
    sums = np.bincount(clusters, weights * (values - np.average(values, weights=weights)))
    by_row = (block.x[block.cell_of_row] * block.y + block.y)[:, 0]
    assert np.sum(sample.independent_sums(by_row) ** 2) == pytest.approx(sums @ sums * len(sums) / (len(sums) - 1))


@pytest.mark.parametrize("correlation", [0.0, 0.4, -0.8, 0.99, 1 - 1e-6, 1e-6 - 1])
def test_two_normals_by_quadrature_and_by_owens_function(correlation):
    rng = np.random.default_rng(0)
    h = 2 * rng.standard_normal(2000)
    k = h * rng.choice([-1, 1], 2000) + rng.standard_normal(2000) * 10 ** rng.uniform(-4, 0.5, 2000)
    root = np.sqrt(1 - correlation**2)
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    plain = (ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - tails
    assert bivariate_normal_cdf(h, k, correlation) == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("random", [0, 1, 3])
def test_the_logits_probabilities_are_the_shares_of_simulated_choices(random):
    rng = np.random.default_rng(0)
    means, loadings = rng.standard_normal((4, 3)), 0.7 * rng.standard_normal((4, 3, random))
    utility = means[:, :, None] + loadings @ rng.standard_normal((random, 100_000)) + rng.gumbel(size=(4, 3, 100_000))
    found = np.exp(log_probabilities(means, loadings, np.tile([1.0, 0, 0], (4, 1))))
    assert found == pytest.approx((utility.argmax(axis=1) == 0).mean(axis=1), abs=0.006)
