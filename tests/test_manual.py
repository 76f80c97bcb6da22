"""The manual's commands and code, run as written."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import raysearch
from raysearch.examples import FILES
from raysearch.job.settings import DataSettings, EstimateSettings, SearchSettings, TestSettings
from raysearch.problem import Problem
from raysearch.store.schema import RESERVED_NAMES
from tests import forms
from tests.fake_pool import run_here
from tests.jobs import example_job, simulate
from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(command, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.long
def test_a_first_study(tmp_path):
    def alone(size, presence, rng):
        return 0.3 + size - 0.5 * presence + rng.standard_normal(presence.shape)

    stores = forms.wide_markets(300, ["walmart", "kmart"], alone=alone, effect=lambda _, rivals: -0.8 * len(rivals))
    stores.columns = stores.columns.str.replace("presence", "distance").str.replace("size", "log_population")
    stores.assign(region=["north", "south"] * 150).to_stata(tmp_path / "markets.dta")
    (tmp_path / "chains.toml").write_text(*code_in("docs/index.md", "toml"))
    output = run(["bash", "-ec", "".join(code_in("docs/index.md", "bash"))], tmp_path)
    assert "Estimates, each with a 95% interval" in output and "θ is rejected" in output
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
def test_the_worked_study(tmp_path, monkeypatch, real_jobs):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(real_jobs.parent / "data/kline_tamer.csv").iloc[:, :6].to_csv(
        "airlinedata.dat", header=False, index=False
    )  # as it is published
    Path("job.toml").write_text(code_in("docs/worked-study.md", "toml")[0])
    preparing, fitting = code_in("docs/worked-study.md", "python")
    exec(preparing, {})
    region = run_here("job.toml", "runs/job", overrides=["search.rounds=2"])
    exec(fitting, {})
    assert region.best["p_value"] > 0.2 and not region.warnings
    assert region.projections().lower["size_effect"] < region.projections().upper["size_effect"]


def test_the_worked_studys_small_sample(tmp_path, real_jobs):
    pd.read_csv(real_jobs.parent / "data/actg359.csv").to_csv(tmp_path / "actg359.csv", index=False)
    (job := tmp_path / "trial.toml").write_text(code_in("docs/worked-study.md", "toml")[1])
    inside = {"constant": 5.0, "slope": 0.03, "age": -0.05, "sigma": 1.0}
    assert raysearch.test(job, inside).accepted
    assert not raysearch.test(job, inside | {"sigma": 10.0}).accepted


def test_the_readmes_commands_are_the_first_studys_or_make_targets():
    commands = {line.split("#")[0].strip() for block in code_in("README.md", "bash") for line in block.splitlines()}
    assert {"make demo", "make test"} <= commands
    tested = "".join(code_in("docs/index.md", "bash")).splitlines()
    for command in commands - set(tested):
        assert command.startswith("make ")
        planned = run([*command.split(), "--dry-run"], ROOT)
        assert "raysearch run" in planned or "pytest" in planned


def test_the_reference_has_every_public_name():
    assert sorted(re.findall(r"::: raysearch\.(\w+)", (ROOT / "docs/reference.md").read_text())) == sorted(
        raysearch.__all__
    )


def test_the_page_on_your_own_model(tmp_path):
    (model,), (job,) = (code_in("docs/own-model.md", language) for language in ("python", "toml"))
    assert len(model.splitlines()) < 40 and model == (FILES / "model.py").read_text()
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "job.toml").write_text(job)
    simulate("custom").to_csv(tmp_path / "data.csv")
    assert raysearch.test(tmp_path / "job.toml", {"quality": 0.2}).accepted
    assert not raysearch.test(tmp_path / "job.toml", {"quality": 0.0}).accepted


@pytest.mark.long
def test_the_page_on_notebooks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("raysearch.runtime.session.is_at_hand", lambda: False)
    exec("\n".join(code_in("docs/notebook.md", "python")), {"__name__": "__main__"})
    assert "Slope &" in capsys.readouterr().out and raysearch.load("runs/rounded").state == "finished"


def test_the_forms_of_the_built_in_models():
    data = [
        forms.long_markets(30, forms.CARRIERS, absent=0.4),
        forms.wide_markets(30, forms.CARRIERS),
        forms.bracket_data(30),
        forms.choices(10, tasks=2),
        simulate("bracket", 30).rename(columns={"income_from": "lower", "income_to": "upper"}),
    ]
    jobs = map(tomllib.loads, code_in("docs/models.md", "toml") + code_in("docs/job.md", "toml"))
    results = [raysearch.test(job, data=own, overrides=["test.draws=19"]) for job, own in zip(jobs, data, strict=True)]
    assert [len(result.theta) for result in results] == [10, 5, 4, 4, 4]
    assert "alternative_x" in results[3].theta and "region_South" in results[4].theta


def test_the_page_on_quantities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("effects.py").write_text(*code_in("docs/quantities.md", "python"))
    found = {}
    for example, text in zip(("airline", "carriers"), code_in("docs/quantities.md", "toml"), strict=True):
        found |= Problem(example_job(example) | tomllib.loads(text), simulate(example, 30)).try_quantities()
    assert found["elasticity"][1] < -1 < 0 < found["markup"][0] < 1 and found["presence_in_dollars"][0] > 0
    assert 0 < found["monopoly"][0] <= found["monopoly"][1] < 1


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
