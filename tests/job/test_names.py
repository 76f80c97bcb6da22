"""Names that TOML, or the tables of results, would take for something else."""

import pandas as pd
import pytest

from raysearch import InputError
from raysearch.job.reading import read_job
from tests.helpers.fake_pool import run_here
from tests.helpers.jobs import simulate
from tests.helpers.processes import assert_same_points

JOB = {"model": {"name": "interval"}}


def test_covariates_named_like_columns_of_the_results(tmp_path):
    def search(name, **options):
        job = {"model": JOB["model"] | {"covariates": [name]}, "test": {"statistic": "moments", "draws": 39}}
        job |= {"search": {"rounds": 2}, "parameters": {"slope": {"fixed": -0.8}, "sigma": {"fixed": 1.0}}}
        data = simulate("interval", 40).rename(columns={"treated": name})
        return run_here(job, tmp_path / options.pop("folder", name), data, **options)

    plain, region = search("x"), search("round")
    assert region.has_intervals and region.projections().loc["round"].tolist() == plain.projections().loc["x"].tolist()
    assert region.range(lambda theta: theta["round"]) == plain.range(lambda theta: theta["x"])
    assert pd.read_parquet(tmp_path / "round/accepted").parameter_round.max() == plain.accepted.x.max()
    assert search("round", folder="cut", calls=20).state == "stopped" and search("round", folder="cut")
    assert_same_points(tmp_path / "cut", tmp_path / "round")


@pytest.mark.parametrize(
    "override",
    [
        'parameters."edu.yrs".start=1',
        "parameters.'edu.yrs'.start = 1",
        "parameters.edu.yrs.start=1",
        "parameters.edu.yrs={start=1}",
    ],
)
def test_set_reaches_a_dotted_name(override):
    job = read_job(JOB | {"parameters": {"edu.yrs": {"fixed": 2}}}, [override, "truth.edu.yrs=3"])
    assert job.parameters["edu.yrs"].start == 1 and job.truth == {"edu.yrs": 3}


def test_a_job_file_needs_no_quotes_around_a_dotted_name(tmp_path):
    text = 'model.name = "interval"\nparameters.edu.yrs = { start = 1 }\ncombinations.sum = { edu.yrs = 2, b = 1 }'
    (tmp_path / "job.toml").write_text(text)
    job = read_job(tmp_path / "job.toml")
    assert job.parameters["edu.yrs"].start == 1 and job.combinations == {"sum": {"edu.yrs": 2, "b": 1}}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("seed =\u00a01", r"no-break space \(U\+00A0\)"),
        ("data.path = “a.csv”", "left double quotation mark"),
        ("truth.a = −1", "minus sign"),
        ("truth.größe = 1", "with 'ö' in quotes"),
        (r'data.path = "C:\data\a.csv"', "Write a path with /"),
    ],
)
def test_what_a_word_processor_puts_in_a_job_is_named(tmp_path, line, cause):
    (tmp_path / "job.toml").write_text(f'model.name = "interval"\n{line}\n')
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read_job(tmp_path / "job.toml")
