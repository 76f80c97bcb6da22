"""Observations that lack a covariate."""

import numpy as np
import pytest

import raysearch
from raysearch import InputError
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate

DROP = {"data": {"drop_incomplete": True}}
GAME = {"name": "entry", "players": ["A", "B"]}
CHOICE = {"name": "consideration", "attributes": ["price"], "random": "price", "task": "task"}
# Each has a job, its data, a covariate, and the column whose rows belong together.
CASES = {
    "bracket": lambda: (forms.bracket_job(), forms.bracket_data(20), "b", None),
    "a category": lambda: (example_job("bracket"), simulate("bracket", 30), "region", None),
    "interval": lambda: (example_job("interval"), simulate("interval", 20), "treated", None),
    "custom": lambda: (example_job("custom"), simulate("custom", 20), "quality", None),
    "airline": lambda: (example_job("airline"), simulate("airline", 20), "presence", "market"),
    "wide markets": lambda: (
        {"model": GAME | {"common": ["presence_{player}"]}},
        forms.wide_markets(20, ["A", "B"]),
        "presence_B",
        None,
    ),
    "long markets": lambda: (
        {"model": GAME | {"market": "market", "common": ["presence"]}},
        forms.long_markets(20, ["A", "B"]),
        "presence",
        "market",
    ),
    "long choices": lambda: ({"model": CHOICE}, forms.choices(6, 2), "price", "individual"),
    "wide choices": lambda: (
        {"model": CHOICE | {"attributes": ["price_{alternative}"], "chosen": "pick"}},
        forms.wide_choices(forms.choices(6, 2)),
        "price_y",
        "individual",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_refusal_names_the_key_that_leaves_out_whole_observations(name):
    job, data, column, unit = CASES[name]()
    holed = data.assign(**{column: data[column].mask(data.index == 3)})
    with pytest.raises(InputError, match=rf"'{column}' is missing, in row 3.*set data.drop_incomplete = true"):
        Problem(job, holed)
    kept = data[data[unit] != data[unit][3]] if unit else data.drop(3)
    found, expected = Problem(job | DROP, holed), Problem(job, kept)
    assert found.description()["fingerprint"] == expected.description()["fingerprint"]
    assert f"{len(data) - len(kept)} of {len(data)} rows were left out" in found.table.warnings[0]


def test_no_row_is_dropped_for_its_outcome():
    job, data = example_job("custom") | DROP, simulate("custom", 20)
    with pytest.raises(InputError, match="'bid' is missing") as refusal:
        Problem(job, data.assign(bid=data.bid.mask(data.index == 3)))
    assert "drop_incomplete" not in str(refusal.value)
    refusals = Problem(forms.bracket_job() | DROP, forms.declining(forms.bracket_data(20), 1))
    assert len(refusals.blocks[0]) == 20 and not refusals.table.warnings


def test_a_category_that_only_incomplete_rows_have_gets_no_parameter(tmp_path):
    data = simulate("bracket", 30)
    data.loc[0, ["region", "schooling"]] = ["West", np.nan]
    data.astype({"region": "category"}).to_stata(tmp_path / "data.dta")
    job = example_job("bracket", data={"path": tmp_path / "data.dta", "drop_incomplete": True})
    assert list(Problem(job).model.parameters) == ["constant", "schooling", "region_South", "sigma"]
    assert len(raysearch.simulate(job)) == 29


def test_every_table_says_how_many_were_left_out(tmp_path):
    job = forms.bracket_job({"statistic": "moments"}, cut_points=forms.CUTS) | DROP | {"search": {"rounds": 1}}
    data = forms.bracket_data(100)
    region = run_here(job, tmp_path, data.assign(a=data.a.mask(data.index < 7)), estimates=True)
    results = (region, region.estimate, raysearch.compare({"run": region}))
    for table in (show(own) for own in results for show in (repr, lambda r: r.to_latex(), lambda r: r._repr_html_())):
        assert "7 of 100 rows were left out" in table


def test_a_model_with_its_own_blocks_must_say_which_rows_belong_together():
    class Own(raysearch.Model):
        parameters = {"slope": raysearch.Parameter()}  # noqa: RUF012

        def blocks(self, data):
            return [raysearch.Block("all", data.matrix(["a"]), data.matrix(["b"]), 1)]

        def predict(self, theta, x, u):
            return raysearch.Interval(u, u)

    data = forms.bracket_data(10).assign(a=[np.nan, *range(9)])
    with pytest.raises(InputError, match=r"incomplete_rows\(self, data\) that returns data.incomplete"):
        Problem({"model": Own()} | DROP, data)
    Own.incomplete_rows = lambda _, data: data.incomplete(["a"])
    assert len(Problem({"model": Own()} | DROP, data).blocks[0]) == 9
