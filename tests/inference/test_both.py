"""Moments and transport together, and moments under a tolerance."""

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from raysearch.inference.statistics import parts_of
from raysearch.job.settings import TestSettings
from raysearch.montecarlo.stopping import Level, exceedances_to_accept
from raysearch.problem import Problem
from raysearch.transport.statistic import TransportStatistic
from tests.helpers.jobs import example_problem
from tests.helpers.own_models import line_data, own_job

ENOUGH_TO_REJECT = [("exact", 19), ("none", 19), ("exact", 99), ("betting", 50), ("betting", 300)]


@pytest.mark.parametrize("draws", [99, 100, 199, 999, 1000])
@pytest.mark.parametrize("rank", ["valid", "paper"])
def test_the_parts_together_reject_no_more_ranks_than_one_test(draws, rank):
    parts = [part.settings for part in parts_of(TestSettings(statistic="both", draws=draws, rank=rank))]
    assert sum(exceedances_to_accept(p.alpha, p.draws, p.rank) for p in parts) == exceedances_to_accept(
        0.05, draws, rank
    )


@pytest.mark.parametrize(("stopping", "draws"), ENOUGH_TO_REJECT)
def test_both_rejects_what_either_sees_at_any_number_of_draws(stopping, draws):
    def result(data, statistic="both"):
        return raysearch.test(
            own_job("Blind", {"statistic": statistic, "stopping": stopping, "draws": draws}), data=data
        )

    spread, shifted = line_data(100, sigma=5.0), line_data(100)
    shifted["y"] = shifted.y.where(~(shifted.x - shifted.y).between(0, 0.6), shifted.x + 0.01)
    assert result(spread, "moments").accepted and result(line_data(100)).accepted
    for data, name in ((spread, "transport"), (shifted, "moments")):
        found = result(data)
        assert (
            (found.accepted, found.decided_by) == (False, name) and found.p_value <= 0.05 and found.draws_used <= draws
        )
        assert stopping != "none" or found.statistic > found.critical_value


def test_both_is_the_two_tests_at_their_shares_of_the_level():
    decisions = set()
    for seed in range(30):
        data = line_data(40, a=0.15 * (seed % 5), sigma=1 + 0.4 * (seed % 3), seed=seed)
        both, *parts = (
            raysearch.test(own_job("Blind", {"statistic": name, "alpha": alpha, "draws": 99}), data=data).accepted
            for name, alpha in (("both", 0.05), ("moments", 0.04), ("transport", 0.01))
        )
        assert both == all(parts)
        decisions.add(tuple(parts))
    assert {(True, True), (True, False), (False, True)} <= decisions


def test_transport_is_not_solved_where_moments_reject(monkeypatch):
    monkeypatch.setattr(TransportStatistic, "__init__", None)
    assert not raysearch.test(own_job("Line", {"statistic": "both", "draws": 99}), {"a": 3}, data=line_data()).accepted


@pytest.mark.parametrize("name", ["entry", "interval"])
def test_with_few_draws_a_draw_is_the_larger_of_the_two(name):
    problem = example_problem(name, 40, test={"statistic": "both", "draws": 19})
    tester, theta, every_value = problem.tester, problem.theta(), Level(1.0, -np.inf)
    moments, transport, larger = (tester.statistic(part, theta) for part in ("moments", "transport", "both"))
    units = moments.typical_critical_value, transport.pilot_critical_value()
    values = [[draw.upper for draw in part.draws(every_value, range(19))] for part in (moments, transport)]
    expected = (np.array(values).T / units).max(axis=1)
    assert [draw.upper for draw in larger.draws(every_value, range(19))] == pytest.approx(expected)
    level = np.sort(expected)[9:11].mean()
    assert [draw.exceeds for draw in larger.draws(Level(level), range(19))] == (expected > level).tolist()


def test_a_tolerance_takes_its_multiple_of_root_n_off_the_statistic():
    data = line_data(400, sigma=2.0)
    exact, loose, looser = (
        raysearch.test(own_job("Line", {"statistic": "moments", "tolerance": tolerance}), data=data)
        for tolerance in (0, 0.1, 50)
    )
    assert loose.statistic == pytest.approx(exact.statistic - 0.1 * 20) and not loose.accepted
    assert looser.accepted and "under a tolerance of 50" in repr(looser) and not looser.warnings


@pytest.mark.parametrize("statistic", ["transport", "both"])
def test_a_tolerance_goes_with_moments_alone(statistic):
    with pytest.raises(InputError, match=r"Set test\.statistic = 'moments'"):
        Problem(own_job("Line", {"statistic": statistic, "tolerance": 0.1}), line_data())


@pytest.mark.parametrize(("stopping", "draws"), [("exact", 199), ("exact", 1000), ("betting", 1000), ("none", 99)])
def test_little_power_is_warned_of_however_soon_the_test_stops(stopping, draws):
    job = own_job("Line", {"stopping": stopping, "draws": draws}, slack=0.7)
    assert "little power" in repr(raysearch.test(job, data=line_data(sigma=0.5)))
    assert not raysearch.test(own_job("Line", job["test"]), data=line_data(sigma=1.2)).warnings


def test_a_p_value_that_is_a_bound_is_shown_as_one():
    result = raysearch.test(own_job("Line", {"stopping": "betting", "draws": 999}), {"a": 99}, data=line_data())
    assert "p-value at most 0.05\n" in repr(result) and result.to_dict()["p_value_is_bound"]
    assert "at most" not in repr(raysearch.test(own_job("Line"), data=line_data()))
