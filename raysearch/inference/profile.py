"""The tasks behind the p-value of one parameter's value with the others free."""

from typing import NamedTuple

import numpy as np

from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.stopping import Tally
from raysearch.montecarlo.targets import GuardedTally


class PValue(NamedTuple):
    """Of the first part of the test at one θ, for one target."""

    value: float
    levels: tuple[float, float]  # the gauges below which the guard and the target's own test would give a higher one


def p_value_at(tester: Tester, theta: Theta, target: str) -> PValue:
    """The least α at which θ would not count for the target, from all the draws."""
    guard = tester.begin(theta)
    statistic = tester.statistic(guard.part, theta)
    draws = list(statistic.draws(guard, range(guard.settings.draws)))
    guard.add_all(draws, until=lambda: False)
    tests = [(guard, statistic.calibration().unit, [draw.upper for draw in draws])]
    if isinstance(guard, GuardedTally):
        place = list(guard.of_targets).index(target)
        own, calibration = guard.of_targets[target]
        tests.append((own, calibration.unit, [draw.of_targets[place] for draw in draws]))
    value = min(1.0, *(tally.p_value / tally.share for tally, _, _ in tests))
    levels = [np.quantile(values, 1 - tally.share * value) / unit for tally, unit, values in tests]
    return PValue(value, (float(levels[0]), float(levels[-1])))


def p_value_of_later_parts(tester: Tester, theta: Theta, p_value: float) -> float:
    """`p_value`, or that of a further part of the test if it is lower. Draws stop once that is clear."""
    for part in tester.parts[1:]:
        statistic = tester.statistic(part.name, theta)
        settings = part.settings.model_copy(update={"alpha": part.share * p_value, "stopping": "exact"})
        tally = Tally(settings, statistic.statistic, part.name)
        if not tester.finish(theta, tally).accepted:
            p_value = min(p_value, tally.p_value / part.share)
    return p_value
