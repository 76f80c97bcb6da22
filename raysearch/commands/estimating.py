"""Estimating a job: at the end of a run, on its workers, or alone, in this process if that is quick."""

import contextlib
import functools
import hashlib
import json
import shutil
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from raysearch.commands.workers import Executor, TaskRunner, TaskStore, in_process, on_pool
from raysearch.errors import InputError, NumericalError, RaysearchError
from raysearch.estimation import tasks
from raysearch.estimation.criterion import Anchor
from raysearch.estimation.procedure import REVISION, Wanted, estimate, starts_for
from raysearch.problem import Problem
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.session import Session
from raysearch.store.folder import Folder, open_folder
from raysearch.store.schema import ESTIMATE
from raysearch.store.writer import Writer
from raysearch.support.locations import user_cache
from raysearch.support.progress import Progress
from raysearch.support.version import VERSION

_WORTH_STARTING_RAY = 40.0  # seconds in this process
_EVALUATIONS_A_PARAMETER = 120  # about what an estimate takes


class _Stopped(Exception):
    """The session has been told to stop."""


def run_estimate(problem: Problem, folder: Folder | None, session: Session, show_progress: bool) -> dict[str, Any]:
    """The estimate's document. If the session stops first, that has no ends, and says why."""
    if not problem.space.dimension:
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Free one, or use `raysearch test`."
        )
    problem.starts()
    problem.try_model(problem.theta(), with_moments=True)
    problem.try_quantities()
    is_long = session.is_asked_for or _is_large(problem)
    if spreads := session.is_asked_for or (is_long and session.may_spread):
        problem.try_as_a_worker()
    # A long estimate must be able to resume, so without a folder of its own it borrows one until it has finished.
    borrowed = user_cache() / "estimates" / estimate_key(problem) if is_long and folder is None else None
    folder = open_folder(borrowed, writing=True) if borrowed else folder
    with contextlib.ExitStack() as stack:
        progress, writer = stack.enter_context(Progress(show_progress)), None
        if folder is not None:
            folder.gives_up = lambda: session.stop_reason is not None
            writer = stack.enter_context(Writer(folder, "fit", description(problem), {}))

        try:
            started = functools.partial(problem.start_workers, session)
            execute = on_pool(started) if spreads else in_process(problem.tester, problem.give_up_after)
            document = _stored(problem, writer) or _computed(problem, writer, session, progress, execute, is_long)
            status = {"state": "finished", "reason": ""}
        except _Stopped:
            document, status = _setting(problem), {"state": "stopped", "reason": session.stop_reason or ""}
        if writer is not None:
            writer.status |= status
    if borrowed and status["state"] == "finished":
        shutil.rmtree(borrowed, ignore_errors=True)
    return document | status


def estimate_in_run(
    problem: Problem, writer: Writer, session: Session, progress: Progress, started: Callable[[], Dispatcher]
) -> bool:
    """Store the estimate in a run's folder, unless it is there. Returns False if the session stops first."""
    try:
        if problem.job.estimate.in_run and not _stored(problem, writer):
            _computed(problem, writer, session, progress, on_pool(started), _is_large(problem))
    except _Stopped:
        return False
    except (InputError, NumericalError) as error:  # the region stands without it, and says why it has none
        writer.write_json(ESTIMATE, {"key": estimate_key(problem), "error": str(error)})
    return True


def description(problem: Problem) -> dict[str, Any]:
    """For a manifest: the job, its inputs, and the key of the estimate that belongs to them."""
    return problem.description() | {"estimate_key": estimate_key(problem)}


def estimate_key(problem: Problem) -> str:
    """A digest of all that an estimate depends on."""
    described = problem.description()
    job = {key: value for key, value in described["job"].items() if key not in ("data", "test", "search", "truth")}
    inputs = [job, described["fingerprint"], described["definitions"], problem.job.search.starts]
    inputs += [problem.job.test.omit_features, REVISION, VERSION]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
    digest.update(problem.survey.weights.astype(np.float32).tobytes() + problem.survey.clusters.tobytes())
    return digest.hexdigest()[:32]


def wanted_by(problem: Problem) -> Wanted:
    """What the job asks to have estimated."""
    ratios = {name: own.ratio and own.ratio[1] for name, own in (problem.job.quantities or {}).items()}
    quantities = [(quantity, ratios[quantity.name]) for quantity in problem.quantities]
    starts = starts_for(problem.model, problem.blocks, problem.space, problem.starts())
    return Wanted(problem.space, starts, problem.job.combinations, quantities)


def _is_large(problem: Problem) -> bool:
    """This decides only where the work is done, and whether it is stored."""
    theta = problem.theta()
    try:
        tasks.misses(problem.tester, Anchor(theta), [theta])
        began = time.process_time()
        tasks.misses(problem.tester, Anchor(theta), [theta])
    except RaysearchError:
        return False
    return (time.process_time() - began) * _EVALUATIONS_A_PARAMETER * problem.space.dimension > _WORTH_STARTING_RAY


def _stored(problem: Problem, writer: Writer | None) -> dict[str, Any] | None:
    """One that met failures is made again, since their cause may have been mended."""
    document = writer.folder.read_json(ESTIMATE) if writer else None
    is_whole = document and document["key"] == estimate_key(problem) and document.get("failures") == 0
    return document if is_whole else None


def _computed(
    problem: Problem, writer: Writer | None, session: Session, progress: Progress, execute: Executor, is_long: bool
) -> dict[str, Any]:
    def watch(doing: str, count: int) -> None:
        if session.stop_reason:
            raise _Stopped
        if progress.due:
            progress.update(f"estimate, {doing}: {count:,} evaluations", 0, None)

    store = TaskStore(writer, estimate_key(problem)) if writer and is_long else None
    document = _setting(problem) | estimate(TaskRunner(execute, store, watch), wanted_by(problem))
    if writer is not None:
        writer.write_json(ESTIMATE, document)
    return document


def _setting(problem: Problem) -> dict[str, Any]:
    """What a reader of the estimate needs to know of the job."""
    job = problem.job
    return {
        "key": estimate_key(problem),
        "alpha": job.test.alpha,
        "observations": len(problem.survey.weights),
        "clusters": problem.survey.cluster_count,
        "cluster": job.estimate.cluster,
        "weights": job.estimate.weights,
        "omit_features": job.test.omit_features,
        "truth": job.truth,
        "data_warnings": problem.table.warnings,
    }
