"""The public functions. `job` is a path or a dict shaped like the file; `overrides` are "section.key=value" texts."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from raysearch.errors import InputError
from raysearch.inference.result import TestResult
from raysearch.locations import absolute
from raysearch.results.region import Region
from raysearch.runtime.environment import require_lasting
from raysearch.store.folder import open_folder

if TYPE_CHECKING:
    from raysearch.checkup import Checkup
    from raysearch.study.results import StudyResult

Location = str | os.PathLike[str]
JobSource = Location | Mapping[str, Any]


def test(
    job: JobSource,
    theta: Mapping[str, float] | None = None,
    *,
    data: pd.DataFrame | None = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
) -> TestResult:
    """Test one θ; parameters left out take their start values. Ray is used only if an address or workers are given."""
    from raysearch.problem import Problem
    from raysearch.single import run_test

    return run_test(
        Problem(job, data, overrides), None if theta is None else dict(theta), address=address, workers=workers
    )


test.__test__ = False  # type: ignore[attr-defined]


def run(
    job: JobSource,
    out: Location | None = None,
    *,
    data: pd.DataFrame | None = None,
    overrides: Iterable[str] = (),
    address: str | None = None,
    workers: int | None = None,
    time_limit: str | float | None = None,
    progress: bool = True,
) -> Region:
    """Search for the confidence region, or resume in `out`. Ctrl-C and the time limit return what is there."""
    from raysearch.driver import run_search
    from raysearch.problem import Problem
    from raysearch.runtime.session import Session

    location = output_location(job, out)
    with Session(address, workers, time_limit) as session:
        run_search(Problem(job, data, overrides), open_folder(location, writing=True), session, progress)
    return Region(location)


def load(run: Location) -> Region:
    """Read a run folder, finished or not."""
    return Region(run)


def check(job: JobSource, *, data: pd.DataFrame | None = None, overrides: Iterable[str] = ()) -> "Checkup":
    """Validate a job and its data, test the start, and estimate the cost of the search."""
    from raysearch.checkup import check_problem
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
    """Measure coverage and power by simulation, or resume the study in `out`."""
    from raysearch.runtime.session import Session
    from raysearch.study.design import Study
    from raysearch.study.running import run_replications

    folder = open_folder(output_location(study, out), writing=True)
    with Session(address, workers, time_limit) as session:
        return run_replications(Study(study, overrides), folder, session, progress)


def output_location(job: JobSource, out: Location | None) -> str:
    """`out`, or runs/NAME in the working directory for a job file called NAME.toml."""
    if out is None:
        if isinstance(job, Mapping):
            raise InputError('A job given as a dict has no name to call its folder by. Pass out="runs/NAME".')
        out = Path("runs", Path(job).stem)
    location = absolute(out)
    require_lasting(location)
    return location
