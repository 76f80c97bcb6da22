"""Stored work is used only while the model computes what it did, however the model has been edited."""

import importlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError
from raysearch.commands.context import Command
from raysearch.examples import COVARIATES, LINKS
from raysearch.problem import Problem
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.processes import ROOT, assert_same_points

MODEL = """
import numpy as np, raysearch
from pathlib import Path
{curve}

class Curve(raysearch.Model):
    outcomes, covariates = ["y"], ["x"]
    parameters = {{"slope": raysearch.Parameter()}}  # at the start, no curve makes a difference

    def predict(self, theta, x, u):
        value = theta["slope"] * bend(x[:, 0]) + u[:, 0]
        return raysearch.Interval(value - 0.1, value + 0.1)
"""
CURVES = {
    "a global": "POWER = {power}\ndef bend(x): return x ** POWER",
    "a ufunc": "bend = np.sqrt if {power} == 0.5 else np.log1p",
    "a helper in a package": "import curves.helper\ndef bend(x): return curves.helper.bend(x)",
    "an import inside a method": "def bend(x):\n    from late_curve import bend\n    return bend(x)",
    "a file that it reads": "def bend(x): return x ** float(Path('power.txt').read_text())",
    "a closure": "def curve(power): return lambda x: x ** power\nbend = curve({power})",
    "a kernel's constant": "import numba\n@numba.njit\ndef bend(x): return x ** {power}",
    "only where the slope is high": (
        "def bend(x):\n    import sys\n    slope = sys._getframe(1).f_locals['theta']['slope']\n"
        "    return x ** ({power} if slope > 2.05 else 0.5)"
    ),
}
X = np.repeat(np.linspace(0, 4, 10), 10)
DATA = pd.DataFrame({"x": X, "y": 2 * np.sqrt(X) + np.random.default_rng(1).standard_normal(100)})
CHANGED = "the model, or a function, file or library that it uses, has changed"


