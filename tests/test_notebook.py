"""What a notebook needs: models and functions that no file holds, runs without a folder, and runs without Ray."""

import pickle
import threading

import nbformat
import numpy as np
import polars
import pyarrow as pa
import pytest
from nbclient import NotebookClient

import raysearch
from raysearch import InputError
from raysearch.commands.context import Command
from raysearch.runtime import placement
from raysearch.support.locations import user_cache
from tests.helpers.fake_pool import FakePool, run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.own_models import Line, line_data, own_job
from tests.helpers.processes import ROOT, assert_same_points

SIX_LINES = """\
import numpy as np, pandas as pd, raysearch
class Rounded(raysearch.Model):
    outcomes, covariates, parameters = ["y"], ["x"], {"slope": raysearch.Parameter(1.0)}
    def predict(self, theta, x, u): return raysearch.Interval(*(theta["slope"] * x.T + u.T + [[-0.2], [0.2]]))
data = raysearch.simulate({"model": Rounded()}, {"slope": 2}, data=pd.DataFrame({"x": np.linspace(0, 3, 100)}))
raysearch.run({"model": Rounded(), "test": {"statistic": "moments", "draws": 99}}, data=data, progress=False, **WHERE)
"""
SOURCE = """\
import numpy as np, raysearch
SLACK, TABLE = 0.5, np.arange(3.0)
def helper(x): return x * TABLE[1]
class Mine(raysearch.Model):
    outcomes, covariates, parameters, words = ["y"], ["x"], {"b": raysearch.Parameter(1.0)}, {"one", "two", "three"}
    def __init__(self, power=1): super().__init__(); self.power = power
    def predict(self, theta, x, u):
        y = theta["b"] * helper(x[:, 0]) ** self.power + u[:, 0]
        return raysearch.Interval(y - SLACK, y + SLACK)
model = Mine()
"""
TEST = {"statistic": "moments", "draws": 39}
DATA = line_data()


def defined(source):
    cell = {"__name__": "__main__"}
    exec(source, cell)
    return cell["model"]


@pytest.fixture
def no_ray(monkeypatch):
    monkeypatch.setattr(placement, "is_at_hand", lambda: False)
    monkeypatch.setattr(placement, "connect", lambda *_: pytest.fail("Ray was started"))


@pytest.mark.long
def test_six_lines_in_a_kernel_give_the_same_table_in_the_process_and_on_ray(tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS")
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))  # so that it finds no Ray of anyone else's
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    cells = ["WHERE = {}", SIX_LINES, "WHERE = {'address': 'local', 'workers': 1}", SIX_LINES]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    here, on_ray = (cell.outputs[-1].data["text/html"].partition("<table")[2] for cell in notebook.cells[1::2])
    assert "slope" in here and "settled" in here and here == on_ray
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_an_instance_gives_the_rows_of_its_file_on_workers_and_in_the_process(tmp_path, no_ray):
    run_here(own_job("Line", TEST, slack=0.2), tmp_path / "file", DATA)
    region = raysearch.run({"model": Line(slack=0.2), "test": TEST}, data=DATA, progress=False)
    assert region.path == "(not saved)" and not list((user_cache() / "runs").iterdir())
    with pytest.raises(InputError, match="no folder"):
        region.report()
    assert region.save(tmp_path / "saved").intervals().equals(region.intervals())
    assert_same_points(tmp_path / "file", tmp_path / "saved")
    assert not run_here({"model": Line(slack=0.2), "test": TEST}, tmp_path / "saved", DATA).evaluations
    with pytest.raises(InputError, match="not empty"):
        region.save(tmp_path / "file")
    with pytest.raises(InputError, match="the model, or a function, file or library that it uses, has changed"):
        run_here({"model": Line(slack=0.3), "test": TEST}, tmp_path / "saved", DATA)


