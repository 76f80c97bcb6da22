"""The faults of shared machines, with real processes."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

import raysearch
from raysearch import InputError, ModelError
from raysearch.runtime import embedded, machine
from raysearch.store import lock
from raysearch.store.folder import open_folder
from tests.helpers.fake_pool import run_here
from tests.helpers.processes import (
    COMMAND,
    ROOT,
    actors_of,
    assert_same_points,
    command_line,
    points,
    started,
    stored,
    wait_until,
)

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def python(code, *arguments, **options):
    options.setdefault("env", ENVIRONMENT)
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("variables", "files", "workers"),
    [
        ({}, {}, 16),
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "8"}, {}, 3),
        ({"NSLOTS": "2", "NCPUS": "many"}, {}, 2),
        ({"SLURM_MEM_PER_NODE": "5000"}, {}, 4),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "8"}, {}, 3),
        ({"SLURM_MEM_PER_NODE": "0"}, {"job/step/cpu.max": "max 100000", "job/memory.max": "max"}, 16),
        ({}, {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 2),
        ({}, {"cpu,cpuacct/old/cpu.cfs_quota_us": "50000", "cpu,cpuacct/old/cpu.cfs_period_us": "100000"}, 1),
        ({}, {"job/memory.max": "6000000000"}, 5),
        ({}, {"memory/memory.limit_in_bytes": "100"}, 1),
    ],
)
def test_workers_fit_every_limit(tmp_path, monkeypatch, variables, files, workers):
    for name, text in (files | {"own": "0::/job/step\n3:cpu,cpuacct:/old\n4:memory:/old"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    memory = psutil.virtual_memory()._replace(total=10**11)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert embedded.workers_that_fit(10**9) == workers


USES_FILES = """
from pathlib import Path
from slow_model import Slow

class Reader(Slow):
    def __init__(self, **options):
        super().__init__(**options)
        self.shift = float((Path(__file__).parent / "tables" / f"shift_{1997}.txt").read_text())

    def predict(self, theta, x, u):
        from later import ZERO
        return super().predict(theta, x, u + self.shift + ZERO + float(Path("zero.txt").read_text()))
"""


@pytest.fixture
def reading_job(job):
    (job.parent / "tables").mkdir()
    files = {"reader.py": USES_FILES, "later.py": "ZERO = 0.0", "zero.txt": "0", "tables/shift_1997.txt": "0"}
    for name, text in files.items():
        (job.parent / name).write_text(text)
    job.write_text(job.read_text().replace("slow_model.py:Slow", "reader.py:Reader"))
    return job


@pytest.mark.exhaustive
@pytest.mark.skipif(not shutil.which("taskset"), reason="it needs taskset")
def test_a_model_with_files_runs_on_the_one_cpu_allowed_and_leaves_nothing(uninterrupted, reading_job, tmp_path):
    scratch, most = tmp_path / "scratch", 0
    scratch.mkdir()
    cache = os.environ.get("NUMBA_CACHE_DIR", tempfile.gettempdir())
    command = ["taskset", "-c", min(os.sched_getaffinity(0)), *COMMAND, "run", "job.toml", "--out", tmp_path / "run"]
    environment = ENVIRONMENT | {"TMPDIR": str(scratch), "NUMBA_CACHE_DIR": cache}
    with started(command, cwd=reading_job.parent, env=environment) as driver:
        while driver.poll() is None:
            most = max(most, len(actors_of(driver)))
            time.sleep(0.3)
        assert driver.returncode == 0, driver.output()
    assert most == 1
    assert_same_points(uninterrupted, tmp_path / "run")
    wait_until(lambda: not list(scratch.glob("raysearch-*")), "the temporary folders to go", 20)


@pytest.mark.long
def test_a_worker_on_another_machine_gets_the_files_that_a_model_names(reading_job, tmp_path):
    send = "import pickle; from raysearch.problem import Problem; p = Problem('job.toml'); "
    send += "pickle.dump(p.recipe(), open('../sent', 'wb')); print(p.tester.transport_at(p.theta()).statistic)"
    expected = python(send, cwd=reading_job.parent, check=True).stdout
    shutil.rmtree(reading_job.parent)
    receive = "import pickle; r = pickle.load(open('sent', 'rb')); "
    receive += "print(r.build().transport_at(r.recipe.start).statistic)"
    assert python(receive, cwd=tmp_path, check=True).stdout == expected


def test_check_names_a_file_that_workers_would_lack(reading_job, monkeypatch):
    monkeypatch.chdir(reading_job.parent)
    hidden = USES_FILES.replace('f"shift_{1997}.txt"', '".".join(["shift_1997", "txt"])')
    Path("reader.py").write_text(hidden)
    with pytest.raises(InputError, match=r"(?s)files that workers are sent.*shift_1997\.txt.*FILES ="):
        raysearch.check("job.toml")
    Path("reader.py").write_text(hidden + 'FILES = ["tables/*.txt"]')
    assert raysearch.check("job.toml").start.accepted


def test_a_changed_file_beside_the_model_is_another_job(reading_job, tmp_path, monkeypatch):
    monkeypatch.chdir(reading_job.parent)
    run_here("job.toml", tmp_path / "run", calls=9)
    Path("zero.txt").write_text("1")
    with pytest.raises(InputError, match="the model, or a function, file or library that it uses, has changed"):
        run_here("job.toml", tmp_path / "run")


@pytest.mark.exhaustive
def test_a_theta_at_which_the_model_hangs_is_named_and_fails(job, tmp_path):
    settings = ["model.hangs_below=-0.3", "search.rounds=1", "search.rays=3", "search.give_up_after=8s"]
    raysearch.test(job)  # so that no worker has to compile within the limit
    result = command_line("run", job, "--out", tmp_path / "run", *(f"--set={setting}" for setting in settings))
    assert result.returncode == 0 and re.search(r"θ = {a: -.*} has had no answer", result.stderr), result.stderr
    table = points(tmp_path / "run")
    assert set(table[table.a < -0.3].index.get_level_values("table")) == {"failed"}
    assert "no answer within 8 s" in raysearch.load(tmp_path / "run").failed.error[0]


def test_a_model_that_hangs_at_the_start_is_given_up_on(job):
    with pytest.raises(ModelError, match=r"At θ = {a: 0.0, b: 1.0}: There was no answer within 0.2 s"):
        raysearch.check(job, overrides=["model.hangs_below=1", "search.give_up_after=0.2"])


KERNEL = """
import sys
from raysearch.support.compiled import kernel

