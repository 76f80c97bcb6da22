import numpy as np
import pytest
from scipy.stats import kstest

from raysearch.montecarlo.randomness import Purpose, golden_steps, reference_points
from tests.helpers.jobs import example_problem


@pytest.mark.parametrize(("kind", "distance"), [("sobol", 0.01), ("golden", 0.01), ("iid", 0.07)])
@pytest.mark.parametrize(("distribution", "name"), [("normal", "norm"), ("uniform", "uniform")])
def test_reference_points_have_the_shocks_law(kind, distance, distribution, name):
    points = reference_points(kind, np.random.default_rng(0), distribution, 1000, 3)
    assert max(kstest(column, name).statistic for column in points.T) < distance


def test_the_golden_sequence_generalises_the_golden_ratio():
    assert golden_steps(1) == pytest.approx([(5**0.5 - 1) / 2])
    assert 1 / golden_steps(2)[0] == pytest.approx(1.324717957244746)


def test_a_draw_is_the_same_in_any_batch_and_unlike_the_other_streams():
    first, second = example_problem("airline", 20).tester.blocks
    assert np.array_equal(first.shocks(Purpose.DRAW, range(2, 5))[10:20], first.shocks(Purpose.DRAW, range(3, 4)))
    streams = [block.shocks(purpose, range(1))[0, 0] for block in (first, second) for purpose in Purpose]
    assert len(set(streams)) == len(streams)


def test_the_draws_do_not_depend_on_outcomes():
    first, second = (example_problem("entry", 200, test={"reference": "sobol"}) for _ in range(2))
    block = second.blocks[0]
    second.blocks[0] = type(block)(block.name, block.covariates, 1 - block.outcomes, block.shocks).in_canonical_order()
    assert np.array_equal(*(problem.tester.transport_at(problem.theta()).estimates(10) for problem in (first, second)))
