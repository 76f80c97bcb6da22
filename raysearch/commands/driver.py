"""The one loop that joins search, runtime and store."""

import functools
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from raysearch.commands.context import Command
from raysearch.commands.estimating import Document, description, estimate_in_run
from raysearch.commands.inspection import Inspector
from raysearch.commands.measurement import Measurer
from raysearch.commands.recheck import recheck_run
from raysearch.errors import ClusterError, InputError, ModelError
from raysearch.inference import tasks
from raysearch.inference.result import TestResult
from raysearch.inference.statistics import shares_parameter_free
from raysearch.models.calls import describe
from raysearch.problem import Problem
from raysearch.runtime.executor import Done
from raysearch.runtime.shared_test import SharedTest
from raysearch.runtime.worker import Failure
from raysearch.search.endpoints import MOVING, targets_of
from raysearch.search.plans import start_schedule
from raysearch.search.rays import Ray
from raysearch.search.schedule import Answer, OtherPlan, Request, Schedule
from raysearch.store.folder import Folder
from raysearch.store.journal import StoredJournal
from raysearch.store.schema import ENDS, ESTIMATE, QUANTITIES, QUANTITY_SCHEMA, column_of, run_schemas
from raysearch.store.writer import Writer
from raysearch.support.progress import Report

log = logging.getLogger("raysearch")
_FAILURES_SHOWN = 3
_FAILURES_IN_A_ROW, _FAILURES_A_PARAMETER = 200, 4  # that end a run. More parameters have more probes at one bad place
_PARAMETER_FREE_CHUNK = 20
_LONG_PLANNING = 0.5  # seconds


def run_search(
    problem: Problem,
    folder: Folder | None,
    command: Command,
    earlier: Folder | None = None,
    fitted: Document | None = None,
) -> Folder:
    """Search, or resume the search, until it ends or the command is stopped. Returns the folder with its results.

    Without a `folder` it borrows one, so that it can resume, and returns a copy in memory. That may begin as a copy
    of an `earlier` run, whose estimate is `fitted`.
    """
    if not problem.space.dimension:
        raise InputError("Every parameter is fixed, so there is nothing to search. Free one, or use `raysearch test`.")
    problem.starts()
    problem.warn_of_unused_design()
    problem.try_model(problem.theta())
    problem.try_quantities()
    schemas = run_schemas(list(problem.space.values)) | ({QUANTITIES: QUANTITY_SCHEMA} if problem.quantities else {})
    described = description(problem) | {"definitions": {quantity.name: "1" for quantity in problem.quantities}}
    recheck = functools.partial(recheck_run, problem)
    with command.writing(folder, "run", described, schemas, recheck, earlier) as writer:
        _Driver(problem, writer, command).run(fitted)
    return writer.folder


