"""Assignment with unit masses: an auction brackets the value, and `lap` makes it exact."""

import lap
import numpy as np

from raysearch.errors import NumericalError
from raysearch.solvers import auction, bounds, candidates
from raysearch.solvers.geometry import Sets, cost_matrix, mean_square
from raysearch.solvers.scan import LARGEST_SQUARE, TiledRows
from raysearch.support.arrays import Floats, Ints

_SHRINK = 9.0  # of the bidding step, from one auction to the next
_MOST_AUCTIONS = 40
_LEAST_COST = 1e-20  # steps are shares of the typical cost, which therefore must not be 0
_BLUR = 20  # a step within so many rounding errors of a scan needs float64 costs
_SPARED = 0.1  # the last bidders are the dearest, so this share of the accuracy is spent on matching them greedily

# Exact solves
_DENSE_BELOW = 48  # columns, under which the whole cost matrix is quicker than an auction
_EXACT_ACCURACY = 0.1  # of the first auction, in typical costs over the whole matching
_SHARPENING, _ATTEMPTS = 100.0, 6  # if too many edges are left, the auction is made so much finer, so many times
_EDGES_PER_COLUMN, _EDGE_GROWTH = 24, 4  # the room for edges at first, and its growth with each attempt
_MOST_EDGES = 20_000_000
_HIGHEST_PRICES = 1e4  # in typical costs
_NEGLIGIBLE = 1e-12  # a gap between the bounds, as a share of the value


def solve_dense(costs: Floats) -> Ints:
    """An optimal assignment of a square matrix. `lapjv` is wrong, silently, from costs of 1e6, so they are scaled."""
    if not np.isfinite(costs).all():
        raise NumericalError("A cost is not finite, so the assignment has no solution.")
    reduced = costs - costs.min(axis=1, keepdims=True)
    reduced -= reduced.min(axis=0)
    return lap.lapjv(reduced / (reduced.max() or 1.0), return_cost=False)[0].astype(np.int64)


class Assignment:
    """One block's problem. It keeps its prices and matching from one solve to the next."""

    def __init__(self, tiled: TiledRows, columns: Sets, prices: Floats, typical_cost: float) -> None:
        """`typical_cost` is a guess at the mean cost of a matched pair; `prices` are the start. Any values are safe."""
        self.tiled = tiled
        self.columns = columns
        self.starts = columns.starts
        self._typical_cost = max(typical_cost, _LEAST_COST)
        self._step = self._typical_cost
        reach = mean_square(columns)
        self._blur = _BLUR * tiled.deflation * (reach + tiled.reach)
        self._overflows = (reach + tiled.reach) * columns.size > LARGEST_SQUARE
        self.bidding = candidates.open_bidding(tiled, columns, prices, self._overflows)
        candidates.complete_lists(tiled, columns, self.bidding)

    def solve(self, weights: Floats, worst: bool, accuracy: float) -> Floats:
        """Match to within about `accuracy` times the value, and return each option's cost under that matching."""
        candidates.reweigh(self.columns, self.bidding, weights, worst)
        self._bid_down_to(accuracy)
        costs = np.empty(len(weights))
        bounds.matched_costs(self.tiled.rows, self.columns, self.bidding, costs)
        return costs

    def _bid_down_to(self, accuracy: float) -> None:
        candidates.complete_lists(self.tiled, self.columns, self.bidding)
        for _ in range(_MOST_AUCTIONS):
            step = max(accuracy * self._typical_cost, self._step / _SHRINK)
            if step < self._blur and not self.bidding.sharp[0]:
                candidates.sharpen(self.tiled.rows, self.columns, self.bidding)
            spared = int(_SPARED * accuracy * self.columns.size)
            self._step = auction.bid(self.tiled, self.columns, self.bidding, step, spared)
            self._typical_cost = max(self.bidding.paid.sum() / len(self.bidding.paid), _LEAST_COST)
            if self._step <= 2 * accuracy * self._typical_cost:
                break

    def dual_bound(self) -> float:
        """The lower bound that the present prices prove."""
        return bounds.dual_bound(self.bidding)

    def option_floors(self) -> Floats:
        """Each option's share of a lower bound, at the present prices."""
        floors = np.empty(len(self.columns.points))
        bounds.option_floors(self.tiled, self.columns, self.bidding, floors)
        return floors

    def exact(self, selection: Floats) -> float:
        """The optimal value for one selection, given as weights of 0 and 1."""
        size = self.columns.size
        if size < _DENSE_BELOW:
            costs = cost_matrix(self.tiled.rows, self.columns)[selection > 0]
            return float(costs[np.arange(size), solve_dense(costs)].sum())
        candidates.reweigh(self.columns, self.bidding, selection, True)
        self._bid_down_to(_EXACT_ACCURACY / size)
        if np.abs(self.bidding.prices).mean() > _HIGHEST_PRICES * self._typical_cost:
            # Prices this far above the costs would round their differences away.
            self.bidding = candidates.open_bidding(self.tiled, self.columns, np.zeros(size), self._overflows)
            candidates.reweigh(self.columns, self.bidding, selection, True)
            self._step = self._typical_cost
        candidates.sharpen(self.tiled.rows, self.columns, self.bidding)
        capacity = _EDGES_PER_COLUMN * size
        for accuracy in _EXACT_ACCURACY / size * _SHARPENING ** -np.arange(_ATTEMPTS):
            self._bid_down_to(accuracy)
            value = float(self.bidding.paid.sum())
            gap = value - self.dual_bound()
            if not np.isfinite(gap):
                raise NumericalError("The assignment's prices overflowed.")
            if min(gap, value) <= _NEGLIGIBLE * value:
                return value
            if (row_of := self._solve_near_edges(gap, capacity)) is not None:
                return bounds.matching_cost(self.tiled.rows, self.columns, self.bidding, row_of)
            capacity = min(_EDGE_GROWTH * capacity, _MOST_EDGES)  # ties keep many edges however small the gap
        if (row_of := self._solve_near_edges(gap, min(size * size, _MOST_EDGES))) is None:
            raise NumericalError(f"A block of {size:,} observations has too many tied costs to solve exactly.")
        return bounds.matching_cost(self.tiled.rows, self.columns, self.bidding, row_of)

    def _solve_near_edges(self, gap: float, capacity: int) -> Ints | None:
        size = self.columns.size
        starts = np.empty(size + 1, np.int64)
        rows = np.empty(capacity, np.int64)
        reduced = np.empty(capacity)
        count = bounds.near_edges(self.tiled, self.columns, self.bidding, gap, starts, rows, reduced)
        if count < 0:
            return None
        # The edges include the auction's own matching; without a perfect matching `lapmod` can crash.
        scaled = reduced[:count] / (reduced[:count].max() or 1.0)
        row_of = lap.lapmod(size, scaled, starts, rows[:count], return_cost=False)[0].astype(np.int64)
        if not np.array_equal(np.sort(row_of), np.arange(size)):
            raise NumericalError("The assignment solver returned no perfect matching.")
        return row_of
