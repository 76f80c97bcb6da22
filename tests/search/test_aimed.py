from dataclasses import replace

import numpy as np
import pytest

from raysearch.montecarlo.screen import Misses
from raysearch.search import options
from raysearch.search.direct import EXACT, descend, follow
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Answer
from raysearch.search.start import Descent, Outset
from raysearch.search.subsearches import Subsearches
from tests.helpers import regions
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, example_problem, simulate
from tests.helpers.regions import Region, joint_misses, make_space, search

both_ways = pytest.mark.parametrize("moments", [False, True], ids=["margins", "moments"])


def statuses(schedule):
    return {aim: end.status for aim, end in schedule.ends.items()}


def smooth_region(residuals, space):
    """The set where `residuals` have a norm below 1, without noise."""
    size = np.ones(space.dimension)
    return Region(lambda x: np.sum(residuals(x) ** 2), space, -size, size, 0.0, lambda x: joint_misses(residuals(x)))


@both_ways
@pytest.mark.parametrize(
    ("region", "by_a_margin"),
    [
        pytest.param(regions.ellipsoid(0, 4), 0.94, id="ellipsoid"),
        pytest.param(regions.curved(0, 2), 0.94, id="curved"),
        pytest.param(regions.polytope(0, 3, 12), 0.85, id="polytope"),  # noise hides the tips of its corners
        pytest.param(regions.cut_by_bounds(0, 4), 0.94, id="bounds"),
    ],
)
def test_known_projections_are_recovered(region, by_a_margin, moments):
    schedule = search(region.space, region.answer, moments=moments, max_tests=2500)
    assert set(statuses(schedule).values()) <= {"settled", "at a bound"}
    assert region.recovered(schedule.history).min() >= (0.98 if moments else by_a_margin)


def test_a_lone_margin_shows_a_ridge_that_lies_between_the_axes():
    """A frame that is far too short along the ridge sees only noise there, and ends then settle half way."""
    for seed in range(30):
        region = regions.ellipsoid(seed, 3)
        ray = Ray.at(region.space.start, "scale", True, 0, "margin")

        def screen(points, region=region, ray=ray):
            return [region.answer(point, ray).misses for point in points]

        descent = Descent(Outset(region.space, [region.space.start], [EXACT]), region.space.start, None, "scale", 0)
        descend(descent, screen)
        subsearches = Subsearches(History.empty(3))
        follow(subsearches.finish(0, [descent.survey()]), subsearches.history, screen)
        assert (descent.frame.lengths >= 0.7 * region.upper).all()


@pytest.mark.long
@pytest.mark.parametrize(("make", "dimension"), [(regions.ellipsoid, 10), (regions.curved, 8)])
def test_a_lone_margin_recovers_a_region_of_many_parameters(make, dimension):
    region = make(7, dimension)
    assert region.recovered(search(region.space, region.answer).history).min() >= 0.93


@both_ways
def test_an_end_is_settled_only_if_a_full_test_just_beyond_it_was_rejected(moments):
    region = regions.polytope(1, 3, 12)
    schedule = search(region.space, region.answer, moments=moments)
    history = schedule.history
    assert set(statuses(schedule).values()) == {"settled"}
    for place, name in enumerate(region.space.names):
        for side, sign in (("lower", -1), ("upper", 1)):
            values = sign * history.points[:, place]
            beyond = values[history.rejected & (history.aim == f"{side} {name}")] - values[history.accepted].max()
            assert 0 < beyond[beyond > 0].min() <= 0.021 * np.ptp(values[history.accepted])


@pytest.mark.long
@pytest.mark.parametrize("make", [regions.ellipsoid, regions.curved, regions.polytope, regions.cut_by_bounds])
def test_every_end_finishes_and_nearly_all_are_within_two_percent(make):
    shortfalls = []
    for seed in range(2):
        region = make(seed, 8)
        schedule = search(region.space, region.answer, moments=True, seed=seed)
        assert set(statuses(schedule).values()) <= {"settled", "at a bound"}
        shortfalls += region.shortfalls(schedule.history).tolist()
    assert np.mean(np.array(shortfalls) <= 0.02) >= 0.95


@pytest.mark.exhaustive
def test_few_probes_settle_the_ends_of_many_parameters():
    region = regions.cut_by_bounds(0, 2 * options.PROBES + 1)
    schedule = search(region.space, region.answer, moments=True, seed=0, restarts=0)
    assert set(statuses(schedule).values()) <= {"settled", "at a bound"}
    assert np.mean(region.shortfalls(schedule.history) <= 0.02) >= 0.95


@pytest.mark.exhaustive
def test_a_second_piece_is_found_with_most_seeds():
    found = 0
    for seed in range(10):
        region = regions.two_pieces(seed, 3)
        history = search(region.space, region.answer, moments=True, seed=seed).history
        found += region.recovered(history).min() > 0.95
    assert found >= 9


