"""What R's data frames and workspaces hold beyond plain columns."""

import numpy as np
import pandas as pd
import pytest
import rdata

from raysearch import InputError
from raysearch.job.categories import add_dummies
from raysearch.job.doubts import raise_doubts
from tests.job import r_files as r
from tests.job.files import table_of

X = r.doubles([0.5, 1.5, 2.5])
TAGGED_NA = np.uint64(0x7FF00061000007A2).view(np.float64)


def with_column(tmp_path, column, **attributes):
    return table_of(tmp_path, r.rds(r.data_frame(3, {"z": column, "x": X}, **attributes)))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (r.integer64([8, -3, None]), [8, -3, np.nan]),
        (r.doubles([1, 2, 3], dim=r.integers([3, 1])), [1, 2, 3]),
        (r.doubles([1, 2, 3], tsp=r.doubles([2000, 2002, 1]), kind=r.texts(["ts"])), [1, 2, 3]),
        (r.labelled([1, 99, 3], {99: "Refused"}, na_values=r.doubles([98, 99])), [1, np.nan, 3]),
        (r.labelled([-9, -1, 0], {}, na_range=r.doubles([-np.inf, -1])), [np.nan, np.nan, 0]),
        (r.integers([r.NA_INTEGER, 9, 1], na_range=r.integers([9, 9])), [np.nan, np.nan, 1]),
        (r.labelled([1, TAGGED_NA, 3], {TAGGED_NA: "Refused"}), [1, np.nan, 3]),
        (r.integers([2, 3, 1], levels=r.texts(["10", "30", None]), kind=r.texts(["factor"])), [30, np.nan, 10]),
        (r.compact("compact_intseq", r.doubles([3, 3, -1]), 13), [3, 2, 1]),
    ],
    ids=["integer64", "scale", "ts", "na_values", "na_range", "integer na_range", "tagged", "addNA", "3:1"],
)
@pytest.mark.filterwarnings("error")
def test_a_column_gives_the_numbers_that_r_shows(tmp_path, column, values):
    table = with_column(tmp_path, column)
    assert np.array_equal(table.numbers("z", allow_missing=True), values, equal_nan=True)
    raise_doubts(table)
    assert not table.warnings


def test_na_among_numbers_made_text_is_no_name(tmp_path):
    state = r.ints(2) + r.integers([1, r.NA_INTEGER, 3]) + r.integers([0])
    with pytest.raises(InputError, match="'z' is missing, in row 2 "):
        with_column(tmp_path, r.compact("deferred_string", state, 16)).labels("z")


@pytest.mark.parametrize(
    "column",
    [
        r.doubles(range(6), dim=r.integers([3, 2]), kind=r.texts(["Surv"])),
        r.items([X, r.NULL, r.function(r.bytecode())]),
        r.data_frame(3, {"a": X, "b": X, "c": X}),
        r.raw(b"abc"),
        r.compact("of_a_package", r.NULL, 14),
    ],
    ids=["Surv", "list", "data frame", "raw", "unknown"],
)
def test_an_odd_column_is_refused_only_if_it_is_read(tmp_path, column):
    table = with_column(tmp_path, column)
    assert table.numbers("x").tolist() == [0.5, 1.5, 2.5]
    raise_doubts(table)
    with pytest.raises(InputError, match=r"'z' holds (lists or several columns|neither plain numbers nor text)"):
        table.numbers("z", allow_missing=True)


REFUSED = r.doubles([99], names=r.texts(["Refused"]))


@pytest.mark.parametrize(
    ("of_column", "of_frame"),
    [
        ({"labels": REFUSED}, {}),
        ({"value__labels": REFUSED}, {}),
        ({}, {"val__labels": r.texts(["set", ""]), "label__table": r.items([REFUSED], names=r.texts(["set"]))}),
    ],
    ids=["haven", "read.spss", "read.dta"],
)
def test_labelled_codes_that_are_used_as_numbers(tmp_path, of_column, of_frame):
    table = with_column(tmp_path, r.doubles([8, 99, 12], **of_column), **of_frame)
    table.numbers("z")
    raise_doubts(table)
    assert '(99 is "Refused"), in row 2 ' in table.warnings[0]


@pytest.mark.parametrize(("base", "dummy"), [("North", "z_South"), (1, "z_2")])
def test_a_base_may_be_a_label_or_a_code(tmp_path, base, dummy):
    table = with_column(tmp_path, r.labelled([1, 2, 2], {1: "North", 2: "South"}))
    assert add_dummies(table, {"z": base}) == {"z": [dummy]} and table.numbers(dummy).tolist() == [0, 1, 1]


def test_a_workspace_may_hold_code_and_many_objects(tmp_path):
    package = r.ints(248, 0, 1) + r.string("package:stats")
    objects = {
        "f": r.function(),
        "compiled": r.function(r.bytecode(), r.BASE_NAMESPACE),
        "fit": r.items([r.UNBOUND, package, r.ints(23)]),
        **{f"v{number}": X for number in range(1100)},
        "survey": r.data_frame(3, {"x": X}),
    }
    table = table_of(tmp_path, r.workspace(objects))
    assert table.numbers("x").tolist() == [0.5, 1.5, 2.5] and table.description == "R data frame survey"


def test_code_that_is_too_deep_is_named_as_the_cause(tmp_path):
    formula = r.ints(6) * 2000 + r.NULL * 2001
    with pytest.raises(InputError, match=r"such as code.*saveRDS"):
        table_of(tmp_path, r.workspace({"formula": formula, "survey": r.data_frame(3, {"x": X})}))


def test_two_columns_of_one_name_are_both_kept(tmp_path):
    content = r.rds(r.data_frame(3, {"x": X, "y": X})).replace(r.string("y"), r.string("x"))
    with pytest.raises(InputError, match="2 columns called 'x'"):
        table_of(tmp_path, content).numbers("x")


def test_a_file_saved_as_ascii(tmp_path):
    table = table_of(tmp_path, lambda path: rdata.write_rds(path, pd.DataFrame({"x": [1.5]}), file_format="ascii"))
    assert table.numbers("x").tolist() == [1.5]
