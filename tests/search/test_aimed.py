import numpy as np
import pytest

from raysearch.search import endpoints
from raysearch.search.course import Answer
from tests import regions
from tests.fake_pool import run_here
from tests.jobs import example_job, example_problem, simulate
from tests.regions import Region, make_space, search


def statuses(space, history, combinations=None):
    targets = endpoints.targets_of(space, combinations or {})
    return {target.aim: endpoints.status(space, target, history, 0.01) for target in targets}


@pytest.mark.parametrize(
    ("region", "least"),
    [
        (regions.ellipsoid(0, 8), 0.95),
        (regions.curved(0, 2), 0.93),
        (regions.polytope(0, 3, 12), 0.93),
        (regions.cut_by_bounds(0, 4), 0.95),
        (regions.two_pieces(1, 3), 0.95),
    ],
    ids=["ellipsoid", "curved", "polytope", "bounds", "two pieces"],
)
def test_known_projections_are_recovered(region, least):
    history = search(region.space, region.answer, max_tests=2500).history
    assert region.recovered(history).min() >= least
    assert all(region.gauge(point) < 1 for point in history.points[history.accepted])


def test_a_second_start_finds_its_own_piece_without_restarts():
    region = Region(
        lambda x: min(x @ x, (x - 50) @ (x - 50)), make_space([0.0, 0.0]), np.full(2, -1.0), np.full(2, 51.0)
    )
    alone, both = (
        search(region.space, region.answer, starts=starts, restarts=0)
        for starts in (None, [np.zeros(2), np.full(2, 50.5)])
    )
    assert alone.ending == both.ending == "settled"
    assert region.recovered(alone.history).max() < 0.05 and region.recovered(both.history).min() > 0.998


def test_statuses_and_an_unbounded_direction():
    """A tube along p0 = p1, cut by a bound on p2."""
    space = make_space([0.0, 0.0, 0.0], lower=[-2, -np.inf, -0.5])

    def answer(point, screens):
        gauge = (point[0] - point[1]) ** 2 + point[2] ** 2
        return Answer(None if screens else bool(gauge < 1), np.log(0.8 + 0.2 * gauge))

    course = search(space, answer, max_tests=6000)
    assert course.ending == "settled"
    assert statuses(space, course.history) == {
        "lower p0": "at a bound",
        "upper p0": "apparently unbounded",
        "lower p1": "settled",
        "upper p1": "apparently unbounded",
        "lower p2": "at a bound",
        "upper p2": "settled",
    }
    accepted = course.history.points[course.history.accepted]
    assert (accepted[:, 1].min(), accepted[:, 2].max()) == pytest.approx((-3, 1), abs=0.05)
    assert set(statuses(space, search(space, answer, rounds=1).history).values()) <= {"still moving", "at a bound"}


def test_it_slides_along_the_positive_definite_constraint_and_aims_at_combinations():
    def smallest_eigenvalue(theta):
        return {"positive definite": np.linalg.eigvalsh([[theta["p0"], theta["p2"]], [theta["p2"], theta["p1"]]])[0]}

    centre = np.array([1.0, 1.0, 0.0])
    space = make_space(centre, conditions=smallest_eigenvalue)
    region = Region(lambda x: np.sum(((x - centre) / [1, 1, 9]) ** 2), space, np.zeros(3), np.ones(3))
    history = search(space, region.answer, {"sum": {"p0": 1, "p1": 1}}, restarts=0).history
    accepted = history.points[history.accepted]
    # The largest covariance has p0 = p1 = p2 = v, where 2(v − 1)² + v²/81 = 1.
    assert accepted[:, 2].max() == pytest.approx(max(np.roots([2 + 1 / 81, -4, 1])), rel=0.02)
    assert accepted[:, :2].sum(axis=1).max() == pytest.approx(2 + 2**0.5, rel=0.01)
    assert all(space.feasible(point) for point in history.points)


def test_projections_of_an_interval_regression_match_a_fine_grid(tmp_path):
    fixed = {"treated": {"fixed": 0.5}, "sigma": {"fixed": 0.8}}
    sections = {"test": {"draws": 39}, "search": {"restarts": 0}}
    job, data = example_job("interval", parameters=fixed, **sections), simulate("interval", 60)
    found = run_here(job, tmp_path, data).projections()
    problem, widths = example_problem("interval", 60, **sections), found.upper - found.lower
    for name, other in (("constant", "slope"), ("slope", "constant")):
        across = np.linspace(found.lower[other], found.upper[other], 80)

        def any_accepted(value, name=name, other=other, across=across):
            return any(problem.tester.test(problem.theta({name: value, other: point})).accepted for point in across)

        for end, outwards in ((found.lower[name], -widths[name]), (found.upper[name], widths[name])):
            assert any_accepted(end - 0.02 * outwards) and not any_accepted(end + 0.02 * outwards)
