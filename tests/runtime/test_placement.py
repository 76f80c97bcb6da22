"""One rule says where the work of every command runs."""

import threading

import pytest

import raysearch
from raysearch.runtime import placement
from tests.helpers.own_models import Line, line_data

JOB = {"model": Line(), "test": {"draws": 99}, "search": {"max_tests": 10}}
STUDY = {"model": {"name": "bracket"}, "test": {"draws": 19}, "study": {"n": [20], "replications": 3}}
COMMANDS = {
    "test": lambda out, **where: raysearch.test(JOB, data=line_data(100), **where),
    "p_value_of": lambda out, **where: raysearch.p_value_of(JOB | {"test": {}}, "a", data=line_data(100), **where),
    "estimate": lambda out, **where: raysearch.estimate(JOB, data=line_data(100), **where),
    "run": lambda out, **where: raysearch.run(JOB, data=line_data(100), **where),
    "study": lambda out, **where: raysearch.run_study(STUDY, out, **where),
}


class ReachedRay(Exception):
    pass


@pytest.fixture(autouse=True)
def all_work_is_long(monkeypatch):
    def connect(*arguments):
        raise ReachedRay

    monkeypatch.setattr(placement, "connect", connect)
    monkeypatch.setattr(placement, "usable_cpus", lambda: 2)
    monkeypatch.setattr(placement, "_WORTH_STARTING_RAY", 0.0)


@pytest.mark.long
@pytest.mark.parametrize("command", COMMANDS)
def test_one_worker_is_this_process_and_any_other_choice_reaches_ray(command, tmp_path):
    COMMANDS[command](tmp_path / "here", workers=1)
    for number, where in enumerate([{}, {"workers": 2}, {"address": "local", "workers": 1}]):
        with pytest.raises(ReachedRay):
            COMMANDS[command](tmp_path / str(number), **where)


def test_long_work_that_cannot_be_sent_goes_on_here(caplog):
    model = Line()
    model.lock = threading.Lock()
    assert raysearch.estimate({"model": model}, data=line_data(100)).state == "finished"
    assert "stays in this process" in caplog.text