def test_long_work_moves_to_the_pool_with_the_same_rows(tmp_path, no_ray, monkeypatch):
    job, pools = own_job("Line", TEST) | {"estimate": {"in_run": False}}, []
    monkeypatch.setattr(placement, "_WORTH_STARTING_RAY", 1e-9)
    monkeypatch.setattr(placement, "usable_cpus", lambda: 2)
    monkeypatch.setattr(
        placement.Placement, "_open_pool", lambda _, load: pools.append(FakePool(load.recipe(), 2)) or pools[0]
    )
    region = raysearch.run(job, tmp_path / "moved", data=DATA, progress=False)
    assert pools[0].calls and sum(name == "begin_test" for _, name in pools[0].calls) < len(region.accepted) + len(
        region.rejected
    )
    run_here(job, tmp_path / "plain", DATA)
    assert_same_points(tmp_path / "moved", tmp_path / "plain")


def test_a_run_without_a_folder_resumes_by_the_same_call(no_ray, monkeypatch):
    job, calls = {"model": Line(), "test": TEST, "estimate": {"in_run": False}}, iter(range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr(Command, "stop_reason", property(lambda _: "a test" if next(calls) > 30 else None))
        stopped = raysearch.run(job, data=DATA, progress=False)
    finished = raysearch.run(job, data=DATA, progress=False)
    assert (stopped.state, finished.state) == ("stopped", "finished") and len(stopped.screens)
    assert finished.screens.finished_at[0] == stopped.screens.finished_at[0]


def test_a_function_is_a_quantity_and_every_command_takes_an_instance():
    job = {"model": defined(SOURCE), "test": TEST, "quantities": {"twice": lambda theta: 2 * theta["b"]}}
    table = raysearch.estimate(job, data=DATA).intervals()
    assert table.upper["twice"] == pytest.approx(2 * table.upper["b"], rel=0.02)
    assert raysearch.test(job, data=DATA).accepted and raysearch.check(job, data=DATA).quantities == {"twice": (2, 2)}


def test_what_cannot_be_sent_to_workers_is_named_and_still_works_here():
    model = Line(slack=0.5)
    model.lock = threading.Lock()
    assert raysearch.test({"model": model, "test": TEST}, data=DATA).accepted
    with pytest.raises(InputError, match="Line cannot be sent to workers"):
        raysearch.run({"model": model, "test": TEST}, data=DATA, workers=2, progress=False)


@pytest.mark.long
def test_every_result_can_be_pickled(tmp_path, no_ray):
    job = {"model": Line(), "test": {"draws": 99}, "quantities": {"twice": lambda theta: 2 * theta["b"]}}
    unsaved, estimate = raysearch.run(job, data=DATA, progress=False), raysearch.estimate(job, data=DATA)
    results = [unsaved, unsaved.save(tmp_path), estimate, raysearch.compare({"run": unsaved, "estimate": estimate})]
    results += [
        raysearch.test(job, data=DATA),
        raysearch.check(job, data=DATA),
        raysearch.p_value_of(job, "b", data=DATA),
    ]
    for result in results:
        shown = repr(result)
        assert repr(pickle.loads(pickle.dumps(result))) == shown
    assert pickle.loads(pickle.dumps(unsaved)).save(tmp_path / "copy").intervals().equals(unsaved.intervals())


def test_numpys_numbers_are_pythons():
    def estimated(number):
        job = {"model": {"name": "bracket", "cut_points": list(map(number, range(-4, 5)))}, "seed": number(3)}
        job["parameters"] = {"sigma": {"fixed": number(1)}}
        data = raysearch.simulate(job, {"constant": number(1)}, size=number(100), seed=number(2))
        return raysearch.estimate(job, data=data, workers=number(1), time_limit=number(100)).intervals()

    assert estimated(np.int32).equals(estimated(int))


@pytest.mark.parametrize("convert", [polars.from_pandas, pa.Table.from_pandas])
def test_any_frame_that_speaks_arrow_is_data(convert):
    job, data = example_job("carriers", test=TEST), simulate("carriers", 60).astype({"carrier": "category"})
    assert raysearch.test(job, data=convert(data)).statistic == raysearch.test(job, data=data).statistic
    assert raysearch.simulate(job, data=convert(data)).entered.equals(raysearch.simulate(job, data=data).entered)
