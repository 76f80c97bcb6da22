"""Close looks at single points of a run, kept in its folder so that a report needs neither the data nor the model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from raysearch.inference.closest import begin_with_all_draws, outcome
from raysearch.inference.diagnosis import diagnose
from raysearch.inference.fit import assess_fit
from raysearch.inference.statistics import MEASURES_FIT, constraints_of
from raysearch.models.protocol import Theta
from raysearch.problem import Problem
from raysearch.runtime.executor import Done, Executor
from raysearch.runtime.worker import Failure
from raysearch.search.history import History
from raysearch.store.schema import CLOSEST, DIAGNOSIS, FIT
from raysearch.store.writer import Writer
from raysearch.support.arrays import Ints

_MOST_CANDIDATES = 12  # of each kind, for the best fit in a transport region


class Inspector:
    """Asks workers for the diagnosis and the fit whenever the point that they should describe has changed."""

    def __init__(self, problem: Problem, writer: Writer, executor: Executor) -> None:
        self._problem = problem
        self._writer = writer
        self._executor = executor
        self._first = constraints_of(problem.job.test)[0]
        self._asked: dict[str, Any] = {
            DIAGNOSIS: (writer.folder.read_json(DIAGNOSIS) or {}).get("theta"),
            FIT: (writer.folder.read_json(FIT) or {}).get("candidates"),
        }

    def update(self, history: History, ended: bool) -> None:
        """Until a point is accepted, only the start is looked at, and in the end the closest."""
        if history.accepted.any():
            shown = int(history.accepted.argmax())
            candidates = self._accepted_candidates(history, ended)
        elif (closest := history.closest(self._first)) is not None and (ended or not any(self._asked.values())):
            shown = closest
            candidates = np.unique([closest, history.closest(MEASURES_FIT)])
        else:
            return
        more = {"accepted": bool(history.accepted.any())}
        theta = self._problem.space.theta(history.points[shown])
        self._ask(DIAGNOSIS, diagnose, theta, more)
        if ended and not more["accepted"] and self._problem.job.test.uses_transport:  # for moments, the fit has it
            self._test_closest(theta)
        if len(candidates):
            thetas = [self._problem.space.theta(point) for point in history.points[candidates]]
            self._ask(FIT, assess_fit, thetas, more | {"candidates": thetas}, more["accepted"])

    def _test_closest(self, theta: Theta) -> None:
        def store(done: Done) -> None:
            if not isinstance(done.value, Failure):  # the verdict then gives the rough ratio, and says so
                self._writer.write_json(CLOSEST, outcome(theta, done.value.tally))

        if (self._writer.folder.read_json(CLOSEST) or {}).get("theta") != theta:
            self._executor.call(store, begin_with_all_draws, theta, urgent=True)

    def _accepted_candidates(self, history: History, ended: bool) -> Ints:
        rows = np.flatnonzero(history.accepted)
        if len(fitted := rows[history.margin_of[rows] == MEASURES_FIT]):
            return fitted[[history.margin[fitted].argmin()]]
        if not ended:
            return rows[:1]
        # Transport's margin says little about the moments, so a spread of points is tried beside the deepest.
        deepest = np.argsort(history.margin[rows], kind="stable")[:_MOST_CANDIDATES]
        return rows[np.union1d(deepest, np.linspace(0, len(rows) - 1, _MOST_CANDIDATES).astype(int))]

    def _ask(self, name: str, function: Callable[..., Any], argument: Any, more: dict[str, Any], *options: Any) -> None:
        def store(done: Done) -> None:
            if argument == self._asked[name]:
                failed = isinstance(done.value, Failure)
                if not failed or name == FIT:  # a transport run stands without its fit, and says why it has none
                    self._writer.write_json(name, more | ({"error": done.value.message} if failed else done.value))

        if argument != self._asked[name]:
            self._asked[name] = argument
            self._executor.call(store, function, argument, *options, urgent=True)
