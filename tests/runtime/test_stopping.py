"""A stop is clean, whichever process dies first."""

import contextlib
import os
import signal
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

import raysearch
from tests.helpers.processes import (
    COMMAND,
    ROOT,
    assert_same_points,
    cluster_environment,
    descendants,
    is_alive,
    started,
    stored,
    wait_until,
)

SLOWLY = os.environ | {"PYTHONPATH": str(ROOT), "SLOW_MODEL_SECONDS": "0.1"}


def named(driver, word):
    found = []
    for child in descendants(driver):
        with contextlib.suppress(psutil.Error):
            found += [child] * (word in " ".join(child.cmdline()[:4]))
    return found


@pytest.mark.long
@pytest.mark.parametrize(
    ("once", "victims", "number"),
    [
        ("gcs_server", "gcs_server", signal.SIGKILL),
        ("runtime.relay", "runtime.relay", signal.SIGTERM),
        pytest.param("raylet/raylet", "", signal.SIGTERM, marks=pytest.mark.exhaustive),
        ("rows", "", signal.SIGTERM),
        pytest.param("rows", "", signal.SIGSTOP, marks=pytest.mark.exhaustive),
    ],
)
def test_sigterm_after_rays_own_processes_have_gone(job, tmp_path, once, victims, number):
    """`once` is when: once there are rows, or once that process of a starting Ray is there. No name means all."""
    out = tmp_path / "run"
    with started([*COMMAND, "run", job, "--out", out, "--address=local", "--workers", 1], env=SLOWLY) as driver:
        wait_until(lambda: stored(out) > 3 if once == "rows" else named(driver, once), once)
        children, rows = descendants(driver), stored(out)
        for victim in named(driver, victims):
            with contextlib.suppress(psutil.Error):
                victim.send_signal(number)
        if number != signal.SIGSTOP:
            wait_until(lambda: not is_alive(victim), "the process to end")
        os.killpg(driver.pid, signal.SIGTERM)
        assert driver.wait(200) == 75 and "Traceback" not in driver.output(), driver.output()
        assert not list(filter(is_alive, children))
    assert raysearch.load(out).state == "stopped" and stored(out) >= rows


@pytest.mark.parametrize(
    "victim",
    [
        pytest.param("gcs_server", marks=pytest.mark.long),
        *(pytest.param(own, marks=pytest.mark.exhaustive) for own in ("raylet/raylet", "runtime.relay")),
    ],
)
def test_the_loss_of_ray_alone_is_a_stop_and_blames_no_theta(job, tmp_path, victim):
    out = tmp_path / "run"
    with started([*COMMAND, "run", job, "--out", out, "--address=local", "--workers", 1], env=SLOWLY) as driver:
        wait_until(lambda: stored(out) > 3, "rows")
        children = descendants(driver)
        named(driver, victim)[0].kill()
        assert driver.wait(200) == 75 and "Stopped by the loss of Ray" in driver.output(), driver.output()
        assert not list(filter(is_alive, children))
    assert raysearch.load(out).failed.empty


OWN_SESSION = """
import sys, ray, raysearch
ray.init("local", num_cpus=1, include_dashboard=False, object_store_memory=10**8)
assert raysearch.run(sys.argv[1], sys.argv[2]).state == "finished"
assert ray.get(ray.remote(lambda: 1).remote(), timeout=120) == 1  # it needs the one CPU back
"""


@pytest.mark.exhaustive
def test_a_callers_own_session_is_used_and_stays_up(job, uninterrupted, tmp_path):
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as home:
        environment = cluster_environment(Path(home)) | {"PYTHONPATH": str(ROOT)}
        with started([sys.executable, "-c", OWN_SESSION, job, tmp_path / "run"], env=environment) as program:
            assert program.wait(300) == 0, program.output()
    assert_same_points(uninterrupted, tmp_path / "run")
