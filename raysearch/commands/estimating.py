"""Estimating a job: at the start of a run, on its workers, or alone."""

import contextlib
import hashlib
import json
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from raysearch.commands.workers import Executor, StaleResults, TaskRunner, TaskStore, in_process, on_pool
from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.estimation.plans import Task
from raysearch.estimation.procedure import Procedure
from raysearch.estimation.recheck import are_current
from raysearch.problem import Problem
from raysearch.problem.proof import RecipeWithProof
from raysearch.runtime.dispatch import Dispatcher
from raysearch.runtime.limits import time_limited
from raysearch.runtime.session import Session
from raysearch.store.cache import Borrowed
from raysearch.store.folder import Folder
from raysearch.store.schema import ESTIMATE
from raysearch.store.writer import Writer
from raysearch.support.notes import stored_warnings
from raysearch.support.progress import Progress
from raysearch.support.version import VERSION

log = logging.getLogger("raysearch")
_WORTH_KEEPING = 10.0  # seconds of work, after which an estimate that has no folder borrows one


class _Stopped(Exception):
    """The session has been told to stop."""


def run_estimate(problem: Problem, folder: Folder | None, session: Session, show_progress: bool) -> dict[str, Any]:
    """The estimate's document. If the session stops first, that has the best point so far, and says why."""
    if not problem.space.dimension:
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Free one, or use `raysearch test`."
        )
    problem.starts()
    problem.try_for_an_estimate()
    with contextlib.ExitStack() as stack:
        work = _Work(problem, session, stack.enter_context(Progress(show_progress)))
        borrowed = Borrowed("estimates", work.key)
        began = time.monotonic()

        def writer_for(folder: Folder) -> Writer:
            folder.gives_up = lambda: session.stop_reason is not None
            return Writer(folder, "fit", description(problem), {})

        def borrow_if_needed() -> None:
            if work.writer is None and (session.stop_reason or time.monotonic() - began > _WORTH_KEEPING):
                work.keep_in(stack.enter_context(borrowed.open(writer_for)))

        if folder is not None:
            work.keep_in(stack.enter_context(writer_for(folder)))
        elif borrowed.has_work():
            work.keep_in(stack.enter_context(borrowed.open(writer_for)))
        document = work.document(_executor(problem, session), borrow_if_needed)
        status = {"state": "finished", "reason": ""}
        if "ends" not in document:
            status = {"state": "stopped", "reason": session.stop_reason or ""}
        if work.writer is not None:
            work.writer.status |= status
    return document | status


def _executor(problem: Problem, session: Session) -> Executor:
    """Ray if it is asked for. Otherwise this process, from which the work may move to Ray if it proves long."""
    if not (session.is_asked_for or session.may_spread):
        return in_process(problem.estimator, problem.give_up_after)

    def recipe() -> RecipeWithProof:
        problem.try_as_a_worker()
        return problem.estimator_recipe()

    def start() -> Dispatcher:
        memory = problem.worker_bytes()
        if session.is_asked_for:
            dispatcher = session.start(recipe(), memory)
        else:
            dispatcher = session.start_here(problem.estimator, problem.give_up_after, recipe, memory)
        dispatcher.give_up_after = problem.give_up_after
        return dispatcher

    return on_pool(start)


def estimate_in_run(
    problem: Problem, writer: Writer, session: Session, progress: Progress, started: Callable[[], Dispatcher]
) -> bool:
    """Store the estimate in a run's folder, unless it is there. Returns False if the session stops first."""
    if not problem.job.estimate.in_run:
        return True
    work = _Work(problem, session, progress)
    try:
        work.keep_in(writer)
        return "ends" in work.document(on_pool(started))
    except (InputError, ModelError, NumericalError) as error:  # the region stands without it, and says why it has none
        writer.write_json(ESTIMATE, {"key": work.key, "error": str(error)})
        return True


class _Work:
    """One estimate, and the folder that keeps it, once there is one."""

    def __init__(self, problem: Problem, session: Session, progress: Progress) -> None:
        self._problem, self._session, self._progress = problem, session, progress
        self.key = estimate_key(problem)
        self._store = TaskStore(self.key, self._are_current)
        self.writer: Writer | None = None

    def _are_current(self, stored: Sequence[tuple[Task, Any]]) -> bool:
        with time_limited(self._problem.give_up_after, "a θ of the stored estimate"):
            return are_current(self._problem.estimator, stored)

    def keep_in(self, writer: Writer) -> None:
        self.writer = writer
        self._store.keep_in(writer)

    def document(self, execute: Executor, between_tasks: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """From the stored steps and any new ones. It has no "ends" if the session stops first."""
        try:
            results = self._computed(execute, between_tasks)
        except StaleResults:
            log.info("The model or a quantity has changed since the estimate was stored, so it is made again.")
            self._store.forget()
            results = self._computed(execute, between_tasks)
        document = results | _setting(self._problem) | {"key": self.key}
        if self.writer is None:
            return document
        if "ends" not in document:
            self.writer.folder.remove(ESTIMATE)  # any that is there is not that of these steps
        elif document != self.writer.folder.read_json(ESTIMATE):
            self.writer.write_json(ESTIMATE, document)
        return document

    def _computed(self, execute: Executor, between_tasks: Callable[[], None]) -> dict[str, Any]:
        problem = self._problem
        starts = [problem.space.theta(point) for point in problem.starts()]
        quantities = [quantity.name for quantity in problem.quantities]
        procedure = Procedure(problem.estimator, starts, problem.job.combinations, quantities)

        def watch(count: int) -> None:
            between_tasks()
            if self._session.stop_reason:
                raise _Stopped
            if self._progress.due:
                self._progress.update(f"estimate, {procedure.doing}: {count:,} steps", 0, None)

        try:
            return TaskRunner(execute, self._store, watch).follow(procedure.plan())
        except _Stopped:
            between_tasks()
            return procedure.so_far()


def description(problem: Problem) -> dict[str, Any]:
    """For a manifest: the job, its inputs, and the key of the estimate that belongs to them."""
    described = problem.description()
    return described | {"estimate_key": estimate_key(problem, described)}


def estimate_key(problem: Problem, described: dict[str, Any] | None = None) -> str:
    """A digest of an estimate's settings and data. `described` is the problem's description, if that is at hand."""
    described = described or problem.description()
    job = {key: value for key, value in described["job"].items() if key not in ("data", "test", "search", "truth")}
    survey = problem.survey
    design = hashlib.sha256(survey.weights.astype(np.float32).tobytes() + survey.clusters.tobytes()).hexdigest()
    return key_of([job, described["fingerprint"], design, problem.job.search.starts, problem.job.test.omit_features])


def key_of(inputs: Any) -> str:
    """A name for the work that this release does on these settings and data."""
    return hashlib.sha256(json.dumps([inputs, VERSION], sort_keys=True).encode()).hexdigest()[:32]


def _setting(problem: Problem) -> dict[str, Any]:
    """What a reader of the estimate needs to know of the job. None of it changes what is computed."""
    job = problem.job
    return {
        "alpha": job.test.alpha,
        "cluster": job.estimate.cluster,
        "weights": job.estimate.weights,
        "omit_features": job.test.omit_features,
        "truth": job.truth,
        "ties": dict(problem.space.ties),
        **stored_warnings(problem.table.warnings),
    }
