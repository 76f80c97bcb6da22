"""The public functions."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raysearch.commands.analyst import Analyst
from raysearch.errors import InputError
from raysearch.inference.result import TestResult
from raysearch.results.comparison import Comparison
from raysearch.results.estimate import Estimate
from raysearch.results.region import Region
from raysearch.runtime.environment import require_lasting
from raysearch.store.folder import open_folder
from raysearch.store.manifest import kind_of_folder, read_manifest
from raysearch.store.schema import ESTIMATE
from raysearch.support.locations import absolute

if TYPE_CHECKING:
    from raysearch.commands.checkup import Checkup
    from raysearch.job.frames import Frame
    from raysearch.problem.simulation import Selection
    from raysearch.results.value_test import ValueTest
    from raysearch.study.results import StudyResult

Location = str | os.PathLike[str]
JobSource = Location | Mapping[str, Any]


def test(
    job: JobSource,
    theta: Mapping[str, float] | None = None,
    *,
    data: "Frame | None" = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
) -> TestResult:
    """Test one value of the parameters.

    Args:
        job: The path of a job file, or a dict shaped like one.
        theta: Values by parameter name. Those left out are held at their start values, so the result is no test
            of the named ones alone.
        data: A DataFrame, of pandas or any that speaks Arrow, to use in place of the job's `[data]`.
        overrides: Changes to the job, each like "test.draws=199".
        address: A Ray cluster's host:port, "auto", or "local" for a private Ray. The work is then on Ray from the
            start. By default it begins in this process, and moves to Ray if it proves long.
        workers: The most CPUs to use. Without an address, 1 keeps the work in this process, and more start it on Ray.

    Returns:
        The decision, with its statistic and p-value. A rejection is a result, not an error.

    Raises:
        InputError: The job, the data or θ cannot be used.
        ModelError: The model's own code crashed.
        NumericalError: The computation failed at this θ.

    Examples:
        >>> raysearch.test("job.toml", {"quality": 0.6}).accepted
        False
    """
    from raysearch.commands.context import Command
    from raysearch.commands.one_test import run_test
    from raysearch.problem import Problem

    with Command(address, workers) as command:
        return run_test(Problem(job, data, overrides), {} if theta is None else dict(theta), command)


test.__test__ = False  # type: ignore[attr-defined]


def p_value_of(
    job: JobSource,
    name: str,
    value: float = 0.0,
    *,
    data: "Frame | None" = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
) -> "ValueTest":
    """Test one parameter's value with the others free, at any sample size.

    This is the test of `test.coverage = "each"`, whatever the job's own coverage. It searches the other parameters,
    and stores nothing.

    Args:
        job: The path of a job file, or a dict shaped like one.
        name: A free parameter.
        value: Its value under the hypothesis.
        data: A DataFrame, of pandas or any that speaks Arrow, to use in place of the job's `[data]`.
        overrides: Changes to the job, each like "test.draws=199".
        address: A Ray cluster's host:port, "auto", or "local" for a private Ray. The work is then on Ray from the
            start. By default it begins in this process, and moves to Ray if it proves long.
        workers: The most CPUs to use. Without an address, 1 keeps the work in this process, and more start it on Ray.

    Returns:
        The p-value, with the status of its search.

    Raises:
        InputError: The job, the data or the value cannot be used.
        ModelError: The model's own code crashed.
        NumericalError: The computation failed at the best θ.

    Examples:
        >>> raysearch.p_value_of("job.toml", "quality", 0.2, overrides=["test.draws=199"]).p_value > 0.05
        True
    """
    from raysearch.commands.context import Command
    from raysearch.commands.value_test import run_value_test
    from raysearch.problem import Problem

    with Command(address, workers) as command:
        return run_value_test(Problem(job, data, [*overrides, "test.coverage=each"]), name, value, command)


def run(
    job: JobSource,
    out: Location | None = None,
    *,
    data: "Frame | None" = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
    time_limit: str | float | None = None,
    progress: bool = True,
) -> Region:
    """Search for the confidence region, or resume the search that `out` holds.

    Results are stored as they arrive, and after any stop the same call goes on. Ctrl-C and SIGTERM wait until the
    work is stored, and then act as in any Python program. Only the time limit returns an unfinished region.

    Args:
        job: The path of a job file, or a dict shaped like one.
        out: The run's folder, as a path or URI. By default runs/NAME, for a job file called NAME.toml. A dict needs
            none, and `Region.save` can write one afterwards.
        data: A DataFrame, of pandas or any that speaks Arrow, to use in place of the job's `[data]`.
        overrides: Changes to the job, each like "test.draws=199".
        address: A Ray cluster's host:port, "auto", or "local" for a private Ray. The work is then on Ray from the
            start. By default it begins in this process, and moves to Ray if it proves long.
        workers: The most CPUs to use. Without an address, 1 keeps the work in this process, and more start it on Ray.
        time_limit: Stop cleanly after so many seconds, or after a text such as "45m" or "2h".
        progress: Whether to show progress.

    Returns:
        The region. Its `state` says whether the search has finished.

    Raises:
        InputError: The job or the data cannot be used, or `out` holds another job's results.
        ModelError: The model crashes at the start values, or at nearly every θ.
        StoreError: The folder cannot be written.
        ClusterError: Ray cannot be reached or is lost, or its workers cannot start.

    Examples:
        >>> raysearch.run("job.toml", "runs/job", time_limit="1h").state
        'finished'
    """
    from raysearch.commands.context import Command
    from raysearch.commands.driver import run_search
    from raysearch.problem import Problem

    location = None if out is None and isinstance(job, Mapping) else output_location(job, out)
    with Command(address, workers, time_limit, progress) as command:
        problem = Problem(job, data, overrides)
        folder = run_search(problem, None if location is None else open_folder(location, True), command)
    region = Region(location or folder)
    region._with_analyst(Analyst(region.manifest, problem))
    return region


def estimate(
    job: JobSource,
    out: Location | None = None,
    *,
    data: "Frame | None" = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
    time_limit: str | float | None = None,
    progress: bool = True,
) -> Estimate:
    """Find the best fit, and a large-sample interval for each parameter, combination and quantity.

    After Ctrl-C, the time limit or a failure, the same call goes on from where it was.

    Args:
        job: The path of a job file, or a dict shaped like one.
        out: A folder or URI in which to keep the work and the result. None is needed.
        data: A DataFrame, of pandas or any that speaks Arrow, to use in place of the job's `[data]`.
        overrides: Changes to the job, each like "estimate.cluster=state".
        address: A Ray cluster's host:port, "auto", or "local" for a private Ray. The work is then on Ray from the
            start. By default it begins in this process, and moves to Ray if it proves long.
        workers: The most CPUs to use. Without an address, 1 keeps the work in this process, and more start it on Ray.
        time_limit: Stop cleanly after so many seconds, or after a text such as "45m" or "2h".
        progress: Whether to show progress.

    Returns:
        The estimate. Its `state` says whether it has finished.

    Raises:
        InputError: The job or the data cannot be used.
        ModelError: The model crashes at the start values.
        NumericalError: The moments cannot be computed near the best fit.
        StoreError: The folder cannot be written.
        ClusterError: Ray cannot be reached or is lost, or its workers cannot start.

    Examples:
        >>> raysearch.estimate("job.toml").intervals().loc["quality", "lower_basis"]
        'large-sample'
    """
    from raysearch.commands.context import Command
    from raysearch.commands.estimating import run_estimate
    from raysearch.problem import Problem

    folder = None if out is None else open_folder(output_location(job, out), writing=True)
    with Command(address, workers, time_limit, progress) as command:
        problem = Problem(job, data, overrides)
        result = Estimate(run_estimate(problem, folder, command))
    result._with_analyst(Analyst(problem.description(), problem))
    return result


def simulate(
    job: JobSource,
    theta: Mapping[str, float] | None = None,
    *,
    data: "Frame | None" = None,
    size: int | None = None,
    selection: "Selection" = None,
    seed: "int | np.random.Generator | None" = None,
    overrides: Iterable[str] = (),
) -> pd.DataFrame:
    """Simulate data from a job's model, in the layout that it reads.

    Args:
        job: The path of a job file, or a dict shaped like one.
        theta: True values by parameter name. Those left out come from the job's `[truth]`, or else are its starts.
        data: The covariates. Any outcomes in it are replaced. By default, the job's `[data]`.
        size: In place of `data`, a number of observations whose covariates the model makes up, if it can.
        selection: Which outcome of each predicted set occurs: any with equal chance, the "first" or the "last", which
            for an interval are its ends. Or a function from the covariates and the sets, as a `Listed` or an
            `Interval`, to a row of outcomes for each. Or any other rule that a job's `selection` can name. By default
            it is the job's, or else "uniform".
        seed: Of the random numbers, or a generator of them. By default, the job's.
        overrides: Changes to the job, each like "model.log=true".

    Returns:
        The covariates with the simulated outcomes, ready to be the `data` of `estimate` or `run`.

    Raises:
        InputError: The job, the covariates, θ or the selection cannot be used.
        ModelError: The model's own code crashed.

    Examples:
        >>> list(raysearch.simulate("job.toml", {"quality": 0.5}, data=pd.DataFrame({"quality": [1, 2, 3]})))
        ['quality', 'bid']
    """
    from raysearch.job.reading import read_job
    from raysearch.problem.simulation import generator, simulate_data

    settings = read_job(job, overrides)
    rng = seed if isinstance(seed, np.random.Generator) else generator(settings.seed if seed is None else seed)
    return simulate_data(settings, {} if theta is None else dict(theta), data, size, selection, rng)


def compare(
    results: Mapping[str, Estimate | Region],
    rows: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Put several results side by side.

    Args:
        results: What `estimate`, `run` or `load` returned, each under the name of its column.
        rows: Which parameters, combinations and quantities to show, in order. By default, all.
        labels: What to call any of them.

    Returns:
        The table, which prints, and gives a DataFrame, LaTeX, HTML or a plot.

    Raises:
        InputError: A result is of another kind, or no result has one of the rows.

    Examples:
        >>> list(raysearch.compare({"estimate": estimate, "run": region}).to_frame())
        ['estimate', 'run']
    """
    return Comparison(results, rows, labels)


