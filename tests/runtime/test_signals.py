"""A stop never looks like an end."""

import os
import signal
import subprocess
import sys

import pytest

import raysearch
from raysearch.commands.context import RAY_IS_LOST, Command
from tests.helpers.fake_pool import run_here
from tests.helpers.own_models import Line, line_data, own_job
from tests.helpers.processes import ROOT

SCRIPT = """
import itertools, os, signal, sys, raysearch
from tests.helpers.own_models import Line, line_data

class Stopping(Line):
    def predict(self, theta, x, u):
        if next(calls) == 700:
            os.kill(os.getpid(), int(sys.argv[1]))
        return super().predict(theta, x, u)

calls = itertools.count()
raysearch.run({"model": Stopping(), "estimate": {"in_run": False}}, "run", data=line_data(100), progress=False)
print("The script went on.")
"""


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stores_the_work_and_then_ends_the_script(tmp_path, number):
    environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
    environment |= {"PYTHONPATH": str(ROOT), "RAY_TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT, str(int(number))]
    script = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (script.returncode, script.stdout) == (-number, "") and "unfinished" in script.stderr
    region = raysearch.load(tmp_path / "run")
    assert region.state == "stopped" and sum(region.counts.values())


AS_IT_EXITS = """
import atexit, os, signal
from raysearch.cli import main

for number in (signal.SIGTERM, signal.SIGINT):
    atexit.register(os.kill, os.getpid(), number)
main()
"""


def test_a_signal_that_comes_as_a_command_exits_leaves_its_code_alone(job):
    command = [sys.executable, "-c", AS_IT_EXITS, "run", job, "--workers=1", "--time-limit=0.001s"]
    script = subprocess.run(command, cwd=job.parent, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True)
    assert script.returncode == 75 and b"KeyboardInterrupt" not in script.stderr


class Signalling(Line):
    def predict(self, theta, x, u):
        os.kill(os.getpid(), signal.SIGTERM)
        return super().predict(theta, x, u)


@pytest.mark.parametrize("ignores", [True, False])
def test_the_programs_own_handler_decides_what_a_signal_does(ignores):
    handled = []
    earlier = signal.signal(signal.SIGTERM, signal.SIG_IGN if ignores else lambda number, _: handled.append(number))
    try:
        estimate = raysearch.estimate({"model": Signalling()}, data=line_data(100), workers=1)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert (estimate.state, handled) == (("finished", []) if ignores else ("stopped", [signal.SIGTERM]))


def test_the_loss_of_ray_is_an_error_once_the_work_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(Command, "stop_reason", RAY_IS_LOST)
    with pytest.raises(raysearch.ClusterError, match="Ray was lost"):
        raysearch.run({"model": Line()}, tmp_path, data=line_data(100), progress=False)
    assert raysearch.load(tmp_path).state == "stopped"


def texts_of(figure):
    from matplotlib.text import Text

    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.long
def test_an_unfinished_table_says_so_in_every_form(tmp_path):
    job, data = own_job("Line", {"statistic": "moments"}), line_data(100)
    whole = run_here(job, tmp_path / "whole", data, estimates=True)
    region = run_here(job, tmp_path / "cut", data, estimates=True, calls=len(whole.calls) - 5)
    estimate = raysearch.estimate(job, data=data, time_limit=1e-9)
    assert region.has_intervals and "state" not in whole.intervals()
    for result in (region, estimate):
        comparison = raysearch.compare({"first": result})
        forms = [result.intervals().columns, repr(result), result._repr_html_(), result.to_latex()]
        forms += [comparison.to_frame().to_string(), comparison.to_latex(), comparison.to_html()]
        assert "state" in forms[0] and "state" in comparison.intervals()["first"]
        assert all("unfinished" in form for form in forms[1:])
    forms = [table.to_csv() for table in (region.intervals(), region.projections(), region.endpoints())]
    forms += [texts_of(plot()) for plot in (region.plot_intervals, region.plot_corner, region.plot_endpoints)]
    forms += [open(path).read() for path in region.report()]  # noqa: SIM115
    assert all("unfinished" in form for form in forms)
