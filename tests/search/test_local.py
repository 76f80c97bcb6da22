"""The local model's regression and its cone program, against plain versions."""

import numpy as np
import pytest
from scipy.optimize import minimize

from raysearch.search import local, margin
from raysearch.solvers import cones
from raysearch.solvers.cones import Ball, Gauge, best_step
from tests.helpers import regions


def test_the_regression_recovers_a_quadratic():
    rng = np.random.default_rng(0)
    steps, slopes, root = 0.2 * rng.standard_normal((80, 3)), rng.standard_normal((2, 3)), rng.standard_normal((3, 3))
    changes = 0.3 + steps @ slopes.T + np.sum((steps @ root) ** 2, axis=1, keepdims=True) / 2
    values, found = local.regress(steps, changes, np.arange(2))
    assert values == pytest.approx([0.3, 0.3], abs=1e-3)
    assert found == pytest.approx(slopes, abs=0.01)


def test_the_model_of_a_margin_recovers_a_quadratic_through_noise():
    rng = np.random.default_rng(0)
    steps, slopes, root = 0.4 * rng.standard_normal((400, 5)), rng.standard_normal(5), rng.standard_normal((5, 5)) / 2
    heights = steps @ slopes + np.sum((steps @ root) ** 2, axis=1) / 2 + 0.02 * rng.standard_normal(len(steps))
    fit = margin.fit_quadratic(steps, heights)
    assert fit.slopes == pytest.approx(slopes, abs=0.02)
    assert fit.hessian == pytest.approx(root @ root.T, abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_step_is_that_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    gauges = [
        Gauge(rng.uniform(0, 0.3, 7), rng.standard_normal((7, 4)), joint, 0.5 * rng.standard_normal((2, 4)))
        for joint in (0, 4)
    ]
    gain, ball = rng.standard_normal(4), Ball(0.8, rng.standard_normal((2, 4)), np.full(2, 0.3))

    def room(step):
        singles = [1 - own.values - own.slopes @ step - own.bend(step) for own in gauges]
        return np.hstack([1 - gauges[1].at(step), *singles, 0.64 - step @ step, ball.room - ball.normals @ step])

    plain = minimize(lambda step: -gain @ step, np.zeros(4), constraints={"type": "ineq", "fun": room}, tol=1e-10)
    step = best_step(gain, 1e-6, ball, gauges, level=1.0, price=1e3)
    assert gain @ step == pytest.approx(-plain.fun, rel=1e-3) and room(step).min() > -1e-5


@pytest.mark.parametrize("seed", range(3))
def test_folding_pairs_and_leaving_out_rows_changes_no_step(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    joint, singles = rng.standard_normal((12, 6)) * [0.1, *[0.3] * 5], rng.standard_normal((300, 6)) * [0.1, *[1] * 5]
    rows = np.vstack([joint, -joint - np.outer(np.arange(12) < 3, np.eye(6)[0]), singles])
    program = rng.standard_normal(5), 1e-4, Ball(2.0, np.empty((0, 5)), np.empty(0))
    gauge = Gauge(rows[:, 0], rows[:, 1:], 24, np.empty((0, 5)))
    for level in (0.4, 1.0):
        quick = best_step(*program, [gauge], level, 100.0)
        with monkeypatch.context() as plain:
            plain.setattr(cones, "_OPPOSITE", -1.0)
            plain.setattr(cones, "_ROWS_AT_A_TIME", 1000)
            assert quick == pytest.approx(best_step(*program, [gauge], level, 100.0), abs=1e-3)


def test_a_program_without_a_solution_gives_no_step():
    assert best_step(np.ones(2), 1.0, Ball(1.0, np.eye(2), np.full(2, -5.0))) is None
    assert best_step(np.array([np.nan, 1.0]), 1.0, Ball(1.0, np.eye(2), np.ones(2))) is None


def test_a_failing_solver_settles_no_end(monkeypatch):
    monkeypatch.setattr(local, "best_step", lambda *_: None)
    region = regions.ellipsoid(0, 2)
    schedule = regions.search(region.space, region.answer, moments=True, max_tests=2000)
    assert {end.status for end in schedule.ends.values()} == {"stalled"}


def test_a_solver_that_fails_now_and_then_costs_no_reach(monkeypatch):
    rng, region = np.random.default_rng(0), regions.ellipsoid(0, 3)
    monkeypatch.setattr(local, "best_step", lambda *program: best_step(*program) if rng.random() > 0.1 else None)
    assert region.shortfalls(regions.search(region.space, region.answer, moments=True).history).max() <= 0.02
