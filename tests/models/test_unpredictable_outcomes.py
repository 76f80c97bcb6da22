"""Outcomes that no θ predicts would reject the truth, so they are named."""

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers.jobs import example_job, simulate, write_slow_job
from tests.helpers.own_models import line_data, own_job

REORDERED = """
from raysearch import Block
from tests.helpers.own_models import Tenths

class Reordered(Tenths):
    def blocks(self, data):
        return [Block("all", data.matrix(["x"]), data.matrix(["y"]) / 10, 1)]
"""


def warnings_of(job, data):
    problem = Problem(job, data)
    problem.try_model(problem.theta())
    return problem.table.warnings


def with_outcome(data, value, column="y"):
    return data.assign(**{column: data[column].where(~data.index.isin([3, 7]), value)})


@pytest.mark.parametrize("command", [raysearch.test, raysearch.check])
@pytest.mark.parametrize("statistic", ["transport", "moments"])
@pytest.mark.parametrize("value", [9.0, 0.35, 0.301])
def test_an_outcome_outside_the_support_is_refused_with_its_rows(command, statistic, value):
    with pytest.raises(InputError, match=r"none of those that the model predicts \(0; 0.1;.*row 3 .*row 7 [^;]*No θ"):
        command(own_job("Tenths", {"statistic": statistic}), data=with_outcome(line_data().assign(y=0.5), value))


def test_outcomes_that_the_model_computes_itself_are_cited_by_their_block(tmp_path):
    (tmp_path / "reordered.py").write_text(REORDERED)
    job = {"model": {"name": f"{tmp_path}/reordered.py:Reordered"}}
    with pytest.raises(InputError, match=r"in 2 observations of block 'all' \(outcome 1 = 9.9\)"):
        raysearch.test(job, data=with_outcome(line_data().assign(y=5.0), 99.0))


@pytest.mark.parametrize(
    ("job", "data", "column", "value"),
    [
        (own_job("Tenths", kind="Finite"), line_data().assign(y=0.5), "y", 9.0),
        (own_job("Tenths", kind="Finite"), line_data().assign(y=0.5), "y", 0.35),
        (own_job("Contaminated"), line_data(), "y", 1e20),
        (own_job("Ceiling", floor=-50.0), line_data(), "y", -99.0),
        (example_job("custom"), simulate("custom", 40), "bid", -1.0),
    ],
    ids=["beyond the candidates", "between them", "beyond a cap", "below a floor", "of the wrong sign"],
)
def test_an_outcome_that_no_theta_reaches_gets_a_warning(job, data, column, value):
    assert warnings_of(job, data) == []
    (warning,) = warnings_of(job, with_outcome(data, value, column))
    assert "a code for no answer" in warning and "row 3 " in warning and "row 7 " in warning and "row 0 " not in warning


@pytest.mark.parametrize("model", ["Line", "Heavy", "Ceiling"])
@pytest.mark.parametrize("origin", [-1e9, 1e4, 1e12])
def test_outcomes_that_are_only_far_from_the_start_get_none(model, origin):
    options = {"floor": -1e15} if model == "Ceiling" else {}
    assert warnings_of(own_job(model, **options), line_data(a=origin, sigma=np.sqrt(abs(origin)))) == []


def test_a_model_that_hangs_far_away_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr("raysearch.problem.outcomes._FAR_SECONDS", 0.2)
    problem = Problem(write_slow_job(tmp_path), with_outcome(line_data(), -500.0), ["model.hangs_below=-1"])
    problem.try_model(problem.theta())
    assert "predicts at none of the many θ that were tried" in problem.table.warnings[0]
