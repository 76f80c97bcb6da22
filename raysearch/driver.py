"""The one loop that joins search, runtime and store."""

import functools
import logging
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np

from raysearch.errors import InputError, ModelError
from raysearch.inference import tasks
from raysearch.inference.diagnosis import diagnose
from raysearch.inference.result import TestResult
from raysearch.models.calls import describe
from raysearch.problem import Problem
from raysearch.progress import Progress
from raysearch.runtime.dispatch import Dispatcher, Done
from raysearch.runtime.session import Session
from raysearch.runtime.worker import Failure
from raysearch.search.course import Answer, Request
from raysearch.search.plans import start_course
from raysearch.store.folder import Folder
from raysearch.store.journal import StoredJournal
from raysearch.store.schema import DIAGNOSIS, run_schemas
from raysearch.store.writer import Writer

log = logging.getLogger("raysearch")
_FAILURES_SHOWN = 3
_FAILURES_IN_A_ROW = 200
_PARAMETER_FREE_CHUNK = 20


def run_search(problem: Problem, folder: Folder, session: Session, show_progress: bool = True) -> None:
    if not problem.space.dimension:
        raise InputError("Every parameter is fixed, so there is nothing to search. Free one, or use `raysearch test`.")
    problem.starts()
    problem.try_model(problem.theta())
    folder.gives_up = lambda: session.stop_reason is not None
    schemas = run_schemas(list(problem.space.values))
    with Writer(folder, "run", problem.description(), schemas) as writer, Progress(show_progress) as progress:
        _Driver(problem, writer, session, progress).run()


class _Driver:
    def __init__(self, problem: Problem, writer: Writer, session: Session, progress: Progress) -> None:
        self._problem, self._writer, self._session, self._progress = problem, writer, session, progress
        job, space = problem.job, problem.space
        journal = StoredJournal(writer, space.names)
        self._course = start_course(space, problem.starts(), job.combinations, job.search, journal)
        history = self._course.history
        self._counts = Counter(accepted=int(history.accepted.sum()), rejected=int(history.rejected.sum()))
        self._counts["screens"] = int((np.isfinite(history.margin) & ~history.accepted & ~history.rejected).sum())
        self._counts["failed"] = len(history) - self._counts.total()
        self._dispatcher: Dispatcher | None = None
        self._diagnosed = (writer.folder.read_json(DIAGNOSIS) or {}).get("theta")
        self._failures = self._failures_in_a_row = 0
        if len(history):
            log.info("Resuming after %s evaluations.", f"{len(history):,}")

    def run(self) -> None:
        course = self._course
        while not self._session.stop_reason and (course.ending is None or self._dispatcher):
            if course.at_barrier:
                self._writer.flush()  # planning can take longer than a scheduler waits
                course.advance()
                self._diagnose()
            while (request := course.take()) is not None:
                self._submit(request)
            if self._dispatcher:
                self._step()
        if course.ending is None:
            self._writer.status |= {"state": "stopped", "reason": self._session.stop_reason}
        else:
            self._writer.status |= {"state": "finished", "reason": course.ending}

    def _step(self) -> None:
        assert self._dispatcher is not None and self._session.pool is not None
        for done in self._dispatcher.step(timeout=0.2):
            done.tag(done)
        self._writer.status["nodes"] = len(self._session.pool.nodes_used)
        self._writer.flush_if_due()
        if self._progress.due:
            self._report_progress(len(self._session.pool))

    def _started(self) -> Dispatcher:
        """Ray starts only when there is something to compute."""
        if self._dispatcher is None:
            self._dispatcher = self._session.start(self._problem.recipe(), self._problem.worker_bytes())
            if self._problem.job.test.discrepancy != "outcome":
                self._share_parameter_free(self._dispatcher)
        return self._dispatcher

    def _share_parameter_free(self, dispatcher: Dispatcher) -> None:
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
            dispatcher.call(store, tasks.parameter_free_totals, missing[first : first + _PARAMETER_FREE_CHUNK])
        while dispatcher and not self._session.stop_reason:
            self._step()
        assert self._session.pool is not None
        self._session.pool.broadcast(tasks.adopt_parameter_free, totals)

    def _submit(self, request: Request) -> None:
        ray, theta = request.walk.ray, self._problem.space.theta(request.point)
        record = functools.partial(self._record, request, theta)
        urgent = request.walk.step > 0  # rays under way go first, so that a stopped run has whole rays
        if ray.screens:
            self._started().call(record, tasks.screen, theta, urgent=urgent)
        else:
            steers = ray.round == 0 or self._problem.job.search.method == "aimed"
            self._started().test(record, theta, with_margin=steers, urgent=urgent)

    def _record(self, request: Request, theta: dict[str, float], done: Done) -> None:
        columns: dict[str, Any]
        if isinstance(done.value, Failure):
            self._note_failure(request, theta, done.value)
            table, answer, columns = "failed", Answer(None), {"error": done.value.message}
        elif request.walk.ray.screens:
            table, answer, columns = "screens", Answer(None, done.value), {}
        else:
            result = TestResult.of(theta, done.value.tally, done.seconds)
            answer, columns = Answer(result.accepted, done.value.margin), vars(result)
            table = "accepted" if result.accepted else "rejected"
        self._failures_in_a_row = self._failures_in_a_row + 1 if table == "failed" else 0
        place = self._course.answer(request, answer)
        timing = {"margin": answer.margin, "seconds": done.seconds, "finished_at": datetime.now(UTC)}
        self._writer.tables[table].append(columns | theta | place | timing)
        self._counts[table] += 1

    def _note_failure(self, request: Request, theta: dict[str, float], failure: Failure) -> None:
        message = failure.message if "θ = " in failure.message else f"At {describe(theta)}: {failure.message}"
        if request.walk.ray.aim == "start":
            raise ModelError(f"The start could not be tested. {message}")
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW:
            raise ModelError(f"{_FAILURES_IN_A_ROW} evaluations in a row have failed. The last: {message}")
        self._failures += 1
        if self._failures <= _FAILURES_SHOWN:
            log.warning("An evaluation failed, and is recorded in failed/, not as rejected. %s", message)

    def _diagnose(self) -> None:
        """Look closely at the first accepted point; until there is one, at the start, and in the end at the closest."""
        course, history = self._course, self._course.history
        if history.accepted.any():
            row = int(history.accepted.argmax())
        elif np.isfinite(history.margin).any() and (course.ending or self._diagnosed is None):
            row = int(np.nanargmin(history.margin))
        else:
            return
        theta = self._problem.space.theta(history.points[row])

        def store(done: Done) -> None:
            if theta == self._diagnosed and not isinstance(done.value, Failure):
                self._writer.write_json(DIAGNOSIS, done.value | {"accepted": bool(history.accepted[row])})

        if theta != self._diagnosed:
            self._diagnosed = theta
            self._started().call(store, diagnose, theta, urgent=True)

    def _report_progress(self, workers: int) -> None:
        course, search = self._course, self._problem.job.search
        counts = ", ".join(f"{count:,} {name}" for name, count in self._counts.items() if count or name == "accepted")
        text = f"{'first point' if course.round == 0 else f'round {course.round}'}: {counts}, {workers} workers"
        if course.round == 0:
            self._progress.update(text, 0, None)
        elif search.method == "paper" and search.max_tests is None:
            assert search.rays is not None and search.rounds is not None
            self._progress.update(text, course.round * search.rays - course.open_rays, search.rounds * search.rays)
        else:
            self._progress.update(text, self._counts.total(), search.max_tests, at_most=True)
