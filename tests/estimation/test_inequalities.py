"""Models that are given only as moment inequalities and equalities."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import raysearch
from raysearch import InputError, Parameter
from tests.helpers.manual import code_in
from tests.helpers.processes import command_line

SOURCE = """
import raysearch

class Between(raysearch.Inequalities):
    parameters = {"mean": raysearch.Parameter()}

    def inequalities(self, theta, data):
        assert data["code"].str.startswith("0").all()
        return {"above": theta["mean"] - data["low"], "below": data["high"] - theta["mean"]}
"""


class Between(raysearch.Inequalities):
    parameters = dict.fromkeys(["mean"], Parameter())

    def inequalities(self, theta, data):
        return {"above": theta["mean"] - data["low"], "below": data["high"] - theta["mean"]}


class Regression(raysearch.Inequalities):
    parameters = dict.fromkeys(["constant", "slope"], Parameter())

    def equalities(self, theta, data):
        residual = data["high"] - theta["constant"] - theta["slope"] * data["low"]
        return {"residual": residual, "residual × low": residual * data["low"]}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    group = np.arange(600) // 10
    low = rng.standard_normal(600) + rng.standard_normal(60)[group]
    return pd.DataFrame({"low": low, "high": low + 2 + rng.standard_normal(60)[group], "group": group, "code": "012"})


def test_an_interval_reaches_two_standard_errors_beyond_each_bound(data):
    estimate = raysearch.estimate({"model": Between()}, data=data)
    row, errors = estimate.intervals().loc["mean"], data[["low", "high"]].sem()
    assert (row.estimate_lower, row.estimate_upper) == pytest.approx((data.low.mean(), data.high.mean()), abs=0.04)
    assert row.lower == pytest.approx(data.low.mean() - 1.96 * errors.low, abs=0.01)
    assert row.upper == pytest.approx(data.high.mean() + 1.96 * errors.high, abs=0.01)
    assert estimate.p_value > 0.9 and estimate.fit().predicted_upper.tolist() == [np.inf] * 2
    assert "large-sample" in estimate.to_latex() and json.dumps(estimate.to_dict(), allow_nan=False)


def test_equalities_with_clusters_give_least_squares_and_a_quantity_its_delta_method(data):
    job = {"model": Regression(), "estimate": {"cluster": "group"}, "quantities": {"twice": lambda t: 2 * t["slope"]}}
    table = raysearch.estimate(job, data=data).intervals()
    fitted = sm.OLS(data.high, sm.add_constant(data.low)).fit(cov_type="cluster", cov_kwds={"groups": data.group})
    assert table.estimate[:2].tolist() == pytest.approx(fitted.params.tolist(), abs=1e-3)
    assert (table.upper - table.lower)[:2].tolist() == pytest.approx((4 * fitted.bse).tolist(), rel=0.12)
    assert table.loc["twice", ["lower", "upper"]].tolist() == pytest.approx(
        (2 * table.loc["slope", ["lower", "upper"]]).tolist(), abs=0.01
    )


def test_inequalities_that_contradict_each_other_are_rejected_and_keep_an_honest_width(data):
    estimate = raysearch.estimate({"model": Between()}, data=data.assign(low=data.high, high=data.low[::-1].to_numpy()))
    row = estimate.intervals().loc["mean"]
    assert estimate.misfits and row.estimate_lower == row.estimate_upper and row.upper - row.lower > 0.15


def test_counts_and_weights_of_0_change_the_rows_that_the_model_is_given(data):
    data["count"] = np.arange(600) % 3
    repeated = raysearch.estimate({"model": Between()}, data=data.loc[data.index.repeat(data["count"])])
    counted = raysearch.estimate({"model": Between(), "estimate": {"counts": "count"}}, data=data)
    pd.testing.assert_frame_equal(counted.intervals(), repeated.intervals(), atol=1e-4)
    data["weight"] = np.sign(data["count"])
    spoilt = data.assign(low=data.low.where(data.weight > 0))
    weighted = raysearch.estimate({"model": Between(), "estimate": {"weights": "weight"}}, data=spoilt)
    kept = raysearch.estimate({"model": Between()}, data=data[data.weight > 0])
    pd.testing.assert_frame_equal(weighted.intervals(), kept.intervals(), atol=1e-4)


@pytest.mark.parametrize("command", [raysearch.run, raysearch.test, raysearch.check, raysearch.simulate])
def test_other_commands_say_why_there_is_no_finite_sample_test(command, data):
    with pytest.raises(InputError, match=r"no finite-sample test.*raysearch estimate"):
        command({"model": Between()}, data=data)


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        (lambda data: {}, "Return at least one"),
        (lambda data: {"mean": data.low.mean()}, "a value for each row"),
        (lambda data: [data.low], "Return a dict"),
        (lambda data: {"holed": data.low.where(data.index != 7)}, "'holed' in row 7"),
    ],
)
def test_unusable_moments_are_refused(moments, message, data):
    class Faulty(Between):
        def inequalities(self, theta, data):
            return moments(data)

    with pytest.raises(InputError, match=message):
        raysearch.estimate({"model": Faulty()}, data=data)


def write_job(folder, data):
    data.to_csv(folder / "data.csv", index=False)
    (folder / "model.py").write_text(SOURCE)
    (folder / "job.toml").write_text('data.path = "data.csv"\nmodel.name = "model.py:Between"')


def test_a_file_is_read_as_numbers_and_text_and_a_change_in_it_is_noticed(data, tmp_path):
    for shift in (0, 1):
        write_job(tmp_path, changed := data.assign(high=data.high + shift))
        found = raysearch.estimate(tmp_path / "job.toml", tmp_path / "out")
        pd.testing.assert_frame_equal(
            found.intervals(), raysearch.estimate({"model": Between()}, data=changed).intervals(), atol=1e-4
        )


@pytest.mark.exhaustive
def test_the_command_gives_the_same_on_ray(data, tmp_path):
    write_job(tmp_path, data)
    here, on_ray = (
        command_line("estimate", "job.toml", "--json", f"--workers={count}", cwd=tmp_path) for count in (1, 2)
    )
    assert here.stdout == on_ray.stdout and json.loads(here.stdout)["state"] == "finished", on_ray.stderr


def test_the_manuals_example():
    exec("\n".join(code_in("docs/inequalities.md", "python")), names := {})
    row = names["estimate"].intervals().loc["cost"]
    assert row.lower < row.estimate_lower < 4 < row.estimate_upper < row.upper < row.lower + 2
