"""Estimating a job: at the start of a run, on its workers, or alone."""

import functools
import hashlib
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.commands.context import Command, Stopped
from raysearch.commands.plans import StaleResults, TaskRunner, TaskStore
from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.estimation.plans import Plan, Task
from raysearch.estimation.procedure import Procedure
from raysearch.estimation.quantities import plan_of_quantities
from raysearch.estimation.recheck import are_current
from raysearch.job.settings import described
from raysearch.problem import Problem
from raysearch.runtime.limits import time_limited
from raysearch.store.folder import Folder
from raysearch.store.manifest import key_of, names_in_tables
from raysearch.store.schema import ESTIMATE, ESTIMATE_STEPS, QUANTITY_STEPS, column_of
from raysearch.store.writer import Writer
from raysearch.support.notes import stored_warnings
from raysearch.support.progress import Report

log = logging.getLogger("raysearch")
Document = Mapping[str, Any]
_OF_TARGETS = ("report", "combinations", "quantities", "counterfactuals")  # the job's keys


def run_estimate(
    problem: Problem, folder: Folder | None, command: Command, fitted: Document | None = None
) -> dict[str, Any]:
    """The estimate's document. If the command is stopped first, that has the best point so far, and says why."""
    if not problem.space.dimension:
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Free one, or use `raysearch test`."
        )
    problem.starts()
    problem.try_for_an_estimate()
    with command.writing(folder, "fit", description(problem), {}) as writer:
        command.start(problem.workload_of_estimates())
        estimation = _Estimation(problem, command, writer, fitted)
        estimation.finish()
    return estimation.document | {key: writer.status[key] for key in ("state", "reason")}


def estimate_in_run(problem: Problem, command: Command, writer: Writer, fitted: Document | None = None) -> None:
    """Store the estimate in a run's folder, unless it is there. It runs on the run's own workers."""
    estimation = _Estimation(problem, command, writer, fitted)
    try:
        estimation.finish()
    except (InputError, ModelError, NumericalError) as error:
        if command.executor:  # tasks are out, so the fault is the workers' and not the estimate's
            raise
        writer.write_json(ESTIMATE, {"key": estimation.key, "error": str(error)})  # the region stands without it


class _Estimation:
    """One estimate, made of the steps that its folder has and any new ones.

    If it is given a `fitted` document, it only adds the intervals of the problem's tables to that.
    """

    def __init__(self, problem: Problem, command: Command, writer: Writer, fitted: Document | None) -> None:
        self._problem = problem
        self._command = command
        self._writer = writer
        self._fitted = fitted
        self.key = writer.manifest["estimate_key"]
        self.document = _setting(problem) | {"key": self.key, "tables": writer.manifest["tables"]}

    def finish(self) -> None:
        """Complete the `document`, and store it. After a stop it has no "ends", and is not stored."""
        problem = self._problem
        starts = [problem.space.theta(point) for point in problem.starts()]
        procedure = Procedure(problem.estimator, starts, problem.job.combinations, problem.job.report)
        in_tables = names_in_tables(self.document)
        names = [quantity.name for quantity in problem.quantities if not self._fitted or quantity.name in in_tables]
        try:
            fitted = dict(self._fitted or self._followed(procedure.plan, ESTIMATE_STEPS, lambda: procedure.doing))
            if names:
                plan = functools.partial(
                    plan_of_quantities, problem.estimator, fitted["basis"], names, problem.job.test.alpha
                )
                further = self._followed(plan, QUANTITY_STEPS, lambda: "quantities")
                fitted["ends"] = fitted["ends"] | further["ends"]
                fitted["failures"] += further["failures"]
                fitted["first_failure"] = fitted["first_failure"] or further["first_failure"]
        except Stopped:
            self.document = procedure.so_far() | self.document
            self._writer.folder.remove(ESTIMATE)  # any that is there is not that of these steps
            raise
        self.document = fitted | self.document
        if self.document != self._writer.folder.read_json(ESTIMATE):
            self._writer.write_json(ESTIMATE, self.document)

    def _followed(
        self, plan: Callable[[], Plan[dict[str, Any]]], table: str, doing: Callable[[], str]
    ) -> dict[str, Any]:
        """What a plan gives. The results of its steps are kept in this table."""
        store = TaskStore(self._writer, table, _fit_key(self._problem, self._writer.manifest), self._are_current)
        runner = TaskRunner(self._command.executor, store)
        self._command.report = lambda: Report(f"estimate, {doing()}: {runner.count:,} steps")
        try:
            return runner.follow(plan())
        except StaleResults:
            log.info("The model or a quantity has changed since the estimate was stored, so it is made again.")
            store.forget()
            return runner.follow(plan())

    def _are_current(self, stored: Sequence[tuple[Task, Any]]) -> bool:
        with time_limited(self._problem.give_up_after, "a θ of the stored estimate"):
            return are_current(self._problem.estimator, stored, self._checked_ranges())

    def _checked_ranges(self) -> dict[str, tuple[float, float]]:
        """A run that resumes has computed its outermost accepted points again."""
        if "accepted" not in self._writer.tables or not len(accepted := self._writer.tables["accepted"].intact()):
            return {}
        columns = {name: accepted[column_of(name)].to_numpy() for name in self._problem.space.names}
        return {name: (values.min(), values.max()) for name, values in columns.items()}


def description(problem: Problem) -> dict[str, Any]:
    """For a manifest: the job, its inputs, and the key of the estimate that belongs to them."""
    inputs = problem.description()
    targets = [inputs["job"].get(key) for key in _OF_TARGETS]
    return inputs | {"estimate_key": key_of([_fit_key(problem, inputs), targets, inputs["tables"]])}


def _fit_key(problem: Problem, inputs: Mapping[str, Any]) -> str:
    """A digest of the settings and the data that decide the best fit. Steps are kept by it, so targets can be added."""
    left_out = ("data", "test", "search", "truth", *_OF_TARGETS)
    job = {key: value for key, value in inputs["job"].items() if key not in left_out}
    job["model"] = {key: value for key, value in job["model"].items() if key != "links"}  # the fingerprint has them
    survey = problem.survey
    design = hashlib.sha256(survey.weights.astype(np.float32).tobytes() + survey.clusters.tobytes()).hexdigest()
    return key_of([job, inputs["fingerprint"], design, problem.job.search.starts, problem.job.test.omit_features])


def _setting(problem: Problem) -> dict[str, Any]:
    """What a reader of the estimate needs to know of the job. None of it changes what is computed."""
    job = problem.job
    return {
        "alpha": job.test.alpha,
        "cluster": job.estimate.cluster,
        "weights": job.estimate.weights,
        "is_network": problem.law.interacts,
        "omit_features": job.test.omit_features,
        "truth": job.truth,
        "ties": dict(problem.space.ties),
        "selection": described(job.selection),
        "unreported": problem.unreported,
        **stored_warnings(problem.table.warnings),
    }