@pytest.mark.parametrize("seed", range(3))
def test_an_end_is_found_on_the_longer_of_two_horns(seed):
    region = regions.forked(seed, 4)
    assert region.shortfalls(search(region.space, region.answer, moments=True, seed=seed).history).max() <= 0.02


def test_accepted_points_are_found_beyond_rejected_ones():
    """Half of the points are rejected from 8% of the width inside each end."""
    region = regions.jagged(1, 3)
    assert region.shortfalls(search(region.space, region.answer, moments=True).history).mean() <= 0.03


def test_dear_tests_are_not_spent_on_small_chances():
    region = regions.jagged(1, 3)
    cheap, dear = (
        search(region.space, region.answer, moments=True, given={"test_size": size}).history for size in (1e4, 1e7)
    )
    assert dear.rejected.sum() < 0.7 * cheap.rejected.sum()


def test_screens_beyond_a_cliff_do_not_hold_up_an_end():
    """Where a model finds the data all but impossible, its misses are astronomical."""
    ball = smooth_region(lambda x: x, make_space(np.zeros(3)))
    cliff = smooth_region(lambda x: x * (1e20 if x[0] < -0.6 else 1.0), ball.space)
    history = search(ball.space, cliff.answer, moments=True, restarts=0).history
    assert ball.shortfalls(history)[1:].max() <= 0.01
    assert np.isin(history.aim, ["upper p0", "lower p1", "upper p1", "lower p2", "upper p2"]).sum() < 200


def test_ends_that_are_a_matter_of_luck_are_not_called_settled():
    region = regions.jagged(0, 2, depth=0.06)
    schedule = search(region.space, region.answer, moments=True, restarts=0)
    assert set(statuses(schedule).values()) == {"stalled"}


def test_a_constraint_does_not_hide_that_an_end_is_stalled():
    """The condition alone holds the lower end of p1. One end of p0 slides along it, as far as its luck goes."""
    region = regions.jagged(0, 2, depth=0.02)
    space = replace(region.space, conditions=lambda theta: {"p1 is positive": theta["p1"]})
    start = np.array([0.0, 0.01 * region.upper[1]])
    found = statuses(search(space, region.answer, starts=[start], moments=True, restarts=0))
    assert found.pop("lower p1") == "at a constraint"
    assert set(found.values()) == {"stalled"}


@pytest.mark.parametrize("steepness", [30, 1e3, 1e6])
@pytest.mark.parametrize("place", [0.0, 1.5], ids=["centre", "outside"])
def test_ends_are_reached_where_the_region_is_far_wider_than_its_noise(place, steepness):
    region = regions.wide(0, steepness=steepness)
    first = np.eye(3)[0]
    on_a_face = first * steepness / (region.misses(first)[1].max() - 1 + steepness)
    schedule = search(region.space, region.answer, starts=[place * on_a_face], moments=True, restarts=0)
    assert "apparently unbounded" not in statuses(schedule).values()
    assert region.shortfalls(schedule.history).max() <= 0.02


def test_ends_are_reached_where_the_critical_value_changes_across_the_region():
    region = regions.tilted(1, 4)
    assert region.shortfalls(search(region.space, region.answer, moments=True).history).max() <= 0.03


@both_ways
def test_a_second_start_finds_its_own_piece_without_restarts(moments):
    region = smooth_region(lambda x: min(x, x - 50, key=np.linalg.norm), make_space([0.0, 0.0]))
    alone, both = (
        search(region.space, region.answer, starts=starts, moments=moments, restarts=0)
        for starts in (None, [np.zeros(2), np.full(2, 50.5)])
    )
    assert alone.ending == both.ending == "settled"
    for schedule, width in ((alone, 2), (both, 52)):
        assert np.ptp(schedule.history.points[schedule.history.accepted], axis=0) == pytest.approx([width] * 2, abs=0.1)


@both_ways
def test_statuses_and_an_unbounded_direction(moments):
    """A tube along p0 = p1, cut by bounds on p0 and p2."""
    space = make_space([0.0, 0.0, 0.0], lower=[-2, -np.inf, -0.5])
    region = smooth_region(lambda x: np.array([x[0] - x[1], x[2]]), space)
    schedule = search(space, region.answer, moments=moments, max_tests=6000)
    assert schedule.ending == "settled"
    found = statuses(schedule)
    del found["lower p1"]  # the bound on p0 is what ends it
    assert found == {
        "lower p0": "at a bound",
        "upper p0": "apparently unbounded",
        "upper p1": "apparently unbounded",
        "lower p2": "at a bound",
        "upper p2": "settled",
    }
    accepted = schedule.history.points[schedule.history.accepted]
    assert (accepted[:, 1].min(), accepted[:, 2].max()) == pytest.approx((-3, 1), abs=0.05)
    early = search(space, region.answer, moments=moments, rounds=1)
    assert not {"settled", "stalled"} & set(statuses(early).values())


