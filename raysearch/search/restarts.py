"""Looking for other pieces of the region: probe far afield, then descend from the most promising points."""

from collections.abc import Sequence

import numpy as np

from raysearch.search import tuning
from raysearch.search.descent import Descent
from raysearch.search.first_point import Outset
from raysearch.search.fitting import Fit
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray
from raysearch.search.subsearches import Subsearch, Subsearches
from raysearch.support.arrays import Floats

_NEIGHBOURS = 4  # on each side, among probes ordered by distance
_FIRST_STEP = 0.15  # of a descent, as a share of its distance from the known region
_DESCENT_EVALUATIONS = (400, 30)  # a fixed number, and more for each parameter
_WIDEST = 1e3  # in scales, so that a point can be apart from a region that is unbounded


class _Known:
    """The extent of the accepted points."""

    def __init__(self, piece: Piece, points: Floats) -> None:
        self.lower, self.upper = points.min(axis=0), points.max(axis=0)
        self.widths = np.clip(self.upper - self.lower, piece.scale, _WIDEST * piece.scale)

    def is_apart(self, points: Floats) -> np.ndarray:
        beyond = np.maximum(np.maximum(self.lower - points, points - self.upper), 0)
        return np.linalg.norm(beyond / self.widths, axis=-1) > tuning.APART


def restart(
    outset: Outset, subsearches: Subsearches, piece: Piece, frame: Frame, probes: int, count: int, seed: Sequence[int]
) -> Subsearch:
    """`count` descents, which join `subsearches`. Further starts that were rejected get a descent too."""
    space, rng = piece.within_horizon(), np.random.default_rng(seed)
    changes = frame.scatter(probes if count else 0, tuning.RESTART_RADII, rng)
    points = [space.towards(piece.origin, piece.origin + change) for change in changes]
    probed = yield [Ray.at(point, "probe", True, -1, outset.tests_moments) for point in points]
    history = subsearches.history

    def known() -> _Known:
        return _Known(piece, subsearches.history.points[subsearches.history.accepted])

    rejected_starts = history.points[(history.aim == "start") & history.rejected & (history.piece > 0)]
    probed = probed[known().is_apart(probed.points) & np.isfinite(probed.margin)]
    origins = [*rejected_starts[known().is_apart(rejected_starts)], *_promising(probed, piece.origin, frame, count)]

    def has_returned(search: Fit | Descent) -> bool:
        return not known().is_apart(search.point)

    def is_over(descent: Descent) -> bool:
        fixed, each = _DESCENT_EVALUATIONS
        return descent.stalled or has_returned(descent) or descent.evaluations >= fixed + each * space.dimension

    for number, origin in enumerate(origins, start=1):
        aim, new_piece = f"restart {number}", int(history.piece.max()) + number
        if outset.tests_moments:
            subsearches.add(Fit(outset.space, origin, frame, aim, new_piece).find_accepted(True, has_returned))
        else:
            first_steps = Frame(frame.axes * _FIRST_STEP * frame.distances(origin - piece.origin))
            subsearches.add(
                Descent(outset.space, origin, first_steps, aim, new_piece, (*seed, number)).subsearch(is_over)
            )


def _promising(probes: History, centre: Floats, frame: Frame, count: int) -> Floats:
    """The probes whose margins are lowest beside those of others about as far out."""
    order = np.argsort(frame.distances(probes.points - centre), kind="stable")
    margins = probes.margin[order]
    usual = [np.median(margins[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]) for place in range(len(order))]
    return probes.points[order[np.argsort(margins - np.array(usual), kind="stable")[:count]]]
