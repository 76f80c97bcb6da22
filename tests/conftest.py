import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from platformdirs import user_cache_path

# Set before anything imports Ray or NumPy: no test may contact anything but loopback, or join a Ray it did not start.
os.environ |= {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ADDRESS": "local",
    "AWS_EC2_METADATA_DISABLED": "true",
    "OPENBLAS_NUM_THREADS": "1",
}

# Each test has a cache of its own, but all share their compiled kernels.
os.environ.setdefault("NUMBA_CACHE_DIR", str(user_cache_path("raysearch")))

# A shell ignores Ctrl-C for what it runs in the background, and the tests send that signal.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """Work that has no folder is kept there."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
