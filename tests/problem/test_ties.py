import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job


def test_tied_parameters_move_together_in_rows_and_in_combinations(tmp_path):
    job = own_job("Line", {"statistic": "moments"}, parameters={"a": {"same_as": "b"}})
    region = run_here(job | {"combinations": {"sum": {"a": 1, "b": 2}}}, tmp_path, line_data(a=1.0, seed=1))
    table = region.projections()
    assert list(table.index) == ["b", "sum"] and table.lower["b"] < 1 < table.upper["b"]
    assert table.upper["sum"] == pytest.approx(3 * table.upper["b"])
    assert all((rows.a == rows.b).all() for rows in (region.accepted, region.rejected, region.screens))


def test_a_chain_of_ties_has_one_leader_with_the_range_of_all():
    ties = {"treated": {"same_as": "sigma"}, "sigma": {"same_as": "constant"}}
    problem = Problem(example_job("interval", parameters=ties), simulate("interval", 20))
    assert list(problem.space.names) == ["constant", "slope"] and problem.space.lower[0] > 0
    assert problem.theta({"treated": 2.0}) == {"constant": 2.0, "slope": -0.8, "treated": 2.0, "sigma": 2.0}
    with pytest.raises(InputError, match="different values, and the job ties them"):
        problem.theta({"treated": 2.0, "constant": 1.0})


def test_a_tie_can_be_set_from_the_command_line_and_can_follow_a_fixed_value():
    overrides = ["parameters.treated.same_as=constant", "parameters.constant.fixed=0.25"]
    result = raysearch.test(example_job("interval"), data=simulate("interval", 20), overrides=overrides)
    assert result.theta["treated"] == 0.25


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": {"same_as": "b"}, "b": {"same_as": "a"}}, "a → b → a go round in a circle"),
        ({"a": {"same_as": "a"}}, "circle"),
        ({"a": {"same_as": "B"}}, "Did you mean 'b'"),
        ({"a": {"same_as": "b", "lower": 0}}, "Give those to b"),
    ],
)
def test_mistakes_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Problem(own_job("Line", parameters=parameters), line_data())
