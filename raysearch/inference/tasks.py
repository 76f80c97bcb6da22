"""The pieces of work that a worker does with its tester. Each is a pure function, so it can be repeated or moved."""

import copy
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from raysearch.errors import ModelError, NumericalError, RaysearchError
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.statistic import Statistic
from raysearch.montecarlo.stopping import Draw, Tally


class Continued(NamedTuple):
    """A range of draws, and the error that cut it short, if any. That error counts only if the test gets that far."""

    draws: list[Draw]
    error: RaysearchError | None = None


class Begun(NamedTuple):
    """A test after its first task: its tally so far, and what the rest would cost."""

    tally: Tally
    calibration: Calibration | None  # of the statistic whose margin was asked for
    setup_seconds: float  # what another worker pays to join in
    draw_seconds: float
    batch_size: int


def begin_test(
    tester: Tester, theta: Theta, margin_of: str | None, seconds: float, earlier: Tally | None = None
) -> Begun:
    """Each part's statistic and draws, from the part after `earlier`, until θ is decided or `seconds` go on a part."""
    while True:
        began = time.perf_counter()
        statistic = tester.statistic(tester.parts[0 if earlier is None else 1].name, theta)
        setup = time.perf_counter() - began
        tally = tester.begin(theta, earlier)
        began = time.perf_counter()
        _draw_for(seconds, statistic, tally)
        if tally.accepted is None or tally.decides:
            break
        earlier = tally
    draw_seconds = (time.perf_counter() - began) / tally.draws
    calibration = tester.statistic(margin_of, theta).calibration() if margin_of else None
    return Begun(tally, calibration, setup, draw_seconds, statistic.batch_size)


def _draw_for(seconds: float, statistic: Statistic, tally: Tally) -> None:
    """Until the decision, or the end of the batch in which the time runs out."""
    deadline = time.perf_counter() + seconds

    def is_enough() -> bool:
        return tally.is_decided or (tally.draws % statistic.batch_size == 0 and time.perf_counter() > deadline)

    tally.add_all(statistic.draws(tally, range(tally.settings.draws)), is_enough)


def continue_test(tester: Tester, theta: Theta, tally: Tally, draws: range) -> Continued:
    """Further draws of a test's part."""
    tally = copy.deepcopy(tally)
    is_in_turn = tally.draws == draws.start  # otherwise this tally lacks some draws, and its decision is not the test's
    errors: list[RaysearchError] = []

    def until_an_error() -> Iterator[Draw]:
        try:
            yield from tester.statistic(tally.part, theta).draws(tally, draws)
        except (NumericalError, ModelError) as error:
            errors.append(error)

    counted = tally.add_all(until_an_error(), lambda: is_in_turn and tally.is_decided)
    return Continued(counted, *errors)


def screen(tester: Tester, theta: Theta, name: str) -> Misses:
    """The misses at θ of the statistic of this name."""
    return tester.statistic(name, theta).misses()


def parameter_free_totals(tester: Tester, draws: list[int]) -> dict[int, float]:
    """The parameter-free statistic of each of these draws."""
    return {draw: tester.transport_design.parameter_free.total(draw) for draw in draws}


def adopt_parameter_free(tester: Tester, totals: Mapping[int, float]) -> None:
    """Take over the parameter-free statistics that other workers have computed."""
    tester.transport_design.parameter_free.adopt(totals)
