"""The search of Li and Henry's section 5.4: random directions from random accepted points."""

from collections.abc import Sequence

import numpy as np

from raysearch.job.settings import SearchSettings
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Plan, Stage
from raysearch.search.space import Space
from raysearch.search.start import Outset, find_first_point
from raysearch.search.subsearches import Subsearches

ROUNDS = 5
RAYS = 1000


def paper_plan(outset: Outset, settings: SearchSettings, history: History) -> Plan:
    """A first point, and then the rounds that `history` does not have yet."""
    seed = settings.seed or 0
    rays = settings.rays or RAYS
    length = settings.tests_per_ray
    subsearches = Subsearches(history)
    yield from find_first_point(outset, subsearches, settings.first_point_tests, seed)
    history = subsearches.history
    if not history.accepted.any():
        return "nothing accepted"
    for round in range(history.round.max() + 1, (settings.rounds or 0) + 1):
        history = yield Stage(round, _rays(outset.space, history, (seed, round), rays, length))
    return "rounds"


def _rays(space: Space, history: History, seed: Sequence[int], count: int, length: int) -> list[Ray]:
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((count, space.dimension))
    directions *= np.nan_to_num(space.scale, nan=1.0) / np.linalg.norm(directions, axis=1, keepdims=True)
    origins = history.points[rng.choice(np.flatnonzero(history.accepted), size=count)]
    return [Ray(origin, direction, length, "random") for origin, direction in zip(origins, directions, strict=True)]
