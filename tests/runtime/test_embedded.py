"""The command line on embedded Ray, as real processes."""

import json
import os
import re
import shutil
import signal
import subprocess

import pytest

import raysearch
from tests.helpers.processes import (
    COMMAND,
    ROOT,
    actors_of,
    assert_same_points,
    command_line,
    descendants,
    is_alive,
    points,
    started,
    stored,
    wait_until,
)

SLOWLY = os.environ | {"PYTHONPATH": str(ROOT), "SLOW_MODEL_SECONDS": "0.1"}


@pytest.mark.long
def test_kills_and_signals_lose_nothing_and_change_nothing(job, uninterrupted, tmp_path):
    out = tmp_path / "run"
    for workers, number in (
        (3, signal.SIGKILL),
        (2, signal.SIGINT),
        (1, signal.SIGKILL),
        (1, signal.SIGTERM),
        (2, signal.SIGKILL),
    ):
        before = stored(out)
        with started(
            [*COMMAND, "run", job, "--out", out, "--address=local", "--workers", workers], env=SLOWLY
        ) as driver:
            wait_until(lambda before=before: stored(out) > before + 5, "new rows")
            children, seen = descendants(driver), raysearch.load(out)
            assert seen.state == "running"
            # A terminal sends Ctrl-C to the whole group.
            os.killpg(driver.pid, number) if number == signal.SIGINT else driver.send_signal(number)
            driver.wait(60)
            if number != signal.SIGKILL:
                assert driver.returncode == 75 and "To resume: raysearch run" in driver.output(), driver.output()
            wait_until(lambda children=children: not any(map(is_alive, children)), "Ray's processes to end")
        assert raysearch.load(out).state == ("interrupted" if number == signal.SIGKILL else "stopped")
        assert stored(out) >= sum(seen.counts.values())
    with started([*COMMAND, "run", job, "--out", out, "--workers", 2], env=SLOWLY) as driver:
        wait_until(lambda before=stored(out): stored(out) > before, "new rows")  # noqa: B008
        actors_of(driver)[0].kill()
        assert driver.wait(200) == 0, driver.output()
    assert_same_points(uninterrupted, out)


@pytest.mark.long
def test_the_time_limit_stops_cleanly(job, tmp_path):
    result = command_line("run", job, "--out", tmp_path / "run", "--time-limit", "8s", "--workers", 1, env=SLOWLY)
    assert result.returncode == 75 and "Stopped by the time limit" in result.stdout


@pytest.mark.exhaustive
def test_a_theta_that_kills_every_worker_is_recorded_as_failed(job, tmp_path):
    settings = ["model.dies_below=-0.3", "search.rounds=1", "search.rays=3"]
    result = command_line(
        "run", job, "--out", tmp_path / "run", *(f"--set={setting}" for setting in settings), "--workers=2"
    )
    assert result.returncode == 0 and "evaluations failed" in result.stdout, result.stderr
    table = points(tmp_path / "run")
    assert set(table[table.a < -0.3].index.get_level_values("table")) == {"failed"}


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_embedded_ray_touches_only_loopback_and_leaves_the_home_alone(job, tmp_path):
    isolated = ["unshare", "--net", "--", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if subprocess.run([*isolated, "true"], capture_output=True, check=False).returncode:
        pytest.skip("Ray's defaults are left on here, which is safe only in a network namespace")
    (tmp_path / "home").mkdir()
    defaults = {name: value for name, value in SLOWLY.items() if not name.startswith("RAY_")}
    defaults |= {"HOME": str(tmp_path / "home"), "RAY_TMPDIR": str(tmp_path)}
    trace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect,bind,sendto", "-o", tmp_path / "trace"]
    with started(
        [
            *isolated,
            *trace,
            *COMMAND,
            "run",
            job,
            "--out",
            tmp_path / "run",
            "--set=search.rounds=1",
            "--address=local",
        ],
        env=defaults,
    ) as driver:
        assert driver.wait(250) == 0, driver.output()
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text()))
    assert "127.0.0.1" in addresses or "::ffff:127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert {path.name for path in (tmp_path / "home").rglob("*")} <= {".cache", "raysearch"}


@pytest.mark.exhaustive
def test_one_test_on_several_workers_gives_the_same_json(job):
    arguments = ["test", job, "--json", "--theta", "a=0.1", "--set=test.draws=9999", "--set=test.stopping=none"]
    alone, spread = (command_line(*arguments, "--workers", workers) for workers in (1, 2))
    assert "Using Ray" in spread.stderr and "Using Ray" not in alone.stderr
    assert json.loads(alone.stdout) | {"seconds": 0} == json.loads(spread.stdout) | {"seconds": 0}