def job_with(curve, power=0.5, in_a_file=False, extra=""):
    """Writes the model's files into the working directory, as a user would edit them."""
    os.makedirs("curves", exist_ok=True)
    source = MODEL.format(curve=curve.format(power=power)) + extra
    files = {"power.txt": str(power), "curves/__init__.py": "", "curve.py": source}
    for name, text in (
        files | dict.fromkeys(("curves/helper.py", "late_curve.py"), f"bend = lambda x: x ** {power}")
    ).items():
        with open(name, "w") as file:
            file.write(text)
    for name in ("curves", "curves.helper", "late_curve"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    cell = {"__name__": "__main__"}
    if not in_a_file:
        exec(source, cell)
    return {"model": {"name": "curve.py:Curve"} if in_a_file else cell["Curve"](), "test": {"draws": 39}}


@pytest.fixture(autouse=True)
def _in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("RAYSEARCH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("RAY_ADDRESS")
    monkeypatch.setattr("raysearch.runtime.placement.is_at_hand", lambda: False)


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.long
@pytest.mark.parametrize("edit", CURVES)
@pytest.mark.parametrize("in_a_file", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_an_edit_that_changes_predictions_never_gets_a_stored_answer(tmp_path, edit, in_a_file):
    folder, power = tmp_path, 0.5 + 10 ** np.random.default_rng([in_a_file, *edit.encode()]).uniform(-4, -0.5)
    job = job_with(CURVES[edit], 0.5, in_a_file)
    raysearch.run(job, folder / "run", data=DATA, overrides=["estimate.in_run=false"], progress=False)
    before = raysearch.estimate(job, folder / "estimate", data=DATA, workers=1).intervals()
    stored = files_of(folder / "run")

    job = job_with(CURVES[edit], power, in_a_file)
    with pytest.raises(InputError, match=CHANGED):
        raysearch.run(job, folder / "run", data=DATA, overrides=["estimate.in_run=false"], progress=False)
    assert files_of(folder / "run") == stored
    after = raysearch.estimate(job, folder / "estimate", data=DATA, workers=1).intervals()
    pd.testing.assert_frame_equal(after, raysearch.estimate(job, data=DATA, workers=1).intervals(), check_exact=True)
    assert not after.equals(before)


@pytest.mark.long
@pytest.mark.parametrize("steps", [40, *(pytest.param(steps, marks=pytest.mark.exhaustive) for steps in (10, 80))])
def test_a_stopped_run_without_a_folder_starts_afresh_after_an_edit(monkeypatch, steps):
    curve, polls = CURVES["a global"], iter(range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr(Command, "stop_reason", property(lambda _: "a test" if next(polls) > steps else None))
        assert raysearch.run(job_with(curve), data=DATA, progress=False).state == "stopped"
    resumed, fresh = (raysearch.run(job_with(curve, 0.7), data=DATA, progress=False) for _ in range(2))
    pd.testing.assert_frame_equal(resumed.intervals(), fresh.intervals(), check_exact=True)


def test_an_edit_that_changes_nothing_resumes(tmp_path):
    run_here(job_with(CURVES["a global"], in_a_file=True), "whole", DATA, estimates=True)
    assert (
        run_here(job_with(CURVES["a global"], in_a_file=True), "cut", DATA, estimates=True, calls=30).state == "stopped"
    )
    job = job_with("def bend(x): return np.sqrt(x)", in_a_file=True, extra="# A comment\nUNUSED = 1")
    assert run_here(job, "cut", DATA, estimates=True).state == "finished"
    assert_same_points("whole", "cut")
    assert run_here(job, "cut", DATA, estimates=True).calls == []


@pytest.mark.long
def test_a_new_process_resumes_a_model_that_uses_a_library_with_state(tmp_path):
    script = MODEL.format(curve="from scipy.stats import norm\nbend = lambda x: np.sqrt(x) + norm.sf(x + 9)") + (
        "import pandas as pd\n"
        "region = raysearch.run({'model': Curve(), 'test': {'draws': 39}}, 'run', data=pd.read_csv('data.csv'))\n"
        "print(region.state, region.accepted.finished_at.max())"
    )
    DATA.to_csv("data.csv", index=False)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "RAY_TMPDIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert first == second and first.startswith(b"finished")


GAME = {"name": "entry", "common": ["size"]}
BRACKET = {"name": "bracket", "covariates": ["size"]}
CHOICE = {"name": "consideration", "attributes": ["price", "quality"]}
FORMS = {
    "a number of players": GAME | {"players": 3, "number": "firms", "rival_sign": "negative", "market_shock": "only"},
    "NumPy's players": GAME | {"players": np.int64(2), "market_shock": np.True_},
    "a tuple of players": GAME | {"players": ("A", "B"), "outlets": 2, "shock_law": "logistic"},
    "tables of players": GAME | {"players": {"A": {"entered": "a", "covariates": ["other"]}, "B": {"entered": "b"}}},
    "an array of cut points": BRACKET | {"cut_points": np.arange(-2, 3), "nonresponse": True},
    "columns of cut points": BRACKET | {"cut_points": [-5, "other"], "divide_by": "people"},
    "labels": BRACKET
    | {"cut_points": list(np.arange(1, 4)), "label": "answer", "log": True, "read_as": {"no": "1 to 2"}},
    "codes": BRACKET | {"bottom_code": -1, "top_code": "people"},
    "whole menus": CHOICE | {"kappa": "all", "shock_law": "extreme_value", "alternatives": pd.Index(["a", "b", "c"])},
    "one random coefficient": CHOICE | {"random": "price", "taste_shocks": True, "kappa": np.int32(2)},
    "several random coefficients": CHOICE
    | {"random": ["price", "quality"], "taste_shocks": True, "outside_option": True},
}


@pytest.mark.parametrize("name", [*FORMS, *(name for name in COVARIATES if name not in LINKS)])
def test_every_form_of_the_built_in_models_keys_resumes(name):
    rng = np.random.default_rng(0)
    if name in COVARIATES:
        job, data = example_job(name, test={"statistic": "moments", "draws": 19}), simulate(name, 60)
    else:
        job = {"model": FORMS[name], "test": {"draws": 19}}
        columns = {column: rng.standard_normal(60) for column in ("size", "other", "price", "quality")}
        covariates = pd.DataFrame(
            columns | {"people": 2, "individual": np.arange(60) // 3, "alternative": [*"abc"] * 20}
        )
        data = raysearch.simulate(job, data=covariates)
    first = run_here(job, "run", data, calls=5)
    assert 0 < sum(first.counts.values()) < sum(run_here(job, "run", data, calls=5).counts.values())


@pytest.mark.long
def test_a_quantity_that_has_changed_is_computed_again_and_one_that_has_not_is_kept():
    def upper(folder, function):
        region = run_here(job_with(CURVES["a global"]) | {"quantities": {"q": function}}, folder, DATA, estimates=True)
        return region.intervals().upper["q"] / region.intervals().upper["slope"], region

    factor = 2.0
    scaled = lambda theta: factor * theta["slope"]  # noqa: E731
    assert upper("run", scaled)[0] == pytest.approx(2, rel=0.01)
    assert upper("run", lambda theta: theta["slope"] + theta["slope"])[1].calls == []
    factor = 0.5
    ratio, region = upper("run", scaled)
    assert ratio == pytest.approx(0.5, rel=0.01)
    assert region.estimate.theta["slope"] == pytest.approx(2 * region.estimate.intervals().estimate["q"], rel=0.05)


@pytest.mark.long
def test_a_changed_guess_keeps_the_rows_and_plans_afresh():
    guess = "\n    def guess(self, blocks): return {{'slope': {}}}"
    first = run_here(job_with(CURVES["a global"], extra=guess.format(9.0)), "run", DATA, calls=25)
    job = job_with(CURVES["a global"], extra=guess.format(-3.0))
    resumed, fresh = run_here(job, "run", DATA), run_here(job, "fresh", DATA)
    assert resumed.manifest["first_stage"] > 0 and len(resumed.screens.merge(first.screens[["finished_at", "slope"]]))
    pd.testing.assert_frame_equal(resumed.projections(), fresh.projections(), atol=0.02)


@pytest.mark.exhaustive
def test_features_that_change_beside_transport_change_the_fit_and_keep_the_rows():
    features = "\n    def features(self, theta, x, y): return {{'{}': y[:, 0] ** {}}}"
    jobs = [job_with(CURVES["a global"], extra=features.format(*own)) for own in (("level", 1), ("cube", 3))]
    first, second = (
        run_here(job, "run", DATA, ["test.statistic=transport", "parameters.slope.start=2"]) for job in jobs
    )
    assert second.fit().index.str.startswith("cube").all() and len(second.accepted) >= len(first.accepted)


@pytest.mark.parametrize("method", ["test", "estimate"])
def test_a_study_refuses_an_edited_model(method):
    DATA.to_csv("data.csv", index=False)

    def study(power, replications):
        keys = {"data": {"path": "data.csv"}, "parameters": {"slope": {"start": 2}}}
        keys["study"] = {"replications": replications, "method": method, "truth": {"slope": [1.8]}}
        return raysearch.run_study(job_with(CURVES["a global"], power) | keys, "study", progress=False)

    first = study(0.5, 2).replications
    pd.testing.assert_frame_equal(study(0.5, 3).replications.head(2), first)
    with pytest.raises(InputError, match=CHANGED):
        study(0.7, 3)


@pytest.mark.long
def test_a_worker_whose_kernel_holds_another_constant_does_no_work():
    job = job_with("import numba\nPOWER = {power}\n@numba.njit\ndef bend(x): return x ** POWER")
    raysearch.test(job, data=DATA)
    job["model"].predict.__globals__["POWER"] = 0.7
    build = "import pickle, sys; pickle.load(sys.stdin.buffer).build()"
    worker = subprocess.run(
        [sys.executable, "-c", build],
        input=pickle.dumps(Problem(job, DATA).recipe()),
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
    )
    assert b"copy of Curve.predict gives other numbers" in worker.stderr
