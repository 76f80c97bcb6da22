"""An empty row is an observation where the model gives it a meaning, and no row goes missing unannounced."""

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.job.doubts import raise_doubts
from raysearch.problem import Problem
from tests.job.files import saved, table_of

OWN_MODEL = """
import numpy as np
import raysearch

class Counting(raysearch.Model):
    parameters = {"a": raysearch.Parameter()}

    def blocks(self, data):
        covariates = np.empty((len(data), 0))
        return [raysearch.Block("all", covariates, np.nan_to_num(data.numbers("y", True))[:, None], 1, ("y",))]

    def predict(self, theta, x, u):
        return raysearch.Interval(u, u)
"""


def read(tmp_path, content, name="data", model=None, **data):
    job = {"model": {"name": "bracket"} | (model or {}), "data": {"path": saved(tmp_path, content, name), **data}}
    return Problem(job).table


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("lower,upper\n,\n0,1\n,\n1,2\n", [2, 3, 4, 5]),
        ('lower;upper\n"";""\n0;1\n ; \n1;2\n', [2, 3, 4, 5]),
        ("lower\tupper\n0\t1\n\t\n1\t2\n", [2, 3, 4]),
        ("lower,upper\nNA,NA\n0,1\n1,2\n.,.\n", [2, 3, 4, 5]),
        ("Survey,\n,\nlower,upper\n0,1\n\n,\n1,2\n\n\n", [4, 6, 7]),
        ("lower,upper\n0,1\n  \n,\n1,2\n \n", [2, 4, 5]),
        ("lower,upper,note\n0,1,late\n,,\n1,2,\n", [2, 3, 4]),
    ],
)
def test_a_line_with_its_separators_is_a_refusal(tmp_path, text, rows):
    table = read(tmp_path, text)
    lower, upper = table.brackets("lower", "upper")
    assert list(table.frame.index) == rows and not table.warnings
    assert (np.isinf(lower) & np.isinf(upper)).sum() == len(rows) - 2


def test_refusals_do_not_get_the_truth_rejected(tmp_path):
    value = np.sort(np.random.default_rng(0).standard_normal(300))[::-1]
    frame = pd.DataFrame({"lower": np.floor(4 * value) / 4, "upper": np.floor(4 * value) / 4 + 0.25})
    frame[value > 0.5] = np.nan
    job = {"model": {"name": "bracket"}, "test": {"statistic": "moments", "draws": 39}}
    job["data"] = {"path": saved(tmp_path, frame.to_csv(index=False))}
    assert raysearch.test(job, {"constant": 0.0, "sigma": 1.0}).accepted


@pytest.mark.parametrize(
    ("text", "cited"),
    [
        ("lower,upper\n0,1\n1,2\n,\n,\n", "row 4; row 5"),
        ("id,lower,upper\n1,0,1\n,,\n2,1,2\n", "row 3"),
        ("lower upper\n0 1\n \n1 2\n", "row 3"),
    ],
)
def test_rows_that_may_be_layout_are_passed_over_with_a_warning_that_a_key_settles(tmp_path, text, cited):
    table = read(tmp_path, text)
    assert len(table) == 2 and len(table.warnings) == 1
    assert f'in {cited}. If they are observations, write NA in their cells, or set data.empty_rows = "keep"' in str(
        table.warnings[0]
    )
    kept, skipped = (read(tmp_path, text, empty_rows=choice) for choice in ("keep", "skip"))
    assert (len(kept), len(skipped)) == (2 + cited.count("row"), 2) and not kept.warnings + skipped.warnings


def test_spacers_pass_without_a_warning_where_the_model_needs_a_covariate(tmp_path):
    table = read(tmp_path, "x,lower,upper\n,,\n1,0,1\n,,\n2,,\n3,1,2\n,,\n", model={"covariates": ["x"]})
    assert list(table.frame.index) == [3, 5, 6] and not table.warnings


def test_a_file_without_a_header_may_begin_with_a_refusal(tmp_path):
    assert len(read(tmp_path, ",\n0,1\n1,2\n", columns=["lower", "upper"])) == 3
    assert len(read(tmp_path, "#N/A,#N/A\n0,1\n1,2\n", columns=["lower", "upper"])) == 3


def test_in_one_column_a_blank_line_is_in_doubt_and_a_quoted_one_is_not(tmp_path):
    table = table_of(tmp_path, 'y\n1\n""\n2\n\n3\n')
    assert np.array_equal(table.numbers("y", allow_missing=True), [1, np.nan, 2, 3], equal_nan=True)
    raise_doubts(table)
    assert "passed over, though the model could read them as giving no answer, in row 5." in table.warnings[0]


def test_a_model_may_count_the_rows_before_it_reads_them(tmp_path):
    (tmp_path / "model.py").write_text(OWN_MODEL)
    assert len(read(tmp_path, 'y\n1\n""\n2\n', model={"name": f"{tmp_path}/model.py:Counting"})) == 3


def test_a_sheet_says_what_it_made_of_its_empty_rows(tmp_path):
    frame = pd.DataFrame({"lower": [None, 0, None, 1, None], "upper": [None, 1, None, 2, None]})
    table = read(tmp_path, lambda path: frame.to_excel(path, index=False, startrow=1, startcol=1), "a.xlsx")
    assert list(table.frame.index) == [3, 4, 5, 6]
    assert "passed over" in table.warnings[0] and "in row 7." in table.warnings[0]
    assert "read as observations that give no answer, in row 3; row 5." in table.warnings[1]


def test_a_refused_empty_row_names_the_key(tmp_path):
    table = table_of(tmp_path, "lower,upper\n0,1\n,\n1,2\n")
    with pytest.raises(InputError, match=r'in row 3 .*data.empty_rows = "skip"'):
        table.refuse(np.isinf(table.brackets("lower", "upper")[0]), "a bracket is open", "Close it.", "lower")


def test_a_column_of_ends_that_is_wholly_empty_gets_a_warning(tmp_path):
    assert "'upper' has no value at all" in read(tmp_path, "lower,upper\n0,\n1,\n").warnings[0]
    assert not read(tmp_path, "lower,upper\n0,inf\n1,inf\n").warnings


def test_the_rows_are_counted_once_in_the_log(tmp_path, caplog):
    with caplog.at_level("INFO", "raysearch"):
        read(tmp_path, "lower,upper\n0,1\n,\n\n1,2\n")
        Problem({"model": {"name": "bracket"}}, pd.DataFrame({"lower": [0, 1], "upper": [1, 2]}))
    assert caplog.messages == [
        f"{tmp_path}/data: read 3 rows, 1 of them empty, and passed over 1 empty row.",
        f"{tmp_path}/data: 1 of 3 rows give no answer. They are kept, and their values may be any.",
        "The data: read 2 rows.",
    ]
