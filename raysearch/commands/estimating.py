"""Estimating a job: at the start of a run, on its workers, or alone."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.commands.context import Command, Stopped
from raysearch.commands.plans import StaleResults, TaskRunner, TaskStore
from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.estimation.plans import Task
from raysearch.estimation.procedure import Procedure
from raysearch.estimation.recheck import are_current
from raysearch.problem import Problem
from raysearch.runtime.limits import time_limited
from raysearch.store.folder import Folder
from raysearch.store.manifest import key_of
from raysearch.store.schema import ESTIMATE
from raysearch.store.writer import Writer
from raysearch.support.notes import stored_warnings
from raysearch.support.progress import Report

log = logging.getLogger("raysearch")


def run_estimate(problem: Problem, folder: Folder | None, command: Command) -> dict[str, Any]:
    """The estimate's document. If the command is stopped first, that has the best point so far, and says why."""
    if not problem.space.dimension:
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Free one, or use `raysearch test`."
        )
    problem.starts()
    problem.try_for_an_estimate()
    with command.writing(folder, "fit", description(problem), {}) as writer:
        command.start(problem.workload_of_estimates())
        estimation = _Estimation(problem, command, writer)
        estimation.finish()
    return estimation.document | {key: writer.status[key] for key in ("state", "reason")}


def estimate_in_run(problem: Problem, command: Command, writer: Writer) -> None:
    """Store the estimate in a run's folder, unless it is there. It runs on the run's own workers."""
    estimation = _Estimation(problem, command, writer)
    try:
        estimation.finish()
    except (InputError, ModelError, NumericalError) as error:
        if command.executor:  # tasks are out, so the fault is the workers' and not the estimate's
            raise
        writer.write_json(ESTIMATE, {"key": estimation.key, "error": str(error)})  # the region stands without it


class _Estimation:
    """One estimate, made of the steps that its folder has and any new ones."""

    def __init__(self, problem: Problem, command: Command, writer: Writer) -> None:
        self._problem = problem
        self._command = command
        self._writer = writer
        self.key = writer.manifest["estimate_key"]
        self.document = _setting(problem) | {"key": self.key}
        self._store = TaskStore(writer, self.key, self._are_current)

    def _are_current(self, stored: Sequence[tuple[Task, Any]]) -> bool:
        with time_limited(self._problem.give_up_after, "a θ of the stored estimate"):
            return are_current(self._problem.estimator, stored)

    def finish(self) -> None:
        """Complete the `document`, and store it. After a stop it has no "ends", and is not stored."""
        try:
            self._follow_the_plan()
        except StaleResults:
            log.info("The model or a quantity has changed since the estimate was stored, so it is made again.")
            self._store.forget()
            self._follow_the_plan()
        if self.document != self._writer.folder.read_json(ESTIMATE):
            self._writer.write_json(ESTIMATE, self.document)

    def _follow_the_plan(self) -> None:
        problem = self._problem
        starts = [problem.space.theta(point) for point in problem.starts()]
        quantities = [quantity.name for quantity in problem.quantities]
        procedure = Procedure(problem.estimator, starts, problem.job.combinations, quantities)
        runner = TaskRunner(self._command.executor, self._store)
        self._command.report = lambda: Report(f"estimate, {procedure.doing}: {runner.count:,} steps")
        try:
            self.document = runner.follow(procedure.plan()) | self.document
        except Stopped:
            self.document = procedure.so_far() | self.document
            self._writer.folder.remove(ESTIMATE)  # any that is there is not that of these steps
            raise


def description(problem: Problem) -> dict[str, Any]:
    """For a manifest: the job, its inputs, and the key of the estimate that belongs to them."""
    described = problem.description()
    return described | {"estimate_key": _estimate_key(problem, described)}


def _estimate_key(problem: Problem, described: dict[str, Any]) -> str:
    """A digest of an estimate's settings and data."""
    job = {key: value for key, value in described["job"].items() if key not in ("data", "test", "search", "truth")}
    survey = problem.survey
    design = hashlib.sha256(survey.weights.astype(np.float32).tobytes() + survey.clusters.tobytes()).hexdigest()
    return key_of([job, described["fingerprint"], design, problem.job.search.starts, problem.job.test.omit_features])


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
