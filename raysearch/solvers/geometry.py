"""The two sides of a transport problem, and the cost between them."""

from typing import NamedTuple

import numpy as np

from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel


class Sets(NamedTuple):
    """Sets of points. Set i holds points `starts[i]` to `starts[i + 1]`.

    A point may extend along its first axes: `points` (P, d) holds the lower ends and `ends` (P, k) the upper ends of
    the first k. The cost between two points is their squared distance. A row costs its nearest point. A column's points
    are its options, of which a selection takes one.
    """

    points: Floats
    ends: Floats
    starts: Ints

    @classmethod
    def of(cls, points: Floats, starts: Ints | None = None, ends: Floats | None = None) -> "Sets":
        """From arrays of any layout. Without `starts`, each point is a set of its own."""
        return cls(
            np.ascontiguousarray(points, dtype=np.float64),
            np.empty((len(points), 0)) if ends is None else np.ascontiguousarray(ends, dtype=np.float64),
            np.arange(len(points) + 1) if starts is None else np.ascontiguousarray(starts, dtype=np.int64),
        )

    @property
    def size(self) -> int:
        """The number of sets."""
        return len(self.starts) - 1

    def part(self, first: int, stop: int) -> "Sets":
        """Sets `first` to `stop`, sharing their points with the whole."""
        begin, end = self.starts[first], self.starts[stop]
        return Sets(self.points[begin:end], self.ends[begin:end], self.starts[first : stop + 1] - begin)


@kernel(reorder=True, inline=True)
def row_cost(rows: Sets, row: int, columns: Sets, option: int) -> float:
    """The float64 cost between one row and one option."""
    extended = rows.ends.shape[1]
    target = columns.points[option, extended:]
    nearest = np.inf
    for point in range(rows.starts[row], rows.starts[row + 1]):
        cost = 0.0
        for axis in range(extended):
            above = rows.points[point, axis] - columns.ends[option, axis]
            below = columns.points[option, axis] - rows.ends[point, axis]
            cost += max(above, below, 0.0) ** 2
        source = rows.points[point, extended:]
        for axis in range(len(source)):
            cost += (source[axis] - target[axis]) ** 2
        nearest = min(nearest, cost)
    return nearest


@kernel(allocates=True)
def cost_matrix(rows: Sets, columns: Sets) -> Floats:
    """All costs, as (options, rows)."""
    costs = np.empty((len(columns.points), len(rows.starts) - 1))
    for option in range(costs.shape[0]):
        for row in range(costs.shape[1]):
            costs[option, row] = row_cost(rows, row, columns, option)
    return costs


@kernel(allocates=True)
def paired_costs(rows: Sets, columns: Sets) -> Floats:
    """For several samples of columns laid end to end, the cost of matching row i to column i at its worst option."""
    size = len(rows.starts) - 1
    totals = np.zeros((len(columns.starts) - 1) // size)
    for column in range(len(columns.starts) - 1):
        worst = 0.0
        for option in range(columns.starts[column], columns.starts[column + 1]):
            worst = max(worst, row_cost(rows, column % size, columns, option))
        totals[column // size] += worst
    return totals


@kernel(reorder=True)
def mean_square(sets: Sets) -> float:
    """The sum of all squared coordinates, per set."""
    total = 0.0
    for point in range(len(sets.points)):
        for axis in range(sets.points.shape[1]):
            total += sets.points[point, axis] ** 2
        for axis in range(sets.ends.shape[1]):
            total += sets.ends[point, axis] ** 2
    return total / (len(sets.starts) - 1)