@both_ways
@pytest.mark.parametrize("width", [1e-9, 1e9])
def test_a_bounded_end_is_not_called_unbounded_however_wide_and_an_idle_parameter_is(width, moments):
    region = smooth_region(lambda x: x[:1] / width, make_space([0.0, 0.0]))
    schedule = search(region.space, region.answer, moments=moments, restarts=0)
    assert list(statuses(schedule).values()) == ["settled"] * 2 + ["apparently unbounded"] * 2
    assert np.ptp(schedule.history.points[schedule.history.accepted, 0]) == pytest.approx(2 * width, rel=0.03)


@both_ways
def test_it_slides_along_the_positive_definite_constraint_and_aims_at_combinations(moments):
    def smallest_eigenvalue(theta):
        return {"positive definite": np.linalg.eigvalsh([[theta["p0"], theta["p2"]], [theta["p2"], theta["p1"]]])[0]}

    centre = np.array([1.0, 1.0, 0.0])
    space = make_space(centre, conditions=smallest_eigenvalue)
    region = smooth_region(lambda x: (x - centre) / [1, 1, 9], space)
    schedule = search(space, region.answer, {"sum": {"p0": 1, "p1": 1}}, moments=moments, restarts=0)
    accepted = schedule.history.points[schedule.history.accepted]
    # The largest covariance has p0 = p1 = p2 = v, where 2(v − 1)² + v²/81 = 1.
    assert accepted[:, 2].max() == pytest.approx(max(np.roots([2 + 1 / 81, -4, 1])), rel=0.02)
    assert accepted[:, :2].sum(axis=1).max() == pytest.approx(2 + 2**0.5, rel=0.01)
    assert all(space.feasible(point) for point in schedule.history.points)
    assert (statuses(schedule)["upper p2"], statuses(schedule)["upper sum"]) == ("at a constraint", "settled")


def test_a_second_constraint_is_screened_only_by_the_ends_that_it_limits():
    """The first allows the unit disc, and the second only p0 + 0.3·p1 < 0.5."""
    disc = smooth_region(lambda x: x, make_space([0.0, 0.0]))

    def answer(point, ray):
        second = Misses.of((), [1 + 0.2 * (point @ [1, 0.3] - 0.5)])
        found = disc.answer(point, replace(ray, constraint="misses"))
        if ray.constraint == "second":
            found = Answer(found.accepted, second.margin, second if ray.screens else None, 0.0, "second", "misses")
        return found._replace(accepted=False, decided_by="second") if found.accepted and second.gauge > 1 else found

    schedule = search(disc.space, answer, constraints=["misses", "second"], restarts=0)
    history = schedule.history
    accepted, corner = history.points[history.accepted], min(np.roots([1.09, -0.3, -0.75]))
    lower, upper = np.array([[-1, -1], [0.5 - 0.3 * corner, 1]])
    assert (np.abs([accepted.min(axis=0) - lower, accepted.max(axis=0) - upper]) <= 0.02 * (upper - lower)).all()
    assert set(statuses(schedule).values()) == {"settled"}
    assert "lower p0" not in history.aim[history.margin_of == "second"]


def test_a_first_point_is_found_in_a_few_wide_stages():
    region = regions.ellipsoid(0, 20)
    space = make_space(30 * region.upper)
    history = search(space, region.answer, moments=True, rounds=0).history
    assert history.accepted.any() and history.stage[history.accepted].min() <= 20
    assert np.bincount(history.stage).max() >= 40


@pytest.mark.long
@pytest.mark.parametrize("statistic", [pytest.param("transport", marks=pytest.mark.exhaustive), "moments"])
def test_projections_of_an_interval_regression_match_a_fine_grid(tmp_path, statistic):
    fixed = {"treated": {"fixed": 0.5}, "sigma": {"fixed": 0.8}}
    sections = {"test": {"draws": 39, "statistic": statistic}, "search": {"restarts": 0}}
    job, data = example_job("interval", parameters=fixed, **sections), simulate("interval", 60)
    found = run_here(job, tmp_path, data).projections()
    problem, widths = example_problem("interval", 60, **sections), found.upper - found.lower
    for name, other in (("constant", "slope"), ("slope", "constant")):
        across = np.linspace(found.lower[other], found.upper[other], 80)

        def any_accepted(value, name=name, other=other, across=across):
            return any(problem.tester.test(problem.theta({name: value, other: point})).accepted for point in across)

        for end, outwards in ((found.lower[name], -widths[name]), (found.upper[name], widths[name])):
            assert any_accepted(end - 0.02 * outwards) and not any_accepted(end + 0.02 * outwards)