class _Driver:
    _schedule: Schedule

    def __init__(self, problem: Problem, writer: Writer, command: Command) -> None:
        self._problem = problem
        self._writer = writer
        self._command = command
        self._executor = command.start(problem.workload_of_tests())
        self._inspector = Inspector(problem, writer, self._executor)
        self._measurer = Measurer(problem, writer, self._executor)
        self._counts = Counter[str]()
        self._failures = self._failures_in_a_row = 0
        self._planning_seconds = math.inf
        self._written_ends = writer.folder.read_json(ENDS)

    def run(self, fitted: Document | None) -> None:
        journal = StoredJournal(self._writer, self._problem.space.names)
        if len(journal.history()):
            log.info("Resuming after %s evaluations.", f"{len(journal.history()):,}")
        if self._problem.job.estimate.in_run:  # first, so that a run which is stopped has a table
            estimate_in_run(self._problem, self._command, self._writer, fitted)
        self._command.report = lambda: Report("preparing the search")
        if shares_parameter_free(self._problem.job.test):
            self._share_parameter_free()
        self._retry_failures(journal)
        self._counts.update(journal.counts())
        try:
            self._search(journal)
        except OtherPlan:
            self._writer.flush()
            journal = StoredJournal(self._writer, self._problem.space.names)
            journal.forget_plan()
            self._search(journal)

    def _search(self, journal: StoredJournal) -> None:
        job = self._problem.job
        space = self._problem.space
        best_fit = (self._writer.folder.read_json(ESTIMATE) or {}).get("theta") if job.estimate.in_run else None
        targets = targets_of(space, job.combinations, job.report) + self._measurer.targets()
        self._schedule = schedule = start_schedule(self._problem.outset(best_fit), targets, job.search, journal)
        self._command.report = self._report
        self._measurer.measure(schedule.history)
        while schedule.ending is None or self._executor:
            if schedule.at_barrier:
                self._command.watch()  # replaying a long run hands out no task, and must be as easy to stop
                self._measurer.measure(schedule.collect())
                self._advance()
            while (request := schedule.take()) is not None:
                ray = request.walk.ray
                theta = space.theta(request.point)
                # Rays under way go first, so that a stopped run has whole rays.
                self._submit(ray, theta, functools.partial(self._record, request, theta), request.walk.step > 0)
            self._executor.wait(for_all=False)
        self._writer.status["reason"] = schedule.ending

    def _advance(self) -> None:
        schedule = self._schedule
        if self._planning_seconds > _LONG_PLANNING:
            self._writer.flush()  # planning can take longer than a scheduler waits
        began = time.monotonic()
        schedule.advance()
        self._planning_seconds = time.monotonic() - began
        if schedule.ending or not schedule.replaying:
            self._inspector.update(schedule.history, schedule.ending is not None)
            poles = self._measurer.unbounded_ends(schedule.history) if schedule.ending else {}
            ends = {aim: end._asdict() for aim, end in {**schedule.ends, **poles}.items()}
            if ends and ends != self._written_ends:
                self._writer.flush()  # a status must not be stored before the rows that it rests on
                self._writer.write_json(ENDS, ends)
                self._written_ends = ends

    def _share_parameter_free(self) -> None:
        """Compute the parameter-free statistics once a run, and give them to every worker."""
        table = self._writer.tables["parameter_free"]
        stored = table.recover()
        totals = dict(zip(stored["draw"].to_pylist(), stored["total"].to_pylist(), strict=True))
        missing = [draw for draw in range(self._problem.job.test.draws) if draw not in totals]

        def store(done: Done) -> None:
            for draw, total in ({} if isinstance(done.value, Failure) else done.value).items():
                totals[draw] = total
                table.append({"draw": draw, "total": total})

        for first in range(0, len(missing), _PARAMETER_FREE_CHUNK):
            self._executor.call(store, tasks.parameter_free_totals, missing[first : first + _PARAMETER_FREE_CHUNK])
        self._executor.wait()
        self._executor.broadcast(tasks.adopt_parameter_free, totals)

    def _retry_failures(self, journal: StoredJournal) -> None:
        """Points that fail again change nothing. The others lose their rows, so that the search asks for them anew."""
        healed: set[tuple[int, int, int]] = set()

        def note(key: tuple[int, int, int], done: Done) -> None:
            if not isinstance(done.value, Failure):
                healed.add(key)

        for key, ray, point in journal.failures():
            self._submit(ray, self._problem.space.theta(point), functools.partial(note, key))
        self._executor.wait()
        if healed:
            log.info(
                "%s evaluations that had failed now succeed, and the search goes on from them.", f"{len(healed):,}"
            )
            journal.forget_failures(healed)

    def _submit(self, ray: Ray, theta: dict[str, float], then: Callable[[Done], None], urgent: bool = False) -> None:
        if ray.screens:
            self._executor.call(then, tasks.screen, theta, ray.constraint, urgent=urgent)
        else:
            self._executor.test(then, theta, ray.constraint, urgent=urgent)

    def _record(self, request: Request, theta: dict[str, float], done: Done) -> None:
        ray = request.walk.ray
        columns = dict[str, Any]()
        if isinstance(done.value, Failure):
            self._note_failure(ray, theta, done.value)
            table = "failed"
            answer = Answer(None)
            columns = {"error": done.value.message}
        elif ray.screens:
            table = "screens"
            answer = Answer(None, done.value.margin, done.value, margin_of=ray.constraint)
            columns = {"joint_misses": done.value.joint, "single_misses": done.value.single}
            columns["dual_prices"] = done.value.prices
        else:
            result = TestResult.of(theta, done.value.tally, done.seconds)
            answer = _answer_of(ray, result, done.value)
            table = "accepted" if result.accepted else "rejected"
            columns = vars(result) | {"margin_limit": answer.margin_limit}
        self._failures_in_a_row = self._failures_in_a_row + 1 if table == "failed" else 0
        place = self._schedule.answer(request, answer)
        columns |= {"margin": answer.margin, "margin_of": answer.margin_of}
        timing = {"seconds": done.seconds, "finished_at": datetime.now(UTC)}
        values = {column_of(name): value for name, value in theta.items()}
        self._writer.tables[table].append(columns | values | place | timing)
        self._counts[table] += 1

    def _note_failure(self, ray: Ray, theta: dict[str, float], failure: Failure) -> None:
        message = failure.message if "θ = " in failure.message else f"At {describe(theta)}: {failure.message}"
        if ray.aim == "start":
            raise ModelError(f"The start could not be tested. {message}")
        if failure.of_machine:
            raise ClusterError(
                "The workers fail even at the start values, which they could test before, so the fault is not that of "
                f"a θ and no failure is recorded. Mend it, and run the same command again. {message}"
            )
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW + _FAILURES_A_PARAMETER * self._problem.space.dimension:
            raise ModelError(f"{self._failures_in_a_row} evaluations in a row have failed. The last: {message}")
        self._failures += 1
        if self._failures <= _FAILURES_SHOWN:
            log.warning("An evaluation failed, and is recorded in failed/, not as rejected. %s", message)

    def _report(self) -> Report:
        schedule = self._schedule
        search = self._problem.job.search
        counts = ", ".join(f"{count:,} {name}" for name, count in self._counts.items() if count or name == "accepted")
        stage = f"round {schedule.round}" if schedule.round else "first point"
        text = f"{stage}: {counts}, {len(self._executor.pool)} workers"
        if schedule.round == 0:
            return Report(text)
        if search.method == "paper" and search.max_tests is None:
            assert search.rays is not None and search.rounds is not None
            return Report(text, schedule.round * search.rays - schedule.open_rays, search.rounds * search.rays)
        if search.method == "aimed":
            moving = sum(end.status == MOVING for end in schedule.ends.values())
            return Report(f"{text}; {moving} ends still moving" if moving else text)
        return Report(text, self._counts.total(), search.max_tests, at_most=True)


def _answer_of(ray: Ray, result: TestResult, test: SharedTest) -> Answer:
    if ray.constraint is None or (calibration := test.begun.calibration) is None:
        return Answer(result.accepted, decided_by=result.decided_by, target_tests=result.target_tests)
    limit = test.tally.limit(ray.constraint, calibration)
    return Answer(
        result.accepted, calibration.margin, None, limit, ray.constraint, result.decided_by, result.target_tests
    )
