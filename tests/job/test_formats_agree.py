"""The same data give the same result, or the same message, in every format."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

from raysearch import InputError, Table
from raysearch.job.doubts import raise_doubts
from tests.job import r_files as r
from tests.job.files import table_of

ROWS = 12
LABELS = {"school": {99: "Refused"}, "region": {1: "North", 2: "Süd", 3: "NA", 7: "Other", 8: "Other"}}
DECLARED_MISSING = -7


def sample(seed):
    """A survey with refusals. Every other one has a hole in a column that must be whole."""
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=ROWS).round(1)
    data = pd.DataFrame(
        {
            "lower": np.where(rng.random(ROWS) < 0.3, np.nan, lower),
            "upper": np.where(rng.random(ROWS) < 0.3, np.nan, (lower + 0.3).round(1)),
            "count": rng.integers(-(10**12), 10**12, ROWS).astype(float),
            "school": rng.choice([8.0, 10, 12, 16, 18, *[99] * (seed % 3 == 0)], ROWS),
            "region": rng.integers(1, 4, ROWS).astype(float),
            "firm": pd.Series(rng.choice(["Aérea", "NA", "7"], ROWS), dtype=object),
        }
    )
    data.loc[rng.choice(ROWS - 1, 2), ["lower", "upper"]] = np.nan
    data.loc[ROWS - 1, ["lower", "upper"]] = 0.0
    if seed % 2:
        data.loc[rng.integers(ROWS), data.columns[2 + seed // 2 % 4]] = None
    return data[["lower", "upper"]] if seed % 4 == 2 else data


def labels_in(data):
    return {name: own for name, own in LABELS.items() if name in data}


def with_names(data):
    """For formats without value labels."""
    return data.assign(region=data.region.map(LABELS["region"])) if "region" in data else data


def narrow(data, kind):
    return data.astype({"lower": kind, "upper": kind})


def old_workbook(data, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(data), *with_names(data).astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, None if pd.isna(cell) else cell)
    book.save(path)


def stata(data, path, version):
    data = narrow(data, "float32").fillna({"firm": ""})
    data.to_stata(path, write_index=False, version=version, value_labels=labels_in(data))


def spss(data, path):
    coded = data.fillna({"upper": DECLARED_MISSING, "school": DECLARED_MISSING, "firm": ""})
    declared = {name: [DECLARED_MISSING] for name in ("upper", "school") if name in data}
    pyreadstat.write_sav(coded, path, variable_value_labels=labels_in(data), missing_ranges=declared)


def r_frame(data):
    def column(name, cells):
        if name in ("count", "firm"):
            cells = [None if pd.isna(cell) else cell for cell in cells]
            return r.texts(cells) if name == "firm" else r.integer64(cells)
        declared = {"na_range": r.doubles([-np.inf, DECLARED_MISSING])}
        declared = declared if name == "upper" else {"na_values": r.doubles([DECLARED_MISSING])}
        return r.labelled(cells.fillna(DECLARED_MISSING), LABELS.get(name, {}), **declared)

    return r.data_frame(ROWS, {name: column(name, cells) for name, cells in data.items()})


WRITERS = {
    "a.csv": lambda data, path: with_names(data).to_csv(path, index=False),
    "semicolons.csv.bz2": lambda data, path: with_names(data).to_csv(path, index=False, sep=";", decimal=","),
    "a.xlsx": lambda data, path: with_names(data).to_excel(path, index=False),
    "a.xls": old_workbook,
    "a.parquet": lambda data, path: narrow(with_names(data), "Float32").to_parquet(path),
    "a.feather": lambda data, path: narrow(with_names(data), "float32[pyarrow]").to_feather(path),
    "a.xpt": lambda data, path: pyreadstat.write_xport(with_names(data).fillna({"firm": "", "region": ""}), path),
    "old.dta": lambda data, path: stata(data, path, 114),
    "a.dta": lambda data, path: stata(data, path, 118),
    "a.sav": spss,
    "a.rds": lambda data, path: path.write_bytes(r.rds(r_frame(data))),
    "a.rda": lambda data, path: path.write_bytes(r.workspace({"f": r.function(), "survey": r_frame(data)})),
}
WITH_LABELS, WITH_A_HEADER_ROW = ("dta", "sav", "rds", "rda"), ("csv", "bz2", "xlsx", "xls")


def outcome(table, first_row):
    """What was read and the warnings, or the refusal. A message is its problem and the places of its rows."""

    def gist(message):
        problem = message.removeprefix(f"{table.source}: ").split(", in row")[0]
        return problem, [int(row) - first_row for row in re.findall(r"row (\d+)", message)]

    try:
        values = [*table.brackets("lower", "upper")]
        if table.frame.shape[1] > 2:
            values += [table.numbers("count"), table.numbers("school"), table.labels("region"), table.labels("firm")]
        raise_doubts(table)
    except InputError as error:
        return gist(str(error)), []
    return ([column.tolist() for column in values], table.digests), list(map(gist, table.warnings))


def places(flags):
    return np.flatnonzero(flags).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_every_format_gives_the_same_result_or_message(tmp_path, seed):
    data = sample(seed)
    expected, no_warnings = outcome(Table(with_names(data)), 0)
    is_refused = isinstance(expected[0], str)
    assert is_refused == bool(seed % 2) and not no_warnings
    for name, write in WRITERS.items():
        table, kind = table_of(tmp_path, lambda path, write=write: write(data, path), name), name.split(".")[-1]
        warnings = []
        if kind in WITH_LABELS and not is_refused and "school" in data and (rows := places(data.school == 99)):
            warnings = [("""'school' has labelled codes that are read as ordinary numbers (99 is "Refused")""", rows)]
        if kind in ("xlsx", "xls") and (rows := places(data.isna().all(axis=1))):
            warnings = [("empty rows were read as observations that give no answer", rows)]
        assert outcome(table, 2 if kind in WITH_A_HEADER_ROW else 1) == (expected, warnings), name
