"""What is too large is refused from its metadata, by a process that could not hold it."""

import gzip
import os
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers.processes import ROOT
from tests.job import r_files

CAPPED = """
import resource, sys, numpy as np, pandas as pd, pyarrow as pa, raysearch
import raysearch.commands.checkup, raysearch.commands.estimating
pa.set_cpu_count(1), pa.set_io_thread_count(1)
used = int(open("/proc/self/status").read().split("VmData:")[1].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 500_000_000,) * 2)

def read(path):
    return lambda: raysearch.check({"data": {"path": path}, "model": {"name": "bracket"}})

def brackets(cuts, rows):
    value = np.arange(rows) % (cuts - 1)
    data = pd.DataFrame({"lower": value, "upper": value + 1, "x": np.linspace(0, 1, rows)})
    model = {"name": "bracket", "covariates": ["x"], "cut_points": range(cuts)}
    return lambda: raysearch.estimate({"model": model}, data=data, workers=1)

def simulate(model, size):
    return lambda: raysearch.simulate({"model": model}, size=size)

for call in sys.argv[1:]:
    try:
        print(eval(call)())
    except raysearch.InputError as error:
        print(error)
"""
REFUSALS = {
    "read('long.parquet')": "40,000,000 rows, and the limit is 10,000,000",
    "read('wide.parquet')": "cells, and the limit is 200,000,000",
    "read('text.parquet')": "no column 'lower'",
    "read('long.feather')": "40,000,000 rows, and the limit is 10,000,000",
    "read('long.csv.gz')": "20,000,000 rows, and the limit is 10,000,000",
    "read('large.xlsx')": "limit of 500 MB",
    "read('sequence.rds')": "rows, and the limit is 10,000,000",
    "brackets(5001, 50_000)": "5,001 cut points, and the limit is 1,000",
    "brackets(1000, 1_000_000)": "for their product",
    "simulate({'name': 'bracket', 'cut_points': [0]}, 10**9)": "limit of 10,000,000",
    "simulate({'name': 'entry', 'players': 8}, 10**7)": "limit of 1,000,000",
}


def write_files(folder):
    zeros = pa.array(np.zeros(10**6, dtype=np.int8))
    long, wide = pa.table({"lower": zeros, "upper": zeros}), pa.table({f"x{place}": zeros for place in range(201)})
    pq.write_table(pa.concat_tables([long] * 40), folder / "long.parquet")
    pq.write_table(wide, folder / "wide.parquet")
    pq.write_table(
        pa.table({"note": pa.DictionaryArray.from_arrays(zeros, ["a" * 5000])}),
        folder / "text.parquet",
        store_schema=False,
    )
    with pa.ipc.new_file(
        folder / "long.feather", long.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")
    ) as file:
        file.write_table(pa.concat_tables([long] * 40))
    (folder / "long.csv.gz").write_bytes(gzip.compress(b"lower\n" + b"0\n" * 20_000_000, 1))
    with zipfile.ZipFile(folder / "large.xlsx", "w") as book:
        book.writestr("[Content_Types].xml", "")
        book.infolist()[0].file_size = 10**9
    (folder / "sequence.rds").write_bytes(
        r_files.rds(r_files.compact("compact_intseq", r_files.doubles([2e9, 1, 1]), 13))
    )


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_what_is_too_large_is_refused_before_it_takes_memory(tmp_path):
    write_files(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "ARROW_DEFAULT_MEMORY_POOL": "system"}
    command = [sys.executable, "-c", CAPPED, *REFUSALS]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for message, expected in zip(done.stdout.splitlines(), REFUSALS.values(), strict=True):
        assert expected in message
