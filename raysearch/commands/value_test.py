"""Testing one parameter's value with the others free: a search for the θ that has it and the highest p-value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.commands.context import Command
from raysearch.commands.plans import TaskRunner
from raysearch.errors import InputError, NumericalError, suggestion
from raysearch.estimation.procedure import starts_for
from raysearch.inference import tasks
from raysearch.inference.profile import PValue, p_value_at, p_value_of_later_parts
from raysearch.montecarlo.screen import Misses
from raysearch.problem import Problem
from raysearch.results.value_test import ValueTest
from raysearch.search.direct import EXACT, descend
from raysearch.search.endpoints import AT_FAILURES, SETTLED, STALLED
from raysearch.search.frame import Frame
from raysearch.search.space import Space
from raysearch.search.start import Descent, Outset
from raysearch.search.views import split_misses
from raysearch.support.arrays import Floats

_DOING = "p-value"
_MOST_ROUNDS = 8
_GAIN = 1.02  # a round that raises the p-value by a smaller factor is the last
_LEAST_LEVEL = 0.05  # of a gauge, since the critical value of a high p-value can be 0


def run_value_test(problem: Problem, name: str, value: float, command: Command) -> ValueTest:
    """`problem` gives each target a test of its own."""
    if name not in problem.space.names:
        raise InputError(f"'{name}' is no free parameter of this job. {suggestion(name, problem.space.names)}")
    theta = problem.theta({name: value}, f"{name} = {value!r}, with the other parameters at their starts,")
    if not problem.space.feasible(problem.space.point(theta)):
        raise InputError(f"{name} = {value} is outside the job's bounds. Test another value, or widen them.")
    problem.warn_of_unused_design()
    problem.try_model(theta)

    workers = TaskRunner(command.start(problem.workload_of_tests()))
    theta, found, status = _Search(problem, _held_at(problem.space, name, theta), name, workers).highest()
    (p_value,) = workers.map(p_value_of_later_parts, [(theta, found)])
    if p_value is None:
        raise NumericalError(workers.errors[-1])
    status = AT_FAILURES if workers.errors else STALLED if p_value < found else status
    return ValueTest(name, theta[name], p_value, status, theta, problem.job.test.alpha)


def _held_at(space: Space, name: str, theta: dict[str, float]) -> Space:
    return replace(
        Space.from_settings(space.to_settings() | {name: {"fixed": theta[name]}}), conditions=space.conditions
    )


class _Search:
    """Each round descends to the least gauge, with the guard and the own test both set to flip at the best p-value."""

    def __init__(self, problem: Problem, space: Space, name: str, workers: TaskRunner) -> None:
        self._problem = problem
        self._space = space
        self._name = name
        self._workers = workers
        self._levels = np.ones(2)

    def highest(self) -> tuple[dict[str, float], float, str]:
        problem = self._problem
        space = self._space
        if not space.dimension:
            return dict(space.values), self._p_value(space.start).value, SETTLED
        starts = starts_for(problem.law, problem.blocks, space, [space.start])
        descent = min((self._descent(start, None) for start in starts), key=lambda own: own.gauge)
        point = descent.point
        best = self._p_value(descent.point)
        for _ in range(_MOST_ROUNDS):
            if best.value == 1:
                return space.theta(point), best.value, SETTLED
            self._levels = np.maximum(best.levels, _LEAST_LEVEL)
            descent = self._descent(point, descent.frame)
            found = self._p_value(descent.point)
            needed = _GAIN * best.value
            if found.value > best.value:
                point = descent.point
                best = found
            if found.value < needed:
                return space.theta(point), best.value, SETTLED
        return space.theta(point), best.value, STALLED

    def _descent(self, start: Floats, frame: Frame | None) -> Descent:
        descent = Descent(Outset(self._space, [start], [EXACT]), start, frame, _DOING, 0)
        descend(descent, self._screen)
        return descent

    def _screen(self, points: Sequence[Floats]) -> list[Misses | None]:
        calls = [(self._space.theta(point), self._problem.tester.parts[0].name) for point in points]
        return [own and self._scaled(own) for own in self._workers.map(tasks.screen, calls)]

    def _scaled(self, misses: Misses) -> Misses:
        guard, own = split_misses(misses, self._problem.own_tests)
        single = np.append(guard.single / self._levels[0], own[self._name].single / self._levels[1])
        return Misses.of(guard.joint / self._levels[0], single)

    def _p_value(self, point: Floats) -> PValue:
        (found,) = self._workers.map(p_value_at, [(self._space.theta(point), self._name)])
        if found is None:
            raise NumericalError(self._workers.errors[-1])
        return found
