import json
import signal
import subprocess
import sys

import pytest

import raysearch
from raysearch import cli
from raysearch.commands import checkup
from raysearch.examples.data import COVARIATES
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import write_slow_job
from tests.helpers.own_models import line_data, own_job
from tests.helpers.processes import ROOT


@pytest.fixture
def call(monkeypatch, capsys):
    def main(*arguments):
        monkeypatch.setattr(sys, "argv", ["raysearch", *map(str, arguments)])
        for attribute in ("handlers", "propagate", "level"):
            monkeypatch.setattr(log := cli.logging.getLogger("raysearch"), attribute, getattr(log, attribute))
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, *capsys.readouterr()

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield main
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("name", COVARIATES)
def test_each_example_checks_and_accepts_its_truth(call, tmp_path, name):
    assert call("init", name, tmp_path)[0] == 0
    code, out, _ = call("check", tmp_path / "job.toml")
    assert code == 0 and all(
        text in out for text in ("observations, by block", "At the start values", "of CPU", "GB of memory")
    )
    job = raysearch.job.reading.read_job(tmp_path / "job.toml")
    truth = {name: value for name, value in job.truth.items() if name not in (job.quantities or {})}
    code, out, _ = call(
        "test", tmp_path / "job.toml", "--json", *(f"--theta={key}={value}" for key, value in truth.items())
    )
    result = json.loads(out)
    assert (code, result["accepted"], result["critical_value"]) == (0, True, None)
    assert {"statistic", "p_value", "draws_used", "exceedances"} <= result.keys()
    assert "would be overwritten" in call("init", name, tmp_path)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["test", "absent.toml"], "Cannot read absent.toml"),
        (["test", "data.csv"], "not valid TOML"),
        (["test", "job.toml", "--theta", "c=1"], "names 'c'"),
        (["test", "job.toml", "--theta", "a=big"], "is not a number"),
        (["test", "job.toml", "--theta", "a=nan"], "finite value"),
        (["test", "job.toml", "--set", "data.path=absent.csv"], "There is no file"),
        (["run", "job.toml", "--time-limit", "soon"], "Write it like"),
        (["run", "job.toml", "--workers", "0"], "1 or more"),
        (["run", "job.toml", "--out", "data.csv"], "is a file"),
        (["run", "job.toml", "--out", "nowhere://a/b"], "Cannot open"),
        (["run", "job.toml", "--set", "parameters.a.fixed=0", "--set", "parameters.b.fixed=0"], "nothing to search"),
        (["show", "."], "There is no run"),
        (["init", "airlin"], "Did you mean 'airline'"),
    ],
)
def test_bad_input_exits_2_with_a_message(call, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(write_slow_job(tmp_path).parent)
    code, out, error = call(*arguments)
    assert (code, out) == (2, "") and message in error


def test_check_says_what_it_read_before_it_computes_and_leaves_a_long_test_unfinished(tmp_path, monkeypatch):
    monkeypatch.setattr(checkup, "_TEST_SECONDS", 0.0)
    problem, shown = Problem(write_slow_job(tmp_path, start=9.0), overrides=["test.draws=999"]), []
    found = checkup.check_problem(problem, lambda text: shown.append((text, "tester" in vars(problem))))
    ((text, had_computed),) = shown
    assert "40 observations" in text and not had_computed and repr(found).startswith(text)
    assert found.start is None and "too long for a check" in repr(found)


def test_a_test_of_some_parameters_says_what_the_others_were(call, tmp_path):
    job = write_slow_job(tmp_path)
    assert "Testing θ = {a: 0.25, b: " in call("test", job, "--theta=a=0.25")[2]
    printed = call("test", job, "--theta=a=0.25")[1]
    assert "held at their start values: b = 1." in printed and "no test of the named parameters alone" in printed
    document = json.loads(call("test", job, "--theta=a=0.25", "--json")[1])
    assert document["held_at_start"] == ["b"] and document["notes"][0] in printed
    assert raysearch.test(job).held_at_start == ("a", "b")
    for whole in (["--theta=b=1"], ["--set=parameters.b.fixed=1"], ["--set=parameters.a.same_as=b"]):
        assert "held at" not in call("test", job, "--theta=a=0.25", *whole)[1]
    assert "Testing" not in call("test", job, "--theta=a=0.25", "--theta=b=1")[2]


@pytest.mark.parametrize("statistic", ["moments", "transport", "both"])
def test_check_prices_the_ends_that_transport_sets_under_both(statistic):
    found = raysearch.check(own_job("Line", {"statistic": statistic}), data=line_data())
    assert ("for each end that it sets" in repr(found)) == bool(found.transport_end_seconds) == (statistic == "both")


def test_check_warns_of_little_power_unless_those_draws_are_too_slow(monkeypatch):
    problem = Problem(own_job("Line", {"statistic": "transport"}, slack=0.7), line_data(sigma=0.5))
    assert "little power" in repr(checkup.check_problem(problem))
    monkeypatch.setattr(checkup, "_TEST_SECONDS", 0.0)
    monkeypatch.setattr(problem.tester, "begin", lambda *_: pytest.fail("the test was begun"))
    assert checkup.check_problem(problem).start is None


def test_help_and_show_import_nothing_heavy(tmp_path):
    run_here(write_slow_job(tmp_path), tmp_path / "run", calls=9)
    for arguments, heavy in (
        (["--help"], ["numpy"]),
        (["show", tmp_path / "run", "--json"], ["numba", "scipy", "matplotlib"]),
    ):
        command = [sys.executable, "-X", "importtime", "-m", "raysearch", *arguments]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
        assert not {line.split("|")[-1].strip() for line in result.stderr.splitlines()} & {"ray", *heavy}
    assert json.loads(result.stdout)["state"] == "stopped"
