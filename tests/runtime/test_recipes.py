"""The files in cluster/."""

import json
import os
import re
import signal
import sys
from importlib import resources
from pathlib import Path

import jsonschema
import pytest
import yaml

from raysearch.runtime.environment import runtime_environment
from tests.helpers.processes import ROOT, started, wait_until

CLUSTER = ROOT / "cluster"


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads(resources.files("ray").joinpath("autoscaler/ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((CLUSTER / "aws.yaml").read_text()), schema)


def test_the_ray_job_keeps_tokens_on_and_has_a_valid_runtime_environment():
    from ray.runtime_env import RuntimeEnv

    spec = yaml.safe_load((CLUSTER / "kuberay.yaml").read_text())["spec"]
    assert spec["rayClusterSpec"]["authOptions"] == {"mode": "token"} and spec["rayClusterSpec"]["rayVersion"]
    assert RuntimeEnv(**yaml.safe_load(spec["runtimeEnvYAML"])).has_pip()


def test_every_dependency_but_ray_is_pinned_and_sent():
    pinned = [line for line in (CLUSTER / "requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert [line.split("==")[0] for line in pinned] == [line.split("==")[0] for line in runtime_environment()["pip"]]


def stand_ins(folder, head="exec sleep 60", driver="", **allocation):
    """The environment of a script, in which SLURM, Ray and raysearch are stand-ins."""
    start = f'echo "$@" > {folder}/head; python3 -m site --user-base > {folder}/user-base; {head}'
    ray = f'case "$1" in start) {start};; health-check) test -s {folder}/user-base;; esac'
    for name, body in {"ray": ray, "srun": "", "scontrol": f'echo "$@" > {folder}/asked', "raysearch": driver}.items():
        (folder / name).write_text(f"#!/bin/bash\n{body}\n")
        (folder / name).chmod(0o755)
    allocation = {"JOB_ID": "7", "JOB_NUM_NODES": "2"} | allocation
    path = f"{folder}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    settings = {"SLURMD_NODENAME": "a", "PATH": path, "HOME": str(folder)}
    return {f"SLURM_{key}": value for key, value in allocation.items()} | settings


SLURM = ["bash", CLUSTER / "slurm.sh", "job.toml", "out"]
UNTIL_STOPPED = "trap 'sleep 0.3; exit 75' TERM; touch ~/began; while :; do sleep 0.1; done"


@pytest.mark.long
@pytest.mark.parametrize(
    ("warned", "code", "allocation", "resources"),
    [
        (True, 75, {"CPUS_PER_TASK": "2", "MEM_PER_CPU": "1500"}, {"--num-cpus=2", "--memory=2700000000"}),
        (False, 0, {"CPUS_PER_TASK": "2", "MEM_PER_NODE": "1000"}, {"--num-cpus=2", "--memory=900000000"}),
        (False, 1, {"CPUS_ON_NODE": "4"}, {"--num-cpus=4"}),
    ],
)
def test_the_slurm_script_requeues_only_a_run_that_its_time_limit_stopped(
    tmp_path, warned, code, allocation, resources
):
    environment = stand_ins(tmp_path, driver=UNTIL_STOPPED if warned else f"exit {code}", **allocation)
    with started(SLURM, env=environment) as script:
        if warned:
            wait_until((tmp_path / "began").exists, "the driver")
            script.send_signal(signal.SIGUSR1)
        assert script.wait(30) == code, script.output()
    assert (tmp_path / "asked").exists() == warned
    assert set(re.findall(r"--(?:num-cpus|memory)=\d+", (tmp_path / "head").read_text())) == resources


@pytest.mark.long
@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("rm $(dirname $0)/user-base", "did not start"),
        ("until test -e $(dirname $0)/began; do sleep 0.1; done", "died"),
    ],
)
def test_the_slurm_script_ends_with_its_head(tmp_path, head, message):
    with started(SLURM, env=stand_ins(tmp_path, head, UNTIL_STOPPED)) as script:
        assert script.wait(30) == 1 and message in script.output(), script.output()
    assert not (tmp_path / "asked").exists()


@pytest.mark.parametrize("command", [SLURM, ["bash", CLUSTER / "local.sh"]], ids=["slurm", "local"])
def test_the_scripts_keep_what_pip_installed_for_the_user(tmp_path, command):
    with started(command, env=stand_ins(tmp_path)):
        wait_until(lambda: (tmp_path / "user-base").exists() and (tmp_path / "user-base").read_text(), "the head")
    assert (tmp_path / "user-base").read_text().startswith(str(tmp_path))
