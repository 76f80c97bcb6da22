"""The files in cluster/."""

import json
import os
import signal
from importlib import resources

import jsonschema
import pytest
import yaml

from raysearch.runtime.environment import runtime_environment
from tests.processes import ROOT, started, wait_until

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


@pytest.mark.parametrize(("warned", "code"), [(True, 75), (False, 0), (False, 1)])
def test_the_slurm_script_requeues_only_a_run_that_its_time_limit_stopped(tmp_path, warned, code):
    """SLURM, Ray and raysearch are stand-ins here."""
    driver = (
        f"trap 'sleep 0.3; exit 75' TERM; touch {tmp_path}/began; while :; do sleep 0.1; done"
        if warned
        else f"exit {code}"
    )
    for name, body in {"ray": "", "srun": "", "scontrol": f'echo "$@" > {tmp_path}/asked', "raysearch": driver}.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    allocation = {"JOB_ID": "7", "CPUS_PER_TASK": "2", "MEM_PER_CPU": "1500", "JOB_NUM_NODES": "2"}
    environment = {f"SLURM_{key}": value for key, value in allocation.items()}
    environment |= {"SLURMD_NODENAME": "a", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    with started(["bash", CLUSTER / "slurm.sh", "job.toml", "out"], env=environment) as script:
        if warned:
            wait_until((tmp_path / "began").exists, "the driver")
            script.send_signal(signal.SIGUSR1)
        assert script.wait(30) == code, script.output()
    assert (tmp_path / "asked").exists() == warned
