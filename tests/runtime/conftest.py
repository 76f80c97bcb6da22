import pytest

from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import write_slow_job


def write_small_job(folder):
    """Its time goes on the model's sleep, which leaves the cores to Ray."""
    return write_slow_job(folder, size=16, draws=19)


@pytest.fixture
def job(tmp_path):
    return write_small_job(tmp_path / "project")


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The folder of the same job, run without Ray."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    run_here(write_small_job(folder), folder / "run")
    return folder / "run"
