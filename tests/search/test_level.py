"""The error of the screens' critical value, as it is learned from tests."""

import numpy as np
import pytest

from raysearch.montecarlo.screen import Misses
from raysearch.search.history import History
from raysearch.search.level import Level
from raysearch.search.schedule import Answer
from raysearch.search.start import Outset
from raysearch.search.views import SURE, seen_by
from tests.helpers import regions


def history_of(points, answers):
    rows = [
        own._asdict() | {"accepted": own.accepted is True, "rejected": own.accepted is False, "ray": number}
        for number, own in enumerate(answers)
    ]
    same = {"stage": 0, "round": 0, "step": 0, "ends_ray": True, "aim": "", "piece": 0}
    return History.of(points, {name: [(row | same)[name] for row in rows] for name in rows[0] | same})


def learned(points, limits):
    answers = [Answer(False, limit + 0.002, None, limit, "misses", "misses") for limit in limits]
    return Level(history_of(points, answers), "misses", lambda own: own)


@pytest.mark.parametrize("noise", [0.001, 0.009])
def test_beside_a_test_the_level_is_as_unsure_as_it_is_rough(noise):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (80, 2))
    level = learned(points, 0.05 * points[:, 0] + noise * rng.standard_normal(80))
    assert np.median(level.deviations(points + 0.01)) == pytest.approx(noise, abs=0.002)
    assert np.std(level.at(points) - 0.05 * points[:, 0]) < noise


def test_a_rejection_counts_however_far_outside_it_is():
    """It takes nearly all draws, so it shows the critical value as well as any test does."""
    point = np.zeros((1, 2))
    level = Level(history_of(point, [Answer(False, 0.1, None, -0.2, "misses", "misses")]), "misses", lambda own: own)
    assert level.at(point) == pytest.approx([-0.2], abs=0.005)


def test_a_sure_miss_becomes_a_constraint_of_its_own():
    misses = Misses.of([0.3, 0.4], [0.9, 0.2])
    history = history_of(np.zeros((1, 2)), [Answer(None, misses.margin, misses, margin_of="misses")])
    seen = seen_by("p0", history, Outset(regions.make_space(np.zeros(2)), [], ["misses"], has_sure_miss=True))
    assert dict(zip(seen.margin_of, np.exp(seen.margin), strict=True)) == pytest.approx({"misses": 0.5, SURE: 0.9})
    assert history.misses[0] is misses


def test_the_level_of_the_other_misses_does_not_move_a_sure_one():
    """A disc whose screens are a quarter too low, with a sure miss that cuts it off at p0 = 0.5."""
    space = regions.make_space(np.zeros(2))

    def answer(point, ray):
        misses = Misses.of(0.75 * np.append(point, -point), [0.5 + point[0], -1.0])
        if ray.screens:
            return Answer(None, misses.margin, misses, margin_of=ray.constraint)
        is_inside = bool(point @ point < 1 and point[0] < 0.5)
        return Answer(is_inside, misses.margin, None, np.log(0.75), ray.constraint, ray.constraint)

    history = regions.search(space, answer, moments=True, given={"has_sure_miss": True}).history
    assert history.points[history.accepted].max(axis=0) == pytest.approx([0.5, 1.0], abs=0.02)
