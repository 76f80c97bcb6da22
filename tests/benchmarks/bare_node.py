"""`make submit` to a node that has only Ray, which installs the dependencies from a folder of wheels."""

import os
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import raysearch
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import write_slow_job
from tests.helpers.processes import ROOT, assert_same_points, cluster_environment, free_port, started, wait_until

os.environ |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}

with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as name:
    folder, port = Path(name), free_port()
    node, wheels, job = folder / "node/bin", folder / "wheels", write_slow_job(folder / "study")
    subprocess.run([sys.executable, "-m", "venv", node.parent], check=True)
    subprocess.run(
        [node / "pip", "install", "-q", "--no-compile", f"ray[default]=={metadata.version('ray')}"], check=True
    )
    pins = subprocess.check_output([sys.executable, "-m", "raysearch", "runtime-env", "--requirements"], text=True)
    subprocess.run([sys.executable, "-m", "pip", "download", "-q", "-d", wheels, *pins.split()], check=True)
    assert subprocess.run([node / "python", "-c", "import numba"], capture_output=True).returncode

    client = cluster_environment(folder)
    on_node = client | {"PATH": f"{node}:{os.defpath}", "PORT": str(free_port()), "DASHBOARD_PORT": str(port)}
    with started(["bash", ROOT / "cluster/local.sh", "--num-cpus=2"], env=on_node, cwd=folder) as head:
        wait_until(lambda: "--block" in head.output() or head.poll(), "the head")
        settings = [f"JOB={job}", f"OUT={folder}/run", f"RAY_DASHBOARD=http://127.0.0.1:{port}"]
        subprocess.run(
            ["make", "submit", *settings, f"ENV_OPTIONS=--wheels {wheels}"], env=client, cwd=ROOT, check=True
        )
    assert raysearch.load(folder / "run").state == "finished"
    run_here(job, folder / "here")
    assert_same_points(folder / "here", folder / "run")
    print("The submitted run equals one made in this process.")
