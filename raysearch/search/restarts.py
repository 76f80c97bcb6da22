"""Looking for other pieces of the region: probe far afield, then descend from the most promising points."""

import functools
from collections.abc import Generator, Sequence

import numpy as np

from raysearch.arrays import Floats
from raysearch.search.course import Stage
from raysearch.search.descent import Descent, descend
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.space import Space

_NEAREST, _FARTHEST = 2, 40  # probes' distances, in the region's radii
_APART = 0.25  # in widths; a point nearer than this to the known region would only lead back to it


class _Known:
    """The extent of the accepted points."""

    def __init__(self, space: Space, points: Floats) -> None:
        self.lower, self.upper, middle = points.min(axis=0), points.max(axis=0), np.median(points, axis=0)
        self.widths = np.minimum(self.upper - self.lower, 1e3 * space.scale) + 1e-9 * space.scale
        scaled = (points - middle) / self.widths
        self.centre = points[np.abs(scaled).max(axis=1).argmin()]

    def distance(self, points: Floats) -> Floats:
        """From their box, in its widths."""
        beyond = np.maximum(np.maximum(self.lower - points, points - self.upper), 0)
        return np.linalg.norm(beyond / self.widths, axis=-1)


def restart(
    space: Space,
    history: History,
    round: int,
    frame: Floats,
    probes: int,
    descents: int,
    seed: Sequence[int],
) -> Generator[Stage, History, History]:
    """`frame` maps the unit ball to the known region. Further starts that were rejected get a descent too."""
    known = _Known(space, history.points[history.accepted])
    history = yield Stage(round, functools.partial(_probes, space, known.centre, frame, probes, seed))
    apart = known.distance(history.points) > _APART
    further_starts = history.points[apart & (history.aim == "start") & history.rejected & (history.piece > 0)]
    probed = history[apart & (history.aim == "probe") & np.isfinite(history.margin)]
    first_piece, searches = int(history.piece.max()) + 1, []
    for number, origin in enumerate([*further_starts, *_promising(probed, known.centre, frame, descents)]):
        steps = frame * 0.15 * np.linalg.norm(np.linalg.solve(frame, origin - known.centre))
        searches.append(Descent(space, origin, steps, f"restart {number + 1}", first_piece + number, (*seed, number)))

    def is_over(descent: Descent) -> bool:
        return descent.stalled or bool(known.distance(descent.best_point) < _APART)

    return (yield from descend(searches, history, round, 30 * space.dimension + 400, is_over))


def _probes(space: Space, origin: Floats, frame: Floats, count: int, seed: Sequence[int]) -> list[Ray]:
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((count, space.dimension))
    lengths = np.exp(rng.uniform(np.log(_NEAREST), np.log(_FARTHEST), count))
    steps = (directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]) @ frame.T
    return [Ray.at(space.towards(origin, origin + step), "probe", screens=True, piece=-1) for step in steps]


def _promising(probes: History, centre: Floats, frame: Floats, count: int) -> Floats:
    """The probes whose margins are lowest beside those of others about as far out."""
    order = np.argsort(np.linalg.norm(np.linalg.solve(frame, (probes.points - centre).T), axis=0), kind="stable")
    margins = probes.margin[order]
    usual = np.array([np.median(margins[max(place - 4, 0) : place + 5]) for place in range(len(order))])
    return probes.points[order[np.argsort(margins - usual, kind="stable")[:count]]]
