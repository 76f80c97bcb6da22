"""Testing one θ outside a search."""

import logging
from collections.abc import Mapping

from raysearch.commands.context import Command
from raysearch.inference.result import TestResult
from raysearch.models.calls import describe
from raysearch.problem import Problem
from raysearch.runtime.executor import Done
from raysearch.runtime.worker import Failure

log = logging.getLogger("raysearch")


def run_test(problem: Problem, values: Mapping[str, float], command: Command) -> TestResult:
    """Parameters that `values` leaves out are held at their starts, and the result names them."""
    problem.warn_of_unused_design()
    theta = problem.theta(values)
    named = {problem.space.ties.get(name, name) for name in values}
    held = tuple(name for name in problem.space.names if name not in named)
    if named and held:
        log.info("Testing %s. Parameters that were left out have their start values.", describe(theta))
    problem.try_model(theta)

    finished: list[Done] = []
    executor = command.start(problem.workload_of_tests())
    executor.test(finished.append, theta)
    executor.wait()
    (done,) = finished
    if isinstance(done.value, Failure):
        raise done.value.as_error()
    return TestResult.of(theta, done.value.tally, done.seconds, held)
