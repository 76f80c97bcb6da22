"""Timing a job's test, for `check`."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysearch.inference.statistics import constraints_of
from raysearch.inference.tester import DRAWS_FOR_POWER, Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.statistic import Statistic
from raysearch.montecarlo.stopping import Level

_TIMING_SECONDS = 1.0  # that each timing may take, beyond its first draw
_TIMED_DRAWS = 16
_TIMED_SETUPS = 5
_TRANSPORT_DRAWS_UNDER_BOTH = 30  # about what a point takes that transport accepts easily
_BETTING_DRAWS = 12  # over α: about what betting takes near the boundary
_DEAR_QUANTILE = 0.9  # draws are timed against a statistic this high among them, about as at the boundary


def _seconds_each(work: Callable[[int], object], most: int) -> float:
    """The mean CPU time of `work(0)`, `work(1)` and so on, over as many as fit the time for a timing."""
    began = time.process_time()
    count = 0
    while count < most and time.process_time() - began < _TIMING_SECONDS:
        work(count)
        count += 1
    return (time.process_time() - began) / count


def _draw_seconds(statistic: Statistic, level: float, draws: int) -> float:
    count = min(max(_TIMED_DRAWS, statistic.batch_size), draws)
    return _seconds_each(lambda draw: list(statistic.draws(Level(level), range(draw, draw + 1))), count)


class Costs(NamedTuple):
    """CPU times."""

    test: float  # near the boundary
    screen: float  # of the kind that steers first
    later_screen: float | None  # of the statistic that joins in where it rejects what the first allows
    least_test: float  # which a test takes however soon it stops


def costs_at(tester: Tester, theta: Theta) -> Costs:
    """From a few draws. It leaves the tester as it found it."""
    settings = tester.settings
    draws = min(settings.draws, _BETTING_DRAWS / settings.alpha) if settings.stopping == "betting" else settings.draws
    test = screen = transport_screen = least = 0.0
    for name in constraints_of(settings):  # so that compiling is not timed
        statistic = tester.statistic(name, theta)
        list(statistic.draws(Level(statistic.statistic), range(1)))
    tester.forget()
    if settings.uses_transport:
        test = _seconds_each(lambda _: tester.transport_at(theta).statistic, 1)
        transport = tester.transport_at(theta)
        values = list[float]()
        estimate = _seconds_each(
            lambda draw: values.append(transport.estimate(draw).sum()), tester.transport_design.screen_draws
        )
        screen = transport_screen = test / 2 + tester.transport_design.screen_draws * estimate
        count = _TRANSPORT_DRAWS_UNDER_BOTH if len(tester.parts) > 1 else draws
        test += count * _draw_seconds(transport, float(np.quantile(values, _DEAR_QUANTILE)), settings.draws)
        if not settings.uses_moments:
            least = min(settings.draws, DRAWS_FOR_POWER) * _draw_seconds(transport, transport.statistic, settings.draws)
    if settings.statistic != "transport":
        name = "moments" if settings.uses_moments else settings.statistic

        def screen_afresh(_: int) -> object:
            tester.forget()
            return tester.statistic(name, theta).misses()

        if (screen := _seconds_each(screen_afresh, 1)) < _TIMING_SECONDS:  # the first also fills caches
            screen = _seconds_each(screen_afresh, _TIMED_SETUPS)
        test += screen
        if not (settings.uses_moments and tester.moment_design.screens_draw):  # else the screen has made every draw
            test += draws * _draw_seconds(tester.statistic(name, theta), 0.0, settings.draws)
    tester.forget()
    return Costs(test, screen, transport_screen if len(constraints_of(settings)) > 1 else None, least)