def load(run: Location, *, job: JobSource | None = None, data: "Frame | None" = None) -> Region | Estimate:
    """Read a run's folder, whether or not the run has finished. Its tables need neither the data nor the model.

    Predictions, effects and new counterfactuals need both, and a folder keeps neither. They use a built-in model, and
    the job's data file where it was. Otherwise give `job` or `data`, which are checked against the result.

    Args:
        run: The folder's path or URI.
        job: The result's job, for a model of your own or a data file that has moved.
        data: The result's data, if they were a DataFrame.

    Returns:
        The region as it stands now. For a folder that `estimate` wrote, the estimate.

    Raises:
        InputError: The folder holds no run, or an estimate that has not finished.
        StoreError: A file in it is damaged. Running the job again repairs that.

    Examples:
        >>> raysearch.load("runs/job").parameters
        ['constant', 'quality']
    """
    folder = open_folder(run)
    if kind_of_folder(folder) != "fit":
        region = Region(folder)
        region._with_analyst(Analyst(region.manifest, None, job, data))
        return region
    manifest = read_manifest(folder, "fit")
    document = folder.read_json(ESTIMATE)
    if not manifest or not document or document["key"] != manifest["estimate_key"]:
        raise InputError(f"The estimate in {folder.shown} has not finished. Run the same command again to resume it.")
    result = Estimate(document)
    result._with_analyst(Analyst(manifest, None, job, data))
    return result


