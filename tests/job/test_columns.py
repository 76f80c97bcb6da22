"""Columns of every type that pandas, Arrow, Stata and SPSS have."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from raysearch import InputError, Table
from raysearch.job.doubts import raise_doubts
from tests.job import r_files as r
from tests.job.files import table_of

TENTHS = np.array([0.1, 2.3, 7, np.nan], dtype=np.float32)
NARROW = {
    "float32": pd.Series(TENTHS),
    "float16": pd.Series(TENTHS.astype(np.float16)),
    "nullable": pd.Series(TENTHS, dtype="Float32"),
    "Arrow": pd.Series(TENTHS, dtype="float32[pyarrow]"),
    "Arrow's dictionary": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(TENTHS).dictionary_encode())),
    "categories": pd.Series(TENTHS, dtype="category"),
    "nullable categories": pd.Series(TENTHS, dtype="Float32").astype("category"),
    "sparse": pd.Series(pd.arrays.SparseArray(TENTHS)),
    "objects": pd.Series(list(TENTHS), dtype=object),
}


@pytest.mark.parametrize("kind", NARROW)
def test_narrow_floats_are_read_as_they_were_typed(kind):
    frame = NARROW[kind].to_frame("x")
    assert np.array_equal(Table(frame).numbers("x", True), [0.1, 2.3, 7, np.nan], equal_nan=True)
    assert Table(frame[:3]).labels("x").tolist() == ["0.1", "2.3", "7"]


@pytest.mark.parametrize(
    ("cells", "is_rounded"),
    [
        (np.array([2**53, 2**53 + 1]), False),
        (pd.array([2**63, 2**63 + 1], dtype="UInt64"), False),
        ([10**30, 10**30 + 1], False),
        (np.array([2**53 - 2, 2**53 - 1], dtype=np.float64), False),
        (np.array([1, 2**53 + 1], dtype=np.float64), True),
        (np.array([1, 2**24 + 1], dtype=np.float32), True),
        (["1e+05", "1.23457E+17"], True),
    ],
)
def test_long_numbers_as_names_stay_apart_or_get_a_warning(cells, is_rounded):
    table = Table(pd.DataFrame({"id": cells}))
    assert len(set(table.labels("id"))) == 2
    assert ["stored as rounded numbers" in text and "row 1 " in text for text in table.warnings] == [True] * is_rounded


ODD = {
    "list": pa.array([[1, 2], []]),
    "struct": pa.array([{"a": 1}, {"a": 2}]),
    "map": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    "far date": pa.array([2**30, 0], pa.date32()),
    "far time": pa.array([2**60, 0], pa.timestamp("ms")),
    "unknown zone": pa.array([1, 0], pa.timestamp("ms", "Moon/Base")),
    "not UTF-8": pa.array([b"\xff", b"a"]).view(pa.string()),
}


@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize("form", ["Parquet", "Parquet of pandas", "DataFrame"])
def test_an_odd_column_is_refused_only_if_it_is_read(tmp_path, kind, form):
    arrow = pa.table({"z": ODD[kind], "x": ["1.500", "2.250"]})
    frame = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(arrow[name]) for name in arrow.column_names})
    writers = {"Parquet": lambda path: pq.write_table(arrow, path), "Parquet of pandas": frame.to_parquet}
    table = table_of(tmp_path, writers[form]) if form in writers else Table(frame)
    assert table.numbers("x").tolist() == [1.5, 2.25]
    raise_doubts(table)
    with pytest.raises(InputError, match="'z' "):
        table.numbers("z")


def test_a_long_text_in_an_unused_column(tmp_path):
    assert table_of(tmp_path, f"x,essay\n1,{'a' * 200_000}\n2,b\n").numbers("x").tolist() == [1, 2]


def stata(frame, **options):
    return lambda path: frame.to_stata(path, write_index=False, **options)


def replaced(tmp_path, write, old, new):
    write(tmp_path / "first")
    content = (tmp_path / "first").read_bytes()
    assert old in content and len(old) == len(new)
    return content.replace(old, new)


@pytest.mark.parametrize(("version", "name"), [(114, "b"), (117, "b"), (118, "größe")])
def test_each_column_of_a_stata_file_has_its_own_labels(tmp_path, version, name):
    frame = pd.DataFrame({"a": [2], name: [2], "c": [2]})
    table = table_of(tmp_path, stata(frame, version=version, value_labels={name: {2: "two"}, "c": {2: "deux"}}))
    assert [table.labels(column)[0] for column in frame] == ["2", "two", "deux"]


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress, lambda content: bz2.compress(content, 1)])
def test_each_compression_of_an_old_stata_file_and_of_a_compressed_r_file(tmp_path, compress):
    stata(pd.DataFrame({"x": [1.5]}), version=114)(tmp_path / "old")
    for content in ((tmp_path / "old").read_bytes(), gzip.compress(r.rds(r.data_frame(1, {"x": r.doubles([1.5])})))):
        assert table_of(tmp_path, compress(content)).numbers("x").tolist() == [1.5]


NAMES = pd.DataFrame({"firm": ["QQQQ"], "code": [1], "x": [1.5]})
WITH_NAMES = {
    "Stata 12": stata(NAMES, version=114, value_labels={"code": {1: "QQQQ"}}),
    "Stata 13": stata(NAMES, version=117, value_labels={"code": {1: "QQQQ"}}, convert_strl=["firm"]),
    "Stata 14": stata(NAMES, version=118, value_labels={"code": {1: "QQQQ"}}),
    "SPSS": lambda path: pyreadstat.write_sav(NAMES, path, variable_value_labels={"code": {1: "QQQQ"}}),
    "R": lambda path: path.write_bytes(
        r.rds(
            r.data_frame(1, {"firm": r.texts([b"QQQQ"]), "code": r.labelled([1], {1: b"QQQQ"}), "x": r.doubles([1.5])})
        )
    ),
}


@pytest.mark.parametrize("form", WITH_NAMES)
def test_another_code_page_is_told_of_and_settled_by_a_key(tmp_path, form):
    content = replaced(tmp_path, WITH_NAMES[form], b"QQQQ", "Аэро".encode("cp1251"))
    table, told = table_of(tmp_path, content), table_of(tmp_path, content, encoding="cp1251")
    assert table.numbers("x").tolist() == [1.5]
    assert form == "Stata 14" or "set data.encoding" in table.notes[0]  # that format claims to be Unicode
    for name in ("firm", "code"):
        assert told.labels(name).tolist() == ["Аэро"] and not told.notes
    assert table_of(tmp_path, replaced(tmp_path, WITH_NAMES[form], b"QQQQ", "Aér".encode())).labels("firm") == ["Aér"]
    with pytest.raises(InputError, match=r'data.encoding = "cp12" is not known'):
        table_of(tmp_path, content, encoding="cp12")


def test_codes_that_share_a_label_stay_apart_and_are_still_warned_of(tmp_path):
    frame = pd.DataFrame({"x": [8, 9, 10, 98, 99], "day": [1e300, 1, 2, 3, 4]})
    write = stata(frame, value_labels={"x": {98: "Missing", 99: "Missing"}}, version=118)
    table = table_of(tmp_path, replaced(tmp_path, write, b"%10.0g", b"%td\0\0\0"))
    assert table.labels("x").tolist() == ["8", "9", "10", "98", "99"] and table.numbers("x")[-1] == 99
    raise_doubts(table)
    assert '(98 is "Missing", 99 is "Missing"), in row 4 ' in table.warnings[0]
