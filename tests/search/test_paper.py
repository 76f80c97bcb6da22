import numpy as np
import pytest

from raysearch.montecarlo.screen import Misses
from raysearch.search.rays import Ray, Walk
from raysearch.search.schedule import Answer
from tests.helpers.regions import make_space, search


def steps(boundary, length=7, space=None):
    walk, tried = Walk(Ray(np.zeros(1), np.ones(1), length, ""), space or make_space([0.0])), []
    while walk.point is not None:
        tried.append(float(walk.point[0]))
        walk.record(tried[-1] <= boundary)
    return tried


def test_steps_double_and_then_bisect():
    assert steps(5.3) == [1, 2, 4, 8, 6, 5, 5.5]
    assert steps(0.3) == [1, 0.5, 0.25, 0.375, 0.3125, 0.28125, 0.296875]
    assert len(steps(0.3, length=200)) == 51  # until the bracket is under 1e-15


def test_steps_are_cut_at_the_feasible_set():
    assert steps(9, space=make_space([0.0], upper=2.7)) == [1, 2, 2.7]
    assert steps(2.5, 5, space=make_space([0.0], upper=3)) == [1, 2, 3, 2.5, 2.75]
    assert steps(9, space=make_space([0.0], upper=0)) == []
    assert steps(9, space=make_space([0.0], conditions=lambda theta: {"disc": 2 - theta["p0"] ** 2})) == [
        1,
        pytest.approx(2**0.5),
    ]


def ball(point, ray, centre=0.0):
    distance = np.linalg.norm(point - centre)
    misses = Misses.of((), [0.5 + distance / 6])
    if ray.screens:
        return Answer(None, misses.margin, misses, margin_of=ray.constraint)
    return Answer(bool(distance < 3), misses.margin, None, 0.0, ray.constraint, ray.constraint)


def test_each_round_sends_unit_rays_from_points_accepted_before_it():
    history = search(make_space(np.zeros(3)), ball, method="paper", rounds=3, rays=30).history
    assert len(history) == 1 + 3 * 30 * 10
    for round in (1, 2, 3):
        earlier = history.points[history.accepted & (history.round < round)]
        firsts = history.points[(history.round == round) & (history.step == 0)]
        distances = np.linalg.norm(firsts[:, None] - earlier, axis=2)
        assert np.isclose(distances, 1, atol=1e-12).any(axis=1).all()
        assert round == 1 or not np.isclose(distances[:, 0], 1).all()


@pytest.mark.parametrize("dimension", [1, 6])
def test_a_rejected_start_leads_to_a_first_point_within_the_bounds(dimension):
    space = make_space(np.zeros(dimension), lower=-0.1)
    history = search(space, lambda *asked: ball(*asked, centre=20.0), method="paper", rounds=1, rays=2).history
    assert history.rejected[0] and history.accepted[history.round == 0].any() and history.points.min() >= -0.1


def test_a_failure_beside_the_start_does_not_freeze_the_descent():
    def failing(point, ray):
        return Answer(None) if point[0] < 0 else ball(point, ray, centre=4.0)

    schedule = search(make_space(np.zeros(2)), failing, method="paper", rounds=0, first_point_tests=120)
    assert schedule.history.accepted.any()
