"""The full test at the nearest miss of a search, with the critical value that stopping early would leave unknown."""

import time
from typing import Any

from raysearch.inference.tasks import Begun
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.montecarlo.stopping import Tally


def begin_with_all_draws(tester: Tester, theta: Theta) -> Begun:
    """The part of the test that decides θ, set to make every draw. Workers share the last part's, as in any test."""
    for part in tester.parts:
        began = time.perf_counter()
        statistic = tester.statistic(part.name, theta)
        tally = Tally(part.settings.model_copy(update={"stopping": "none"}), statistic.statistic, part.name)
        setup_seconds = time.perf_counter() - began
        began = time.perf_counter()
        count = min(statistic.batch_size, part.settings.draws) if part is tester.parts[-1] else part.settings.draws
        tally.add_all(statistic.draws(tally, range(count)))
        if not tally.accepted:
            break
    return Begun(tally, None, setup_seconds, (time.perf_counter() - began) / count, statistic.batch_size)


def outcome(theta: Theta, tally: Tally) -> dict[str, Any]:
    """What a run folder keeps of that test."""
    return {"theta": dict(theta), "statistic": tally.statistic, "critical_value": tally.critical_value}
