import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from raysearch.commands.estimating import description
from raysearch.problem import Problem
from raysearch.search.plans import start_schedule
from raysearch.search.schedule import Answer
from raysearch.search.start import Outset
from raysearch.store.folder import open_folder
from raysearch.store.journal import StoredJournal
from raysearch.store.schema import run_schemas
from raysearch.store.writer import Writer
from tests.benchmarks import workload
from tests.helpers.processes import ROOT

TESTS = 500_000
RESUME = """
import sys, time
began = time.perf_counter()
from pathlib import Path
from raysearch.commands import recheck
from raysearch.commands.driver import run_search
from raysearch.problem import Problem
from raysearch.commands.context import Command
from raysearch.runtime.placement import Placement
from raysearch.store.folder import open_folder
from tests.benchmarks import resuming

def measured(*arguments, open_pool=Placement._open_pool):
    open_pool(*arguments)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    print(f"Replayed and on Ray after {time.perf_counter() - began:.1f} s; the driver peaks at {peak:.2f} GB.")
    sys.exit()

Placement._open_pool = measured
changes = recheck._changes
recheck._changes = lambda *arguments: iter(list(changes(*arguments))[:0])  # it is timed, though the rows are made up
with Command("local", 1) as command:
    run_search(Problem(resuming.job(2 * resuming.TESTS), resuming.data()), open_folder(sys.argv[1]), command)
"""


def job(tests):
    search = {"method": "paper", "rounds": 10**3, "max_tests": tests}
    return workload.job() | {"search": search, "estimate": {"in_run": False}}


def data():
    return workload.simulated_panel([(6, 50)])


def fill(folder, tests):
    """The real search and store, with a ball in place of the test."""
    task = Problem(job(tests), data())
    space, now = task.space, datetime.now(UTC)
    with Writer(open_folder(folder), "run", description(task), run_schemas(list(space.values))) as writer:
        outset = Outset(space, [space.start], ["transport"])
        schedule = start_schedule(outset, [], task.job.search, StoredJournal(writer, space.names))
        while schedule.ending is None:
            while request := schedule.take():
                distance = float(np.linalg.norm(request.point - space.start))
                place = schedule.answer(request, Answer(distance < 0.3))
                numbers = dict.fromkeys(("statistic", "p_value", "seconds"), distance) | {
                    "accepted": distance < 0.3,
                    "decided_by": "transport",
                    "draws_used": 1,
                    "margin_of": "transport",
                    "finished_at": now,
                }
                writer.tables["accepted" if distance < 0.3 else "rejected"].append(
                    space.theta(request.point) | place | numbers
                )
            writer.flush()
            schedule.advance()


def resume():
    """A folder of 500,000 tests of 20 parameters."""
    with tempfile.TemporaryDirectory() as folder:
        fill(folder, TESTS)
        began = time.perf_counter()
        rows = sum(len(pd.read_parquet(Path(folder, table))) for table in ("accepted", "rejected"))
        seconds, files = time.perf_counter() - began, len(list(Path(folder).rglob("*.parquet")))
        print(f"{rows:,} rows in {files} files; pandas reads them in {seconds:.1f} s.", flush=True)
        subprocess.run([sys.executable, "-c", RESUME, folder], cwd=ROOT, check=True)
