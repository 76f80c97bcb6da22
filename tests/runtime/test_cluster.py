"""Real clusters on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import raysearch
from raysearch.runtime.connection import find_cluster
from raysearch.runtime.environment import runtime_environment
from tests.helpers.processes import (
    ROOT,
    actors_of,
    assert_same_points,
    cluster_environment,
    command_line,
    free_port,
    started,
    stored,
    wait_until,
)


class Cluster:
    def __init__(self, stack):
        self.folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True))
        )
        self.environment, self.port, self.orders = cluster_environment(self.folder), free_port(), []
        (self.folder / "orders").touch()
        command = [sys.executable, Path(__file__).with_name("cluster_process.py"), self.folder, self.port, free_port()]
        self.process = stack.enter_context(started(command, env=self.environment, cwd=self.folder))
        self.order("add", "add")

    def order(self, *orders):
        self.orders += orders
        with (self.folder / "orders").open("a") as file:
            file.write(" ".join(orders) + " ")
        wait_until(lambda: (self.folder / f"obeyed-{len(self.orders)}").exists() or self.process.poll(), "the cluster")
        assert self.process.poll() is None, self.process.output()

    def job(self, verb, *arguments):
        command = ["ray", "job", verb, "--address", f"http://127.0.0.1:{self.port}", *map(str, arguments)]
        result = subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=200, check=False)
        return result.stdout + result.stderr

    def submit(self, name, project, out, *options, seconds=0.0):
        environment = runtime_environment(install=False)
        environment["env_vars"]["SLOW_MODEL_SECONDS"] = str(seconds)
        upload = ["--working-dir", project, "--runtime-env-json", json.dumps(environment)]
        return self.job(
            "submit",
            "--submission-id",
            name,
            *options,
            *upload,
            "--",
            "python",
            "-m",
            "raysearch",
            "run",
            "job.toml",
            "--out",
            out,
        )


@pytest.mark.long
def test_a_submitted_job_survives_all_that_a_cluster_does(job, uninterrupted, tmp_path):
    out = tmp_path / "run"

    def progress(rows=4):
        before = stored(out)
        wait_until(lambda: stored(out) >= before + rows, "new rows")

    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        refused = cluster.submit("relative", job.parent, "runs/a")
        assert "temporary copy" in refused and "exit code 2" in refused, refused

        cluster.submit("first", job.parent, out, "--no-wait", seconds=1.0)
        wait_until(lambda: len(actors_of(cluster.process)) == 2, "an actor on each node")
        progress()
        actors_of(cluster.process)[0].kill()
        progress()
        cluster.order("remove")
        progress()
        cluster.order("add")
        wait_until(lambda: len(actors_of(cluster.process)) == 2, "an actor on the new node")
        wait_until(lambda: raysearch.load(out).status.get("nodes") == 3, "a result from the new node")
        cluster.job("stop", "first")
        assert "To resume: raysearch run" in cluster.job("logs", "first")
        stopped = raysearch.load(out)
        assert (stopped.state, stopped.status["reason"], stopped.status["nodes"]) == ("stopped", "SIGTERM", 3)
        wait_until(lambda: not actors_of(cluster.process), "the actors to be let go")

        cluster.submit("second", job.parent, out, "--no-wait", seconds=0.3)
        progress()
    wait_until(lambda: raysearch.load(out).state == "interrupted", "the killed driver to let go of the folder")

    with contextlib.ExitStack() as stack:
        output = Cluster(stack).submit("third", job.parent, out, seconds=0.05)
    assert "Finished" in output and "succeeded" in output, output
    assert raysearch.load(out).status["nodes"] == 2
    assert_same_points(uninterrupted, out)


@pytest.mark.exhaustive
def test_a_local_ray_start_is_used_unless_its_token_is_anothers(job, uninterrupted, tmp_path):
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as home:
        environment, port = cluster_environment(Path(home)), free_port()
        ports = {"PORT": str(port), "DASHBOARD_PORT": str(free_port())}
        with started(
            ["bash", ROOT / "cluster" / "local.sh", "--num-cpus=2", "--dashboard-agent-listen-port=0"],
            env=environment | ports,
        ) as head:
            wait_until(lambda: "--block" in head.output() or head.poll(), "the head")
            result = command_line("run", job, "--out", tmp_path / "run", env=environment | {"PYTHONPATH": str(ROOT)})
            assert result.returncode == 0 and f"Using Ray at 127.0.0.1:{port}" in result.stderr, (
                result.stderr + head.output()
            )
            stranger = environment | {"PYTHONPATH": str(ROOT), "RAY_AUTH_TOKEN": "0" * 64}
            result = command_line("run", job, "--out", tmp_path / "private", env=stranger)
            assert result.returncode == 0 and "Using Ray on this machine" in result.stderr, result.stderr
    assert_same_points(uninterrupted, tmp_path / "run")
    assert_same_points(uninterrupted, tmp_path / "private")


def test_another_users_ray_start_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    (tmp_path / "ray").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as head:
        (tmp_path / "ray/ray_current_cluster").write_text(address := f"127.0.0.1:{head.getsockname()[1]}")
        assert find_cluster(None) == address
        monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
        assert find_cluster(None) is None


@pytest.mark.long
def test_a_cluster_that_does_not_answer_is_reported(job, tmp_path):
    result = command_line("run", job, "--out", tmp_path / "run", "--address", f"127.0.0.1:{free_port()}")
    assert result.returncode == 1 and "No Ray cluster answers" in result.stderr and "Traceback" not in result.stderr
