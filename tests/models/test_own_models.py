import dataclasses
import pickle
import shutil
import textwrap

import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch import InputError, ModelError
from raysearch.problem import Problem

X, NOISE = np.random.default_rng(0).standard_normal((2, 60))
DATA = pd.DataFrame({"x": X, "y": X + NOISE, "g": X > 0})


@pytest.fixture(params=["moments", "transport"])
def job(tmp_path, request):
    def write(predict, more="", **sections):
        body = f'outcomes, covariates = ["y"], ["x"]\nparameters = {{"b": Parameter(1.0)}}\n{more}\n'
        body += f'def predict(self, theta, x, u):\n    mean = theta["b"] * x[:, 0] + u[:, 0]\n    return {predict}\n'
        imports = "import numpy as np\nfrom raysearch import Discrete, Finite, Interval, Model, Parameter\n"
        (tmp_path / "mine.py").write_text(f"{imports}class Mine(Model):\n{textwrap.indent(body, '    ')}")
        test = {"statistic": request.param, "draws": 39}
        return {"model": {"name": f"{tmp_path}/mine.py:Mine"}, "test": test | sections}

    return write


@pytest.mark.parametrize(
    "predict",
    [
        "Interval(mean - 0.1, mean + 0.1)",
        "Finite(mean[:, None])",
        "Finite(np.c_[mean, mean + 1], np.c_[mean < 99, mean > 1.5])",
    ],
)
def test_each_kind_of_prediction_works(job, predict):
    assert raysearch.test(job(predict), data=DATA).accepted
    assert not raysearch.test(job(predict), {"b": -2.0}, data=DATA).accepted


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        ("mean", "returned ndarray. Return Interval"),
        ("Interval(mean + u, mean + u)", r"101 rows of 101 outcomes, where 101 rows of 1 .* u\[:, 0\]"),
        ("Interval(mean[1:], mean[1:])", "100 rows of 1 outcomes"),
        ("Interval(mean, mean[1:])", "bounds of shapes"),
        ("Finite(mean)", r"Give \(rows, candidates\)"),
        ("Interval(mean, np.where(mean > 0, np.nan, mean))", r"NaN or an infinite value at θ = \{b: 1.0\}"),
        ("Interval(mean + 1, mean)", "lower bound above its upper"),
        ("Finite(mean[:, None], mean[:, None] > 0)", "empty set"),
        ("Finite((mean + np.random.rand(len(x)))[:, None])", "randomness of its own"),
        ("Finite((mean + np.random.default_rng(0).random(len(x)))[:, None])", "seeded generator of its own"),
        ("Finite((mean - x.mean())[:, None])", "depends on the other rows"),
    ],
)
def test_mistakes_are_named_before_any_work(job, predict, message):
    with pytest.raises(InputError, match=message):
        raysearch.test(job(predict), data=DATA)


def test_a_crash_shows_its_traceback_and_theta(job):
    with pytest.raises(ModelError, match=r'(?s)crashed at θ = \{b: 2.0\}.*mine.py", line 9.*KeyError'):
        raysearch.test(job('theta["c"]'), {"b": 2}, data=DATA)


def test_a_model_cannot_write_to_the_shocks_that_later_tests_reuse(job):
    with pytest.raises(ModelError, match="read-only"):
        raysearch.test(job("u.fill(0)"), data=DATA)


def test_latent_laws_may_depend_on_theta_and_covariates(job):
    exponential = 'shock_distribution = "uniform"\ndef latent(self, theta, x, shocks):\n'
    exponential += '    return -np.log1p(-shocks) * np.exp(theta["b"] * x)'
    data = DATA.assign(y=X + np.random.default_rng(1).exponential(np.exp(X)))
    assert raysearch.test(job("Interval(mean, mean)", exponential), data=data).accepted
    assert not raysearch.test(job("Interval(mean, mean)", exponential), {"b": -1.0}, data=data).accepted


@pytest.mark.parametrize("job", ["transport"], indirect=True)
def test_latent_discrepancies_need_a_true_inverse(job):
    invert = 'def invert(self, theta, x, y):\n    u = y - theta["b"] * x\n    return Interval(u - {}, u)'
    with pytest.raises(InputError, match="needs a model with `invert`"):
        raysearch.test(job("Interval(mean, mean + 1)", discrepancy="latent"), data=DATA)
    with pytest.raises(InputError, match="leaves out shocks"):
        raysearch.test(job("Interval(mean, mean + 1)", invert.format(0.5), discrepancy="latent"), data=DATA)

    def critical(more="", **test):
        model = job("Interval(mean, mean + 1)", invert.format(1) + more, discrepancy="latent", stopping="none", **test)
        return raysearch.test(model, data=DATA).critical_value

    # Corners bound the worst case only for an affine inverse; otherwise the parameter-free statistic does.
    assert critical("\naffine_inverse = True") < critical() == critical(critical_value="parameter_free")


def test_boxes_of_outcomes_and_groups(job):
    box = job(
        "Interval(np.c_[mean, u[:, 1]] - 0.1, np.c_[mean, u[:, 1]] + 0.1)",
        'outcomes, shocks, group = ["y", "z"], 2, "g"',
    )
    data = DATA.assign(z=NOISE[::-1])
    assert [block.name for block in Problem(box, data).blocks] == ["False", "True"]
    assert raysearch.test(box, data=data).accepted and not raysearch.test(box, data=data.assign(z=data.z + 3)).accepted


@pytest.mark.parametrize("as_module", [False, True])
def test_a_model_travels_with_the_files_it_imports(job, tmp_path, monkeypatch, as_module):
    settings = job("Interval(mean, mean + WIDTH)")
    (tmp_path / "neighbour.py").write_text("WIDTH = 0.25")
    (tmp_path / "mine.py").write_text("from neighbour import WIDTH\n" + (tmp_path / "mine.py").read_text())
    if as_module:
        monkeypatch.syspath_prepend(tmp_path)
        settings["model"]["name"] = "mine:Mine"
    Problem(settings, DATA)
    problem = Problem(settings, DATA)
    assert set(problem.model_recipe.code.sources) == {"mine.py", "neighbour.py"}
    sent = pickle.dumps(problem.recipe())
    shutil.rmtree(tmp_path)
    assert pickle.loads(sent).build().test({"b": 1.0}) == problem.tester.test({"b": 1.0})


@pytest.mark.parametrize(
    ("name", "message"), [("mine.py:Mien", "Did you mean 'Mine'"), ("absent.py:Mine", "There is no file")]
)
def test_a_model_that_cannot_be_found(job, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        raysearch.test(job("mean") | {"model": {"name": f"{tmp_path}/{name}"}}, data=DATA)


def test_a_frozen_class_is_a_model_too():
    @dataclasses.dataclass(frozen=True)
    class Frozen(raysearch.Model):
        width: float = 1.0
        outcomes, covariates = ["y"], ["x"]
        parameters = {"slope": raysearch.Parameter(1.0)}  # noqa: RUF012

        def predict(self, theta, x, u):
            return raysearch.Interval(theta["slope"] * x + u, theta["slope"] * x + u + self.width)

    job = {"model": Frozen(), "selection": "first", "test": {"draws": 99}}
    data = raysearch.simulate(job, data=pd.DataFrame({"x": np.linspace(-2, 2, 200)}))
    assert raysearch.test(job, data=data).accepted and not raysearch.test(job, data=data.assign(y=data.y + 1)).accepted
