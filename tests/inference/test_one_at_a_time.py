"""`test.coverage = "each"`: intervals and p-values that hold for one target at a time."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.models.predictions import as_listed
from raysearch.moments.ranges import products
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.stopping import Level
from raysearch.problem import Problem
from tests.helpers import own_models
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import assert_same_points, command_line

EACH = {"statistic": "moments", "coverage": "each", "draws": 199}
DATA = line_data(300, seed=1).assign(x=lambda data: data.x + 1, y=lambda data: data.y + 1)
DERIVED = {"combinations": {"sum": {"a": 1, "b": 1}}, "quantities": {"ratio": "a / b"}}


def job(name="Twofold", test=(), **options):
    return own_job(name, EACH | dict(test), **options)


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    return run_here(job() | DERIVED, tmp_path_factory.mktemp("each"), DATA)


@pytest.mark.long
def test_intervals_are_about_those_of_least_squares(region):
    regressors = np.column_stack([np.ones(len(DATA)), DATA.x])
    a, b = np.linalg.lstsq(regressors, DATA.y)[0]
    gradients = np.array([[1, 0], [0, 1], [1, 1], [1 / b, -a / b**2]])
    errors = np.sqrt(np.diag(gradients @ np.linalg.inv(regressors.T @ regressors) @ gradients.T))
    table = region.projections()
    assert ((table.upper - table.lower) / (2 * 1.96 * errors)).between(0.85, 1.4).all()
    assert (((table.upper + table.lower) / 2 - [a, b, a + b, a / b]).abs() < errors).all()
    assert set(table.lower_status) | set(table.upper_status) == {"settled"}


def test_an_interval_spans_the_points_that_count_for_it_and_every_table_says_what_it_is(region):
    own = region.accepted_for("a")
    assert list(region.projections().loc["a", ["lower", "upper"]]) == [own.a.min(), own.a.max()]
    assert region.trace()["a", "upper"].iloc[-1] == own.a.max() < region.accepted.a.max()
    for shown in (repr(region), region.to_latex(), region.to_latex(estimates=False), region._repr_html_()):
        assert "by itself, not jointly" in shown and "confidence region" not in shown
    with pytest.raises(InputError, match="no interval for 'c'"):
        region.accepted_for("c")


def test_a_stored_verdict_is_that_of_a_single_test(region):
    row = region.accepted.loc[region.accepted.a.idxmax()]
    result = raysearch.test(job() | DERIVED, {"a": row.a, "b": row.b}, data=DATA)
    assert list(result.target_tests) == list(row.target_tests)
    assert result.accepted and "does not count for the intervals of a" in repr(result)


@pytest.mark.long
def test_workers_and_stops_change_nothing_and_new_targets_are_refused(region, tmp_path):
    assert run_here(job() | DERIVED, tmp_path, DATA, calls=150, workers=3, loss_rate=0.05).state == "stopped"
    run_here(job() | DERIVED, tmp_path, DATA, workers=2)
    assert_same_points(tmp_path, region.path)
    with pytest.raises(InputError, match="combinations or quantities differ"):
        run_here(job(), tmp_path, DATA)


@pytest.mark.long
def test_p_values_agree_with_the_interval(region):
    lower, upper = region.projections().loc["b", ["lower", "upper"]]
    results = [
        raysearch.p_value_of(job(), "b", lower + share * (upper - lower), data=DATA) for share in (0.5, 0.95, 1.1)
    ]
    middle, inside, outside = (result.p_value for result in results)
    assert middle > 0.5 > inside > 0.05 >= outside
    assert {result.status for result in results} == {"settled"}
    there = raysearch.test(job(test={"stopping": "none"}), results[1].theta, data=DATA)
    assert min(there.p_value, there.target_tests[1]["p_value"]) == pytest.approx(inside)


@pytest.mark.exhaustive
def test_the_command_tests_one_value_with_the_others_free(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    text = f'data.path = "data.csv"\nmodel.name = "{own_models.__file__}:Twofold"\ntest.draws = 199\n'
    (tmp_path / "job.toml").write_text(text)
    done = command_line("test", "job.toml", "--theta", "b=0", "--others-free", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["p_value"] <= 0.05 and result["theta"]["b"] == 0 and result["theta"]["a"] > 0.5


@pytest.mark.parametrize(
    ("name", "value", "message"), [("c", 0, "no free parameter"), ("a", 9, "outside the job's bounds")]
)
def test_a_value_that_cannot_be_tested_is_refused(name, value, message):
    with pytest.raises(InputError, match=message):
        raysearch.p_value_of(job(parameters={"a": {"upper": 1}}), name, value, data=DATA)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"draws": 39}, "at least 99"),
        ({"draws": 99, "statistic": "transport"}, "at least 124"),
        ({"tolerance": 0.1}, "cannot go with a test.tolerance"),
        ({"stopping": "betting"}, "cannot go with betting"),
    ],
)
def test_what_cannot_go_with_it_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(job(test=keys), DATA)


@pytest.mark.parametrize(("name", "slack"), [("Line", 0.5), ("Heavy", 3.0)])
def test_where_sets_are_wide_it_is_the_joint_test(name, slack):
    each, joint = (
        raysearch.test(job(name, {"coverage": coverage}, slack=slack), {"a": -0.6}, data=DATA)
        for coverage in ("each", "joint")
    )
    assert (each.statistic, each.p_value, each.target_tests) == (joint.statistic, joint.p_value, ())


def test_no_weight_depends_on_the_outcomes():
    own = job(slack=1.0) | {"quantities": {"mean": f"{own_models.__file__}:observed_mean"}}
    first, second = (
        Problem(own, data).tester.statistic("moments", {"a": 0.1, "b": 0.9}).guard
        for data in (DATA, DATA.assign(y=3 - DATA.y**2))
    )
    assert np.array_equal(first.whitened.matrix, second.whitened.matrix)
    assert np.array_equal(first.whitened.ranges, second.whitened.ranges)


def test_a_draw_is_the_worst_over_all_selections():
    problem = Problem(job(slack=1.0), DATA.head(25))
    moments = problem.tester.statistic("moments", problem.theta()).guard
    (block,), joint = moments.blocks, len(moments.catalogue.joint)
    instruments, ranges = moments.instruments[0][:, : moments.catalogue.joint_instruments], moments.whitened.ranges
    for number, draw in enumerate(moments.draws(Level(0.0), range(8))):
        sets = as_listed(block.predict(np.arange(25), block.cached.shocks(Purpose.DRAW, range(number, number + 1))))
        sums = np.array(
            [
                products(block.values(np.array(own), np.arange(25)), instruments).sum(axis=0) @ moments.whitened.matrix
                for own in itertools.product(*np.split(sets.outcomes, sets.starts[1:-1]))
            ]
        )
        misses = np.maximum((ranges.low - sums) / ranges.low_deviation, (sums - ranges.high) / ranges.high_deviation)
        assert draw.of_targets == pytest.approx(misses[:, joint:].max(axis=0, initial=0), abs=1e-9)


@pytest.mark.parametrize(
    ("unit", "options"),
    [(1e-6, {}), (1e6, {}), (1, {"most_sum": 1.0}), (1, {"nan_above": 0.0}), (1, {"parameters": {"a": {"upper": 0}}})],
)
def test_units_bounds_and_failures_nearby_leave_the_weights_efficient(unit, options):
    def scores(unit, **options):
        problem = Problem(job(**options), pd.DataFrame({"x": DATA.x / unit, "y": DATA.y + 0.2}))
        return problem.tester.statistic("moments", {"a": 0.0, "b": unit}).misses().single[-4:]

    assert scores(unit, **options) == pytest.approx(scores(1), abs=0.15)
