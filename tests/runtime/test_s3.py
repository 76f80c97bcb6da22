"""Data and run folder on a moto server."""

import os
import signal
import socket
import sys
import time

import pandas as pd
import pyarrow.fs
import pytest

import raysearch
from raysearch import InputError, StoreError
from raysearch.store import lock
from raysearch.store.folder import open_folder
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import COMMAND, ROOT, assert_same_points, command_line, free_port, started, wait_until

SECRET = "veryverysecret"


class Server:
    def __init__(self, port):
        self.port = port
        self.options = f"?scheme=http&endpoint_override=127.0.0.1:{port}&region=us-east-1"

    def uri(self, path):
        return f"s3://key:{SECRET}@bucket/{path}{self.options}"


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


# SIGUSR1 closes the server's port for some seconds, and keeps its objects.
MOTO = """
import signal, sys, time
from moto.server import ThreadedMotoServer
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
while True:
    server = ThreadedMotoServer("127.0.0.1", int(sys.argv[1]))
    server.start()
    signal.sigwait([signal.SIGUSR1])
    server.stop()
    time.sleep(12)
"""


@pytest.fixture(scope="module")
def s3():
    server = Server(free_port())
    with started([sys.executable, "-c", MOTO, server.port]) as server.process:
        wait_until(lambda: listens(server.port), "moto")
        pyarrow.fs.FileSystem.from_uri(server.uri("") + "&allow_bucket_creation=true")[0].create_dir("bucket")
        yield server


@pytest.mark.exhaustive
def test_a_run_on_s3_is_killed_resumed_and_outlasts_the_server(s3, job, uninterrupted):
    open_folder(s3.uri("inputs")).write("data.csv", (job.parent / "data.csv").read_bytes())
    (job.parent / "data.csv").unlink()
    out, folder = s3.uri("run"), open_folder(s3.uri("run"))
    command = [*COMMAND, "run", job, "--out", out, "--set", f"data.path={s3.uri('inputs/data.csv')}"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "SLOW_MODEL_SECONDS": "0.1"}

    def rows():
        time.sleep(0.5)
        return sum(raysearch.load(out).counts.values()) if folder.read("manifest.json") else 0

    with started(command, env=environment) as driver:
        wait_until(lambda: rows() > 10, "rows")
        second = command_line(*command[3:])
        assert second.returncode == 2 and "Another driver" in second.stderr
    before = rows()
    with started(command, env=environment) as driver:
        wait_until(lambda: rows() > before, "new rows")
        s3.process.send_signal(signal.SIGUSR1)
        assert driver.wait(250) == 0, driver.output()
        assert "trying again" in driver.output() and SECRET not in driver.output() + second.stderr
    assert_same_points(uninterrupted, out)
    filesystem, path = pyarrow.fs.FileSystem.from_uri(out)
    assert (
        len(pd.read_parquet(f"{path}/accepted", filesystem=filesystem))
        == raysearch.load(uninterrupted).counts["accepted"]
    )
    shown = command_line("show", out, "--json").stdout.encode()
    assert b"finished" in shown and SECRET.encode() not in shown + folder.read("manifest.json") + folder.read(
        "status.json"
    )


@pytest.mark.long
def test_a_run_on_s3_stops_and_resumes_with_the_rows_of_one_on_a_disk(s3, tmp_path):
    job, data, out = own_job("Line", search={"max_tests": 80}), line_data(), s3.uri("quick")
    assert run_here(job, out, data, calls=30).state == "stopped"
    resumed, whole = run_here(job, out, data), run_here(job, tmp_path, data)
    assert resumed.state == "finished" and resumed.evaluations < whole.evaluations
    assert_same_points(tmp_path, out)
    assert SECRET.encode() not in open_folder(out).read("manifest.json") and SECRET not in repr(resumed)


@pytest.mark.long
def test_a_driver_whose_lease_was_taken_stops_writing(s3, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    folder = open_folder(s3.uri("lease"))
    first = lock.acquire(folder)
    with pytest.raises(InputError, match="Another driver"):
        lock.acquire(open_folder(s3.uri("lease")))
    first._released.set()  # as if its machine were suspended
    second = lock.acquire(open_folder(s3.uri("lease")))
    with pytest.raises(StoreError, match="taken over"):
        first.check()
    first.release()
    assert lock.is_held(folder)
    second.release()
    assert not lock.is_held(folder)
