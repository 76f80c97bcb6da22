"""Following a plan with no schedule or folder, for one constraint whose screens are exact, and so are its tests too."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from raysearch.montecarlo.screen import Misses
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Stage
from raysearch.search.start import Descent
from raysearch.search.subsearches import Subsearches
from raysearch.support.arrays import Floats

EXACT = "exact"  # the name of the one constraint
Screen = Callable[[Sequence[Floats]], Sequence[Misses | None]]  # at each of some points, with None where it failed


def answers(rays: Sequence[Ray], screen: Screen, stage: int = 0) -> History:
    """The rays' points as a search sees them."""
    points = np.array([ray.origin for ray in rays])
    found = screen(list(points))
    margins = np.array([np.nan if own is None else own.margin for own in found])
    same: dict[str, Any] = {"stage": stage, "round": 0, "step": 0, "ends_ray": True, "margin_limit": np.nan}
    same |= {"margin_of": EXACT, "decided_by": EXACT, "target_tests": None}
    columns: dict[str, Any] = {name: [value] * len(rays) for name, value in same.items()}
    columns |= {"ray": range(len(rays)), "aim": [ray.aim for ray in rays], "piece": [ray.piece for ray in rays]}
    columns |= {"misses": found, "margin": margins, "accepted": margins <= 0, "rejected": margins > 0}
    return History.of(points, columns)


def follow(plan: Generator[Stage, History, Any], history: History, screen: Screen) -> History:
    """Answer the stages of a plan that has been given `history`, and return all evaluations."""
    try:
        stage = next(plan)
        while True:
            history = history.joined(answers(stage.rays, screen, history.stage.max(initial=0) + 1))
            stage = plan.send(history)
    except StopIteration:
        return history


def descend(descent: Descent, screen: Screen) -> None:
    """Run a descent to its end."""
    subsearches = Subsearches(History.empty(len(descent.point)))
    follow(subsearches.finish(0, [descent.descend([EXACT])]), subsearches.history, screen)