@kernel()
def twice(value):
    return 2 * value

if __name__ == "__main__":
    print([twice(eval(value)) for value in sys.argv[1:]], sum(twice.stats.cache_hits.values()))
"""


@pytest.mark.exhaustive
def test_the_kernel_cache_survives_damage_and_writers_that_race(tmp_path):
    (tmp_path / "twice.py").write_text(KERNEL)

    def start(*values):
        environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, tmp_path / "twice.py", *values], env=environment, stdout=subprocess.PIPE
        )

    assert [run.communicate()[0] for run in [start("1"), start("1.5")]] == [b"[2] 0\n", b"[3.0] 0\n"]
    first, second = tmp_path.glob("raysearch-kernels-*/*/*")
    second.write_bytes(first.read_bytes())  # the other's code under this one's name
    first.write_bytes(first.read_bytes()[:100])
    assert [start("1", "1.5").communicate()[0] for _ in range(2)] == [b"[2, 3.0] 0\n", b"[2, 3.0] 2\n"]


# Loaded into every process. In the first so many relays, Ray's own processes start, and then it gives up as it does on
# a loaded machine.
TIMES_OUT = """
import sys
from pathlib import Path

if "raysearch.runtime.relay" in sys.orig_argv and (left := list(Path(__file__).parent.glob("failure-*"))):
    from ray._private import services

    def late(*arguments):
        raise Exception("The current node timed out during startup.")

    left[0].unlink()
    services.get_node = late
"""


def run_with_late_starts(count, job, folder):
    (folder / "sitecustomize.py").write_text(TIMES_OUT)
    for number in range(count):
        (folder / f"failure-{number}").touch()
    environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{folder}"}
    return command_line("run", job, "--out", folder / "run", env=environment)


@pytest.mark.exhaustive
def test_a_start_that_times_out_is_tried_again_and_at_last_leaves_its_logs(job, uninterrupted, tmp_path):
    result = run_with_late_starts(3, job, tmp_path)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    folder = re.search(r"did not start in 3 attempts: The current node.*\nIts logs are under (\S+)\. ", result.stderr)[
        1
    ]
    assert list(Path(folder).glob("session_*/logs/gcs_server.out"))
    shutil.rmtree(folder)
    result = run_with_late_starts(1, job, tmp_path)
    assert result.returncode == 0 and "tried again" in result.stderr, result.stderr
    assert_same_points(uninterrupted, tmp_path / "run")


SPIKE = """
import sys, time, psutil
held = []
while True:
    while psutil.virtual_memory().percent < 100 * float(sys.argv[1]) + 4:
        held.append(b"1" * 10**8)
    print("full", flush=True)
    time.sleep(0.5)
"""


@pytest.mark.exhaustive
def test_another_process_that_takes_the_memory_for_a_while_changes_nothing(job, uninterrupted, tmp_path):
    """Ray's threshold is lowered to a little above what is in use, so that the machine itself is never short."""
    memory, out = psutil.virtual_memory(), tmp_path / "run"
    if memory.available < 12e9 or machine.usable_memory() < memory.total:
        pytest.skip("it needs 12 GB free, and no control group's limit")
    threshold = 1 - (memory.available - 3e9) / memory.total
    environment = ENVIRONMENT | {"RAY_memory_usage_threshold": f"{threshold:.3f}", "SLOW_MODEL_SECONDS": "0.1"}
    with started([*COMMAND, "run", job, "--out", out], env=environment) as driver:
        wait_until(lambda: stored(out) > 5, "new rows")
        driver.send_signal(signal.SIGSTOP)  # or it may finish while the memory fills
        with started([sys.executable, "-c", SPIKE, threshold]) as spike:
            wait_until(spike.output, "the memory to fill")
            driver.send_signal(signal.SIGCONT)
            wait_until(lambda: "short of memory" in driver.output(), "Ray to stop a worker", 90)
            with contextlib.suppress(subprocess.TimeoutExpired):
                driver.wait(15)
        assert driver.wait(300) == 0 and "Lost a worker" not in driver.output(), driver.output()
    assert_same_points(uninterrupted, out)


# A node whose flock reaches no other, on a network filesystem.
OTHER_NODE = """
import fcntl, socket, sys, time
from raysearch.store import lock
from raysearch.store.folder import open_folder

fcntl.flock, socket.gethostname, lock._ONE_MACHINES, lock.LEASE_SECONDS = lambda *_: None, lambda: "other", (), 2.0
lock.acquire(open_folder(sys.argv[1], writing=True))
print("held", flush=True)
time.sleep(600)
"""


@pytest.mark.exhaustive
def test_a_driver_on_another_node_is_seen_where_flock_is_local(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    folder = open_folder(tmp_path, writing=True)
    with started([sys.executable, "-c", OTHER_NODE, tmp_path]) as other:
        wait_until(lambda: "held" in other.output(), "the other node")
        with pytest.raises(InputError, match="Another driver is running"):
            lock.acquire(folder)
    lock.acquire(folder).release()
    assert not lock.is_held(folder)
