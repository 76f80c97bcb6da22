import numpy as np
import pandas as pd
import pytest

from raysearch import InputError
from raysearch.models.predictions import Listed
from raysearch.store.folder import open_folder
from raysearch.study.design import Study
from raysearch.study.running import run_replications
from raysearch.study.selection import worst_selection
from tests.helpers import plain
from tests.helpers.fake_pool import FakeCommand
from tests.helpers.processes import ROOT, command_line

POWER = ROOT / "jobs" / "power.toml"
SMALL = ["study.n=[40]", "study.truth.slope=[-3.0, 1.0]", "test.draws=19", "study.replications=24"]


def run(out, *overrides, **options):
    with FakeCommand(**options) as command:
        return run_replications(Study(POWER, [*SMALL, *overrides]), open_folder(out), command)


@pytest.mark.long
def test_a_study_is_the_same_stopped_extended_or_on_ray(tmp_path):
    whole = run(tmp_path / "whole")
    assert run(tmp_path / "parts", "study.replications=15", calls=3).state == "stopped"
    resumed = run(tmp_path / "parts", workers=3, loss_rate=0.2)
    pd.testing.assert_frame_equal(*(result.replications.drop(columns="seconds") for result in (whole, resumed)))
    table = whole.table.set_index(["true_slope", "variant"])
    assert table.rejection_rate[-3.0].min() > 0.8 and table.rejection_rate[1.0].max() < 0.1
    assert table.standard_error.to_numpy() == pytest.approx(np.sqrt(table.coverage * (1 - table.coverage) / 24))
    result = command_line("study", POWER, "--out", tmp_path / "ray", *(f"--set={setting}" for setting in SMALL))
    assert result.returncode == 0, result.stderr
    assert pd.read_csv(tmp_path / "ray" / "summary.csv").coverage.tolist() == pytest.approx(
        whole.table.coverage.tolist()
    )
    assert (tmp_path / "ray" / "power.png").read_bytes().startswith(b"\x89PNG")


STUDIES = sorted(file for file in (ROOT / "jobs").rglob("*.toml") if "[study]" in file.read_text())


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.name)
def test_the_published_designs_are_valid(file):
    assert Study(file).cells


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("study.truth.slop=[1]", "Did you mean 'slope'"),
        ("study.levels=[0.999]", "too few"),
        ("study.designs=[{r=1}]", "takes `rho`"),
        ("study.n=[]", "Give study.n"),
    ],
)
def test_a_bad_study_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        Study(POWER, [override])


def test_the_adversary_comes_close_to_the_worst_selection():
    rng, shares = np.random.default_rng(0), []
    for _ in range(20):
        points, rows = rng.standard_normal((16, 2)), rng.standard_normal((8, 2))
        sets, costs = Listed(points, np.arange(9) * 2), ((points[:, None] - rows) ** 2).sum(axis=2)
        chosen = worst_selection(sets, costs, np.ones(8), rng)
        shares.append(
            plain.assignment(((chosen[:, None] - rows) ** 2).sum(axis=2)) / plain.supremum(costs, sets.starts)
        )
    assert np.mean(shares) > 0.98 and max(shares) <= 1 + 1e-12


def test_a_study_of_estimates_counts_the_intervals_that_cover_each_value(tmp_path):
    overrides = ["study.replications=4", "study.n=[300]", "study.covers.x=[0.5, 5.0]", "study.levels=[0.2, 0.9999]"]
    with FakeCommand() as command:
        study = Study(ROOT / "jobs/estimates/clusters.toml", overrides)
        result = run_replications(study, open_folder(tmp_path), command)
    coverage = result.table.set_index(["parameter", "value", "level"]).coverage.sort_index()
    assert coverage["x", 0.5, 0.2] < coverage["x", 0.5, 0.9999] == 1 and coverage["x", 5.0].max() == 0
    assert len(result.replications) == 4 * 3 * 2 and (tmp_path / "summary.csv").exists()
