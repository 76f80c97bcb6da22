"""What can be tested of Windows elsewhere: work in the process, with Ray and all that only POSIX has hidden."""

import subprocess
import sys

import pytest

from tests.helpers.processes import ROOT

SCRIPT = """
import importlib, os, pkgutil, signal, subprocess, sys

# These choose their own ways on Windows.
import matplotlib.figure, multiprocessing.connection, numba, pandas, platformdirs, portalocker, psutil, pyarrow.fs

for module in ("ray", "fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[module] = None
for name in ("getuid", "getsid", "setsid", "killpg", "fork", "sched_getaffinity", "O_DIRECTORY"):
    delattr(os, name)
for name in ("SIGALRM", "SIGKILL", "SIGHUP", "setitimer", "getitimer", "alarm"):
    delattr(signal, name)
os.environ["RAYSEARCH_CACHE_DIR"] = sys.argv[1]

import raysearch
from raysearch.runtime import placement
from tests.helpers.own_models import line_data, own_job

for module in pkgutil.walk_packages(raysearch.__path__, "raysearch."):
    if not module.name.endswith(("__main__", "runtime.relay")):
        importlib.import_module(module.name)

placement._WORTH_STARTING_RAY = 0.0  # however long the work, it stays here
job, data = own_job("Line", {"statistic": "moments", "draws": 39}, {"max_tests": 60}), line_data(200)
assert raysearch.test(job, data=data).accepted
assert raysearch.estimate(job, data=data).state == "finished"
for _ in range(2):
    assert raysearch.run(job, sys.argv[1] + "/run", data=data).state == "finished"
try:
    raysearch.estimate(job, data=data, workers=2)
except raysearch.InputError as error:
    print(error)
"""


@pytest.mark.long
def test_work_in_the_process_needs_neither_ray_nor_posix(tmp_path):
    result = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Leave both out to work in this process" in result.stdout
