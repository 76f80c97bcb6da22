"""Files that read without error and mean something else are refused, or warned of in every command."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.examples.data import COVARIATES, LINKS
from raysearch.problem import Problem
from tests.helpers import forms
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import line_data, own_job

DATA = simulate("interval", 30).round(2)
JOB = example_job("interval")
NAMED = DATA.assign(id=[f"p{k}" for k in range(30)])


def warnings_of(data, job=JOB):
    return "\n".join(Problem(job, data).table.warnings)


def with_row(table, row, place=30):
    return pd.concat([table[:place], pd.DataFrame([row]), table[place:]], ignore_index=True)


@pytest.mark.parametrize(("word", "row"), [("Total", DATA.sum()), ("Grand total:", DATA.sum()), ("Mean", DATA.mean())])
@pytest.mark.parametrize("place", [0, 30])
def test_a_row_that_sums_up_the_others_is_refused(word, row, place):
    with pytest.raises(InputError, match=f"sums up the others, in row {place} .id = '{word}'"):
        Problem(JOB, with_row(NAMED, {**row.round(4), "id": word}, place))


def test_half_the_evidence_of_a_total_gives_a_warning():
    assert "sum of all the others, in row 30 " in warnings_of(with_row(DATA, DATA.sum()))
    assert "named like a total or a mean, in row 9 " in warnings_of(
        with_row(NAMED, {**DATA[:9].sum(), "id": "EU Total"}, 9)
    )
    assert not warnings_of(DATA.assign(company=["Total", "Shell"] * 15))


@pytest.mark.parametrize("name", [name for name in COVARIATES if name not in LINKS])
def test_clean_data_raise_no_doubt(name):
    assert not any(
        warnings_of(simulate(name, size, seed), example_job(name)) for size in (20, 200) for seed in range(4)
    )


@pytest.mark.parametrize(
    ("codes", "labels", "warning"),
    [
        ([8, 12, 99], {99: "Refused"}, """read as ordinary numbers (99 is "Refused"), in row 3 (treated = '99')"""),
        ([0, 1, 9], {0: "no", 1: "yes", 9: "Don't know"}, """(9 is "Don't know"), in row 3 """),
        ([1, 2, 3], {1: "25", 2: "40", 3: "65"}, 'labels are other numbers (1 is "25", 2 is "40", 3 is "65")'),
        ([1, 2, 3], {1: "North", 2: "South", 3: "West"}, 'add [categorical] with "treated" = "North"'),
        ([0, 1, 1], {0: "control", 1: "treated"}, None),
        ([25, 40, 65], {25: "25", 40: "40", 65: "65"}, None),
    ],
)
def test_labelled_codes_that_are_used_as_numbers(tmp_path, codes, labels, warning):
    DATA.assign(treated=codes * 10).to_stata(tmp_path / "a.dta", value_labels={"treated": labels})
    found = warnings_of(None, JOB | {"data": {"path": tmp_path / "a.dta"}})
    assert warning in found if warning else not found


@pytest.mark.parametrize("cells", [["N", "T", "F"], ["N", "T", "T"], ["3.5", "N", "2"], ["yes", "no", "2"]])
def test_letters_count_as_yes_and_no_only_in_a_column_of_those(cells):
    with pytest.raises(InputError, match="'treated' is not a number"):
        Problem(JOB, DATA.assign(treated=cells * 10))
    assert Problem(JOB, DATA.assign(treated=["Y", "no", "1"] * 10)).table.numbers("treated").sum() == 20


@pytest.mark.parametrize(
    ("example", "change"),
    [
        ("entry", {"players": {"A": {}, "B": {"entered": "a"}}}),
        ("entry", {"players": {"A": {"covariates": ["B"]}, "B": {}}}),
        ("carriers", {"common": ["size", "entered"]}),
        ("airline", {"demand": ["presence", "passengers"]}),
        ("airline", {"quantity": "price"}),
        ("interval", {"covariates": ["Y"]}),
        ("bracket", {"covariates": ["region", "income_from"]}),
        ("consideration", {"attributes": ["premium", "cover", "chosen"]}),
    ],
)
def test_an_outcomes_column_has_no_second_use(example, change):
    job, data = example_job(example, model=change), simulate(example, 30).fillna({"income_from": 0})
    with pytest.raises(InputError, match=r"as a covariate too|two outcomes from the column"):
        Problem({key: job[key] for key in ("model", "categorical") if key in job}, data)


@pytest.mark.parametrize(
    ("usual", "slip"), [("AA", "AA."), ("Aérea", "Aerea"), ("Air One", "AirOne"), ("Delta", "Detla"), ("7", "7.0")]
)
def test_two_spellings_of_one_name(usual, slip):
    data = simulate("airline", 60).replace({"firm": {"AA": usual}})
    data.loc[row := int(data.firm.eq(usual).argmax()), "firm"] = slip
    assert f"('{slip}' and '{usual}'), in row {row} " in warnings_of(data, example_job("airline"))


def test_numbered_names_are_not_taken_for_one():
    data = forms.long_markets(6, ["A", "B"])
    data["market"] = np.array(["1", "-1", "1.1", "11", "1-23", "12-3"])[data.market]
    assert not warnings_of(data, {"model": {"name": "entry", "players": ["A", "B"], "market": "market"}})


def test_every_command_shows_a_warning(tmp_path, caplog):
    job, data = own_job("Line", search={"rounds": 0}), line_data().assign(id=["Total", *map(str, range(39))])
    for command in (raysearch.test, raysearch.check, lambda job, data: run_here(job, tmp_path, data)):
        caplog.clear()
        command(job, data=data)
        assert caplog.text.count("named like a total") == 1
    assert "named like a total" in raysearch.load(tmp_path).warnings[0]
