import itertools
import sys

import pandas as pd
import pyarrow as pa

from raysearch.store import parts
from raysearch.store.folder import open_folder
from tests.helpers.processes import started, wait_until

WRITER = """
import sys, pyarrow as pa
from raysearch.store import parts
from raysearch.store.folder import open_folder
parts._FIRST_PART_ROWS = 50
table = parts.PartTable(open_folder(sys.argv[1]), "rows", pa.schema({"number": pa.int64()}))
table.create()
for number in range(10**9):
    table.append({"number": number})
    table.flush()
"""


def test_pandas_sees_each_row_once_while_a_writer_works_and_after_it_is_killed(tmp_path):
    def numbers():
        rows = sorted(pd.read_parquet(tmp_path / "rows").number)
        assert len(rows) == len(set(rows))
        return rows

    with started([sys.executable, "-c", WRITER, tmp_path]):
        wait_until((tmp_path / "rows").exists, "the table")
        seen = 0
        while seen < 400:
            rows = numbers()
            assert rows[:seen] == list(range(seen))
            seen = next((place for place, number in enumerate(rows) if place != number), len(rows))
    assert numbers() == list(range(len(numbers())))


def test_an_empty_table_has_its_columns(tmp_path):
    parts.PartTable(open_folder(tmp_path), "rows", pa.schema({"a": pa.float64()})).create()
    assert pd.read_parquet(tmp_path / "rows").dtypes.to_dict() == {"a": float}


def test_five_million_rows_need_a_few_hundred_files():
    assert list(itertools.accumulate(map(parts.part_rows, range(250))))[-1] > 5e6
