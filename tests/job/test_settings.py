import pytest

from raysearch import InputError
from raysearch.job.reading import read_job
from raysearch.problem import Problem
from raysearch.runtime.limits import parse_duration
from raysearch.uris import without_credentials
from tests.helpers.jobs import example_job, simulate

DATA = simulate("airline", 10)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("test.drawz=5", "unknown key 'test.drawz'. Did you mean 'draws'"),
        ("serch.rounds=5", "Did you mean 'search'"),
        ("model.demnd=[]", "unknown key 'model.demnd'. Did you mean 'demand'"),
        ("parameters.nesting.uper=1", "Did you mean 'upper'"),
        ("parameters.nestin.start=0.1", "Did you mean 'nesting'"),
        ("model.name=airlines", "Did you mean 'airline'"),
        ("test.alpha=5", "'test.alpha' = 5 should be less than 1"),
        ("test.draws=true", "should be a number"),
        ("test.stopping=fast", "'exact', 'none' or 'betting'"),
        ("test.draws=10", "Use at least 19"),
        ("test.critical_value=parameter_free", "not valid with the 'outcome' discrepancy"),
        ("test.reference=exact", "model with `probabilities`"),
        ("parameters.nesting=0.5", r"such as \{ start = 0.5 \}"),
        ("parameters.nesting.start=1.5", "Give a start from 0.0 to 0.999999"),
        ("parameters.nesting.lower=nan", "no room"),
        ("parameters.demand_price.fixed=1", "outside the model's range"),
        ("parameters.cov_demand_mc.fixed=1", "positive definite"),
        ("model.price_unit=0", "greater than 0"),
        ("combinations.total.nestin=1", "Did you mean 'nesting'"),
        ("combinations.nesting.nesting=1", "Rename it"),
        ("seed", "section.key=value"),
        ("seed.x=1", "is a value, not a section"),
    ],
)
def test_a_bad_job_is_refused_with_the_fix(override, message):
    with pytest.raises(InputError, match=message):
        Problem(example_job("airline"), DATA, [override])


def test_paths_count_from_the_job_file_or_from_where_an_override_is_typed(tmp_path, monkeypatch):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "a.toml").write_text('\ufeff[data]\npath = "../d.csv"\n[model]\nname = "m.py:M"')
    monkeypatch.chdir(tmp_path)
    job = read_job("jobs/a.toml")
    assert (job.data.path, job.model.name) == (f"{tmp_path}/d.csv", f"{tmp_path}/jobs/m.py:M")
    assert read_job("jobs/a.toml", ["data.path=e.csv"]).data.path == f"{tmp_path}/e.csv"


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("2h", 7200), ("1h30m", 5400), ("1.5 min", 90), ("2:00:30", 7230), (4.5, 4.5)]
)
def test_time_limits(text, seconds):
    assert parse_duration(text) == seconds


def test_credentials_are_removed_from_text():
    text = "at s3://key:se/c@ret@bucket/run?session_token=abc and 'gs://b/c'"
    assert without_credentials(text) == "at s3://bucket/run and 'gs://b/c'"
