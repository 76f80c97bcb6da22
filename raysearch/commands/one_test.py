"""Testing one θ outside a search."""

import logging
import math
import time
from collections.abc import Mapping

from threadpoolctl import threadpool_limits

from raysearch.errors import ClusterError, NumericalError
from raysearch.inference import tasks
from raysearch.inference.result import TestResult
from raysearch.models.calls import describe
from raysearch.problem import Problem
from raysearch.runtime.session import RAY_IS_LOST, Session
from raysearch.runtime.worker import Failure

log = logging.getLogger("raysearch")
_WORTH_STARTING_RAY = 20.0  # seconds of draws left


def run_test(
    problem: Problem,
    values: Mapping[str, float] | None,
    may_spread: bool = False,
    address: str | None = None,
    workers: int | None = None,
) -> TestResult:
    """In this process. With `may_spread`, a long test moves to Ray; with an address or workers, any may."""
    problem.warn_of_unused_design()
    theta, session = problem.theta(values), Session(address, workers)
    named = {problem.space.ties.get(name, name) for name in values or {}}
    held = tuple(name for name in problem.space.names if name not in named)
    if named and held:
        log.info("Testing %s. Parameters that were left out have their start values.", describe(theta))
    asked = session.is_asked_for
    may_spread = asked or (may_spread and session.may_spread)
    with threadpool_limits(1):
        problem.try_model(theta)
        began = time.process_time()
        begun = tasks.begin_test(problem.tester, theta, None, 0.5 if may_spread else math.inf)
        tally = begun.tally
        if (
            tally.accepted is None
            and not asked
            and tally.expected_draws_left() * begun.draw_seconds < _WORTH_STARTING_RAY
        ):
            tally = problem.tester.finish(theta, tally)
        seconds = time.process_time() - began
    if tally.accepted is not None:
        return TestResult.of(theta, tally, seconds, held)
    with session:
        dispatcher = problem.start_workers(session)
        dispatcher.take_over(None, theta, begun)
        while not (finished := dispatcher.step(timeout=0.2)):
            if session.stop_reason == RAY_IS_LOST:
                raise ClusterError("Ray was lost before the test was decided. Run the same command again.")
            if session.stop_reason:
                raise KeyboardInterrupt
    if isinstance(finished[0].value, Failure):
        raise NumericalError(finished[0].value.message)
    return TestResult.of(theta, finished[0].value.tally, seconds + finished[0].seconds, held)
