import pytest

from tests.fake_pool import run_here
from tests.jobs import write_slow_job


@pytest.fixture
def job(tmp_path):
    return write_slow_job(tmp_path / "project")


@pytest.fixture
def uninterrupted(job, tmp_path):
    """The folder of the same job, run without Ray."""
    run_here(job, tmp_path / "uninterrupted")
    return tmp_path / "uninterrupted"
