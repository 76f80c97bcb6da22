"""The pieces of work that a worker does with its tester. Each is a pure function, so it can be repeated or moved."""

import copy
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from raysearch.errors import ModelError, NumericalError
from raysearch.inference.stopping import Draw, Tally
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta


class Begun(NamedTuple):
    tally: Tally
    margin: float
    setup_seconds: float  # what another worker pays to join in
    draw_seconds: float
    batch_size: int


def begin_test(tester: Tester, theta: Theta, with_margin: bool, seconds: float) -> Begun:
    """The statistic, and draws until the test is decided or `seconds` have gone on them."""
    began = time.perf_counter()
    evaluation = tester.at(theta)
    setup = time.perf_counter() - began
    tally, margin = Tally(tester.settings, evaluation.statistic), evaluation.screen() if with_margin else math.nan
    began = time.perf_counter()
    for draw in evaluation.draws(tally, range(tester.settings.draws)):
        tally.add(draw)
        if tally.accepted is not None or (
            tally.draws % tester.batch_size == 0 and time.perf_counter() - began > seconds
        ):
            break
    return Begun(tally, margin, setup, (time.perf_counter() - began) / tally.draws, tester.batch_size)


def continue_test(tester: Tester, theta: Theta, tally: Tally, draws: range) -> tuple[list[Draw], str | None]:
    """A range of draws, and the error that cut it short, if any. That error counts only if the test gets that far."""
    tally, in_order, done = copy.copy(tally), tally.draws == draws.start, []
    try:
        for draw in tester.at(theta).draws(tally, draws):
            done.append(draw)
            tally.add(draw)
            if in_order and tally.accepted is not None:
                break
    except (NumericalError, ModelError) as error:
        return done, str(error)
    return done, None


def screen(tester: Tester, theta: Theta) -> float:
    return tester.at(theta).screen()


def parameter_free_totals(tester: Tester, draws: list[int]) -> dict[int, float]:
    return {draw: tester.parameter_free.total(draw) for draw in draws}


def adopt_parameter_free(tester: Tester, totals: Mapping[int, float]) -> None:
    tester.parameter_free.adopt(totals)