def check(job: JobSource, *, data: "Frame | None" = None, overrides: Iterable[str] = ()) -> "Checkup":
    """Check a job and its data, test the start values, and estimate the cost of the search.

    Args:
        job: The path of a job file, or a dict shaped like one.
        data: A DataFrame, of pandas or any that speaks Arrow, to use in place of the job's `[data]`.
        overrides: Changes to the job, each like "test.draws=199".

    Returns:
        What was read and found. Print it.

    Raises:
        InputError: The job or the data cannot be used.
        ModelError: The model's own code crashed.

    Examples:
        >>> list(raysearch.check("job.toml").blocks.index)
        ['all']
    """
    from raysearch.commands.checkup import check_problem
    from raysearch.problem import Problem

    return check_problem(Problem(job, data, overrides))


def run_study(
    study: JobSource,
    out: Location | None = None,
    *,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
    time_limit: str | float | None = None,
    progress: bool = True,
) -> "StudyResult":
    """Measure a test's coverage and power on simulated data, or resume the study that `out` holds.

    Args:
        study: The path of a study file, or a dict shaped like one.
        out: The study's folder. By default runs/NAME, for a file called NAME.toml.
        overrides: Changes to the file, each like "study.replications=100".
        address: A Ray cluster's host:port, "auto", or "local" for a private Ray. The work is then on Ray from the
            start. By default it begins in this process, and moves to Ray if it proves long.
        workers: The most CPUs to use. Without an address, 1 keeps the work in this process, and more start it on Ray.
        time_limit: Stop cleanly after so many seconds, or after a text such as "45m" or "2h".
        progress: Whether to show progress.

    Returns:
        The rejection rates, with their standard errors.

    Raises:
        InputError: The study cannot be used, or `out` holds another's results.
        StoreError: The folder cannot be written.
        ClusterError: Ray cannot be reached or is lost, or its workers cannot start.

    Examples:
        >>> study = {"model": {"name": "bracket"}, "study": {"n": [20], "replications": 5}}
        >>> raysearch.run_study(study, "runs/study", overrides=["test.draws=19"]).state
        'finished'
    """
    from raysearch.commands.context import Command
    from raysearch.study.design import Study
    from raysearch.study.running import run_replications

    folder = open_folder(output_location(study, out), writing=True)
    with Command(address, workers, time_limit, progress) as command:
        return run_replications(Study(study, overrides), folder, command)


def output_location(job: JobSource, out: Location | None) -> str:
    """`out`, or runs/NAME in the working directory for a job file called NAME.toml."""
    if out is None:
        if isinstance(job, Mapping):
            raise InputError('A job given as a dict has no name to call its folder by. Pass out="runs/NAME".')
        out = Path("runs", Path(job).stem)
    location = absolute(out)
    require_lasting(location)
    return location
