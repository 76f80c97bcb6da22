import numpy as np
import pytest

from raysearch.moments.misses import Misses
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.linear import Linear
from raysearch.search.tilt import Tilt
from tests import regions

FRAME, ORIGIN = Frame(np.array([[2.0, 0, 0], [30, 50, 0], [0, 0.01, 0.01]])), np.array([1.0, -20, 0])


def evaluations(steps, limits):
    """Tests on the boundary, at these steps from the origin."""
    plain = dict.fromkeys(["stage", "round", "step", "ends_ray", "aim", "piece", "rejected", "by_transport"], 0)
    columns = {name: [value] * len(steps) for name, value in (plain | {"accepted": True, "misses": None}).items()}
    columns |= {"ray": range(len(steps)), "margin": limits, "margin_limit": limits}
    return History.of(ORIGIN + steps @ FRAME.axes.T, columns)


def test_a_trend_is_followed_as_far_as_tests_show_it_and_no_further():
    rng = np.random.default_rng(0)
    steps = rng.uniform(-1, 1, (30, 3))
    heights = steps @ [0.1, -0.05, 0.0]
    tests = evaluations(steps, 0.3 + heights + 0.003 * rng.standard_normal(30))
    tilt = Tilt.fit(tests, ORIGIN, FRAME)
    assert tilt.at(tests.points) == pytest.approx(heights, abs=0.01)
    assert tilt.at(ORIGIN + FRAME.axes @ [50, 0, 0]) == pytest.approx(heights.max(), abs=0.01)
    assert tilt.removed_from(tests).margin_limit == pytest.approx(np.full(30, 0.3), abs=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_not_taken_for_a_trend(seed):
    rng = np.random.default_rng(seed)
    tests = evaluations(rng.uniform(-1, 1, (20, 3)), 0.3 + 0.01 * rng.standard_normal(20))
    assert not Tilt.fit(tests, ORIGIN, FRAME).at(tests.points).any()


def test_a_divided_model_is_the_model_of_the_divided_misses():
    rng = np.random.default_rng(0)
    values, slopes, slope = rng.standard_normal(5), rng.standard_normal((5, 3)), np.array([0.1, 0.01, -20])
    model = Linear(regions.make_space(ORIGIN), ORIGIN, FRAME, values, slopes, 2, np.zeros(3))
    divided, step = model.divided(0.2, slope), 1e-4 * rng.standard_normal(3)
    wanted = (values + slopes @ step) / np.exp(0.2 + slope @ FRAME.axes @ step)
    assert divided.values + divided.slopes @ step == pytest.approx(wanted, abs=1e-7)


def test_removing_a_tilt_keeps_a_screens_margin_that_of_its_misses():
    screens, misses = evaluations(np.ones((1, 3)), [np.log(5.0)]), Misses.of(np.array([3.0, 4.0]), np.array([1.0]))
    screens.misses[0] = misses
    net = Tilt(ORIGIN, np.array([0.1, 0, 0]), -1, 1).removed_from(screens)
    assert net.misses[0].margin == pytest.approx(net.margin[0]) == pytest.approx(np.log(5.0) - 0.2)


def test_ends_are_reached_where_the_critical_value_changes_across_the_region():
    region = regions.tilted(1, 4)
    assert region.shortfalls(regions.search(region.space, region.answer, moments=True).history).max() <= 0.03
