"""The least and greatest value of a user's function over each predicted set."""

from collections.abc import Callable

import numpy as np

from raysearch.errors import InputError
from raysearch.models.interiors import inner_points, landmarks, lies_beyond
from raysearch.models.predictions import Interval, Prediction, as_listed
from raysearch.support.arrays import Floats

OfRows = Callable[[Floats, Floats], Floats]

_TRIAL_ROWS = 64  # that are searched finely, to see whether the function turns and whether the grid finds its extremes
_FINE, _COARSE = 128, 16  # points of each kind in an interval: for those rows, and for all
_SHARES_OF_ALL_ROWS = (0.25, 0.5, 0.75)
_ZOOMS = 6  # times that the step around the best point is halved
_ROWS_AT_ONCE = 2048
_MOST_SHORTFALL = 0.01  # of the grid's mean extremes from the fine search's, as a share of the function's range


def extremes(function: OfRows, x: Floats, sets: Prediction, observed: Floats) -> Floats:
    """The extremes of `function(x, y)` over each row's set, as (2, rows). `observed` outcomes say where to look."""
    listed = as_listed(sets)
    values = function(x[listed.owners()], listed.outcomes)
    at_ends = np.array([pick.reduceat(values, listed.starts[:-1]) for pick in (np.minimum, np.maximum)])
    if not isinstance(sets, Interval):
        return at_ends
    rows = np.linspace(0, len(x) - 1, _TRIAL_ROWS).astype(int)
    trial = Interval(sets.lower[rows], sets.upper[rows])
    points = inner_points(trial, landmarks(sets, observed, _FINE), _FINE)
    fine = _values(function, x[rows], points)
    inside = np.array([sets.lower + share * (sets.upper - sets.lower) for share in _SHARES_OF_ALL_ROWS])
    if not (lies_beyond(fine, *at_ends[:, rows]).any() or lies_beyond(_values(function, x, inside), *at_ends).any()):
        return at_ends
    # Where the function peaks in some rows, it is likely to do so in the others.
    peaks = [points[best, np.arange(len(rows))] for best in (fine.argmin(axis=0), fine.argmax(axis=0))]
    marks = np.unique(np.vstack([landmarks(sets, observed, _COARSE), *peaks]), axis=0)
    parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(x), _ROWS_AT_ONCE)]
    found = np.hstack([_on_a_grid(function, x[p], Interval(sets.lower[p], sets.upper[p]), marks) for p in parts])
    found = np.array([np.minimum(found[0], at_ends[0]), np.maximum(found[1], at_ends[1])])
    _require_grid_to_suffice(function, x, sets, observed, found, rows[:-1] + 1)
    return found


def _values(function: OfRows, x: Floats, points: Floats) -> Floats:
    """As (points, rows), for `points` as (points, rows, outcomes)."""
    return function(np.tile(x, (len(points), 1)), points.reshape(-1, points.shape[2])).reshape(points.shape[:2])


def _on_a_grid(function: OfRows, x: Floats, box: Interval, marks: Floats) -> Floats:
    """The best of some points in each box, improved by a compass search in ever shorter steps."""
    points = inner_points(box, marks, _COARSE)
    rows = np.arange(len(x))
    values = _values(function, x, points)
    width = box.lower.shape[1]
    moves = np.vstack([np.zeros(width), np.eye(width), -np.eye(width)])[:, None]
    found = []
    for sign in (-1, 1):
        best = points[(sign * values).argmax(axis=0), rows]
        for zoom in range(1, _ZOOMS + 1):
            tried = np.clip(best + moves * (box.upper - box.lower) / _COARSE / 2**zoom, box.lower, box.upper)
            heights = sign * _values(function, x, tried)
            best = tried[heights.argmax(axis=0), rows]
        found.append(sign * heights.max(axis=0))
    return np.array(found)


def _require_grid_to_suffice(
    function: OfRows, x: Floats, sets: Interval, observed: Floats, found: Floats, rows: np.ndarray
) -> None:
    """Compare with a fine search of `rows`, which gave the grid none of its points."""
    rows = np.minimum(rows, len(x) - 1)
    box = Interval(sets.lower[rows], sets.upper[rows])
    fine = _values(function, x[rows], inner_points(box, landmarks(sets, observed, _FINE), _FINE))
    shortfall = np.maximum([found[0, rows] - fine.min(axis=0), fine.max(axis=0) - found[1, rows]], 0.0).mean(axis=1)
    if shortfall.max() > _MOST_SHORTFALL * (max(found.max(), fine.max()) - min(found.min(), fine.min())):
        raise InputError(
            "The function given to `mean` turns too sharply inside the predicted intervals for its extremes to be "
            "found. Write it as a sum of functions that are monotone in each outcome, and add their bounds; or work "
            "out the extremes yourself from the ends that `simulation.sets` gives."
        )
