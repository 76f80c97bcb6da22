"""The manual's commands and code, run as written."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import raysearch
from raysearch.examples import FILES
from raysearch.job.settings import DataSettings, EstimateSettings, SearchSettings, TestSettings
from raysearch.problem import Problem
from raysearch.store.schema import RESERVED_NAMES
from tests.helpers import forms, real_data
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import example_job, simulate
from tests.helpers.manual import TUTORIALS, code_in, executed
from tests.helpers.processes import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
SLOW_TUTORIALS = ("merger", "brackets", "network", "own-model")


def run(command, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


@pytest.mark.long
def test_a_first_study(tmp_path):
    def alone(size, presence, rng):
        return 0.3 + size - 0.5 * presence + rng.standard_normal(presence.shape)

    stores = forms.wide_markets(300, ["walmart", "kmart"], alone=alone, effect=lambda _, rivals: -0.8 * len(rivals))
    stores.columns = stores.columns.str.replace("presence", "distance").str.replace("size", "log_population")
    stores.assign(region=["north", "south"] * 150).to_stata(tmp_path / "markets.dta")
    (tmp_path / "chains.toml").write_text(*code_in("docs/index.md", "toml"))
    output = run(["bash", "-ec", "".join(code_in("docs/index.md", "bash"))], tmp_path)
    assert "θ is rejected" in output
    (shown,) = code_in("docs/index.md", "text")
    heading, lines = shown.splitlines()[0], shown.splitlines()
    printed = output[output.index(heading) :].splitlines()[: len(lines)]
    assert numbers_in(" ".join(printed)) == pytest.approx(numbers_in(shown), abs=0.011)
    latex = (tmp_path / "runs/chains/intervals.tex").read_text()
    assert all(f"{name} & $" in latex for name in (r"log\_population", "distance", r"region\_south"))
    assert "Statistic: moments; 1,000 draws; seed 1" in latex
    assert latex in run([sys.executable, "-c", *code_in("docs/index.md", "python")], tmp_path)
    assert "large-sample interval" in run([sys.executable, "-c", *code_in("docs/estimates.md", "python")], tmp_path)
    region = raysearch.load(tmp_path / "runs/job")
    table = region.projections()
    assert set(table.lower_status) | set(table.upper_status) == {"settled"}
    assert all(table.lower[name] < value < table.upper[name] for name, value in region.job["truth"].items())


@pytest.mark.long
@real_data.either("kline_tamer.csv")
def test_the_worked_study(tmp_path, monkeypatch, is_real):
    monkeypatch.chdir(tmp_path)
    real_data.kline_tamer(is_real).iloc[:, :6].to_csv("airlinedata.dat", header=False, index=False)  # as published
    Path("job.toml").write_text(code_in("docs/worked-study.md", "toml")[0])
    preparing, fitting, removing = code_in("docs/worked-study.md", "python")
    exec(preparing, {})
    region = run_here("job.toml", "runs/job", overrides=[] if is_real else ["search.rounds=1"], estimates=is_real)
    exec(fitting, {})
    assert region.best["p_value"] > 0.2 and region.warnings == (region.estimate.warnings if is_real else [])
    assert region.projections().lower["size_effect"] < region.projections().upper["size_effect"]
    page = (ROOT / "docs/worked-study.md").read_text()
    if is_real:
        exec(removing, {"region": (loaded := raysearch.load("runs/job"))})
        served = loaded.estimate.counterfactual(remove=["LC"], measures=["markets served"]).to_frame().iloc[0]
        shown = numbers_in(*re.findall(r"That anybody serves(.*)", page))
        assert shown == pytest.approx([served.estimate, served.lower, served.upper], abs=0.002)
    for name in region.parameters if is_real else []:
        estimated, projected = map(numbers_in, re.findall(rf"(?m)^\| `{name}` \|(.*)", page))
        table, ends = region.estimate.intervals().loc[name], region.projections().loc[name]
        assert estimated[:3] == pytest.approx([table.estimate, table.lower, table.upper], abs=0.011), name
        assert projected[:2] == pytest.approx([ends.lower, ends.upper], abs=0.02 * (ends.upper - ends.lower)), name


@pytest.mark.long
def test_the_readmes_example_prints_its_table(tmp_path):
    printed, (shown,) = (
        run([sys.executable, "-c", *code_in("README.md", "python")], tmp_path),
        code_in("README.md", "text"),
    )
    assert numbers_in(printed) == pytest.approx(numbers_in(shown), abs=0.011) and (tmp_path / "intervals.png").exists()


@pytest.mark.long
@pytest.mark.parametrize(
    "tutorial",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.exhaustive] * (path.stem in SLOW_TUTORIALS))
        for path in TUTORIALS
    ],
)
def test_a_tutorial_runs_and_shows_what_it_gives(tutorial, tmp_path, monkeypatch):
    def tables(notebook):
        outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
        assert any("image/png" in output for output in outputs)
        return [re.findall(r"(?s)<table.*?</table>", own["text/html"])[0] for own in outputs if "text/html" in own]

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("RAY_ADDRESS")
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))  # so that it finds no Ray of anyone else's
    for fresh, stored in zip(tables(executed(tutorial, tmp_path)), tables(nbformat.read(tutorial, 4)), strict=True):
        assert numbers_in(fresh) == pytest.approx(numbers_in(stored), rel=0.02, abs=0.011), "run `make tutorials`"


def test_the_readmes_commands_are_make_targets():
    commands, _ = code_in("README.md", "bash")
    planned = [run([*line.split("#")[0].split(), "--dry-run"], ROOT) for line in commands.splitlines()]
    assert "raysearch run" in planned[0] and "pytest" in planned[1]


def test_the_examples_follow_the_advice_on_statistics():
    assert {tomllib.loads(job.read_text())["test"]["statistic"] for job in FILES.glob("*.toml")} == {"moments"}


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"## (.*)", (ROOT / "CHANGELOG.md").read_text())[0] == raysearch.__version__


def test_the_reference_has_every_public_name():
    assert sorted(re.findall(r"::: raysearch\.(\w+)", (ROOT / "docs/reference.md").read_text())) == sorted(
        raysearch.__all__
    )


def test_the_page_on_your_own_model(tmp_path):
    (model, discrete), (job,) = (code_in("docs/own-model.md", language) for language in ("python", "toml"))
    assert len(model.splitlines()) < 40 and model == (FILES / "model.py").read_text()
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "job.toml").write_text(job)
    simulate("custom").to_csv(tmp_path / "data.csv")
    assert raysearch.test(tmp_path / "job.toml", {"quality": 0.2}).accepted
    assert not raysearch.test(tmp_path / "job.toml", {"quality": 0.0}).accepted
    exec(discrete, names := {"raysearch": raysearch, "np": np})
    job = {"model": names["Neighbours"](), "test": {"statistic": "moments", "draws": 39}}
    data = raysearch.simulate(job, {"peer": 2.0}, data=pd.DataFrame({"price": np.arange(300) % 3}))
    assert not raysearch.test(job, {"peer": 0.0}, data=data).accepted


@pytest.mark.long
def test_the_page_on_notebooks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("raysearch.runtime.placement.is_at_hand", lambda: False)
    exec("\n".join(code_in("docs/notebook.md", "python")), {"__name__": "__main__"})
    assert "Slope &" in capsys.readouterr().out and raysearch.load("runs/rounded").state == "finished"


def test_the_forms_of_the_built_in_models():
    data = [
        forms.long_markets(30, forms.CARRIERS, absent=0.4),
        forms.wide_markets(30, forms.CARRIERS),
        forms.counted_markets(30),
        forms.bracket_data(30),
        pd.DataFrame({"income": ["Under $20,000", "$20,000 to 149,999", "Top band"], "schooling": [8, 12, 16]}),
        forms.double_bounded(30),
        forms.choices(10, tasks=2),
        forms.wide_choices(forms.choices(10)),
        simulate("bracket", 30).rename(columns={"income_from": "lower", "income_to": "upper"}),
    ]
    jobs = map(tomllib.loads, code_in("docs/models.md", "toml") + code_in("docs/job.md", "toml"))
    results = [raysearch.test(job, data=own, overrides=["test.draws=19"]) for job, own in zip(jobs, data, strict=True)]
    assert [len(result.theta) for result in results] == [10, 5, 6, 4, 3, 3, 4, 1, 4]
    assert "alternative_y" in results[6].theta and "region_South" in results[8].theta


def test_the_page_on_quantities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("effects.py").write_text(*code_in("docs/quantities.md", "python"))
    found = {}
    for example, text in zip(("airline", "carriers"), code_in("docs/quantities.md", "toml"), strict=True):
        found |= Problem(example_job(example) | tomllib.loads(text), simulate(example, 30)).try_quantities().bounds
    assert found["elasticity"][1] < -1 < 0 < found["markup"][0] < 1 and found["presence_in_dollars"][0] > 0
    assert 0 < found["monopoly"][0] <= found["monopoly"][1] < 1


@pytest.mark.long
def test_the_page_on_counterfactuals(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = 'model = { name = "entry", players = ["A", "B"], common = ["size"], rival_effects = "common" }'
    job = tomllib.loads(model) | {"parameters": {"correlation": {"fixed": 0}}}
    sizes = pd.DataFrame({"size": np.arange(900) % 3 - 1.0})
    raysearch.simulate(job, {"size": 0.7, "rival": -0.8}, data=sizes).to_csv("data.csv")
    lines = ['data.path = "data.csv"', model, "parameters.correlation.fixed = 0"]
    Path("job.toml").write_text("\n".join(lines + code_in("docs/counterfactuals.md", "toml")))
    exec(*code_in("docs/counterfactuals.md", "python"), names := {"raysearch": raysearch})
    assert "markets served" in capsys.readouterr().out
    assert [own.to_frame().lower["entrants"] > 0 for own in names["estimate"].counterfactuals.values()] == [True, True]


def test_every_key_and_column_is_documented():
    keys, columns = ((ROOT / "docs" / page).read_text() for page in ("job.md", "results.md"))
    assert [
        key
        for section in (DataSettings, TestSettings, SearchSettings, EstimateSettings)
        for key in section.model_fields
        if f".{key}`" not in keys
    ] == []
    assert [name for name in RESERVED_NAMES if f"`{name}`" not in columns] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
