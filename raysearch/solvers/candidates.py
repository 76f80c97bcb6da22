"""Each column's short list of cheap rows, with a proven floor under cost plus price of all the others.

A rise in a price keeps the floor true, so a column is scanned again only when its list falls behind its floor.
"""

from typing import NamedTuple

import numpy as np

from raysearch.solvers.geometry import Sets, row_cost
from raysearch.solvers.scan import LANES, TiledRows, aligned, collect, cutoff, price_floor, scan_options
from raysearch.support.arrays import Flags, Floats, Ints, Singles
from raysearch.support.compiled import kernel, larger, smaller, zero

CAPACITY = 32
_RANK = 12
_GROUP = 8
_TERM_ROUNDING = 2e-7  # taken off a weight for each term of a float32 sum, so that the sum stays a lower bound


class Bidding(NamedTuple):
    """An auction's state. A column's cost is the mixture of its options by `weights`, or their worst if `worst[0]`."""

    weights: Floats  # (options,); an option of weight 0 is out of play
    worst: Flags  # (1,)
    sharp: Flags  # (1,): whether lists hold float64 costs, or the scan's slightly lower bounds
    prices: Floats  # (n,)
    price_floors: Singles  # (padded,), infinite in the padding
    row_of: Ints  # (n,), -1 while unmatched
    column_of: Ints  # (n,)
    paid: Floats  # (n,): each column's cost at its row
    listed: Ints  # (n,): length of each list, -1 where it has to be rebuilt
    list_rows: np.ndarray  # (n, CAPACITY) int32
    list_costs: Floats  # (n, CAPACITY)
    floors: Floats  # (n,)
    precise: Flags  # (n,): columns that float32 cannot resolve
    values: Singles  # the rest is scratch
    option_values: Singles  # (_GROUP, slots)
    factors: Singles
    exact_values: Floats
    lanes: Singles
    found: Ints
    waiting: Ints


@kernel(allocates=True)
def open_bidding(tiled: TiledRows, columns: Sets, prices: Floats, precise: bool) -> Bidding:
    """An auction's first state, at these prices."""
    size, slots = len(prices), tiled.lower.shape[1]
    price_floors = aligned(tiled.padded)
    price_floors[size:] = np.inf
    for row in range(size):
        price_floors[row] = price_floor(prices[row])
    return Bidding(
        np.ones(len(columns.points)),
        np.full(1, True),
        np.full(1, False),
        prices.copy(),
        price_floors,
        np.full(size, -1),
        np.full(size, -1),
        np.empty(size),
        np.full(size, -1),
        np.empty((size, CAPACITY), dtype=np.int32),
        np.empty((size, CAPACITY)),
        np.empty(size),
        np.full(size, precise),
        aligned(slots),
        aligned(_GROUP * slots).reshape(_GROUP, slots),
        np.empty((_GROUP, tiled.tiles.shape[1] + 1), dtype=np.float32),
        np.empty(size),
        aligned(LANES),
        np.empty(tiled.padded, dtype=np.int64),
        np.empty(size, dtype=np.int64),
    )


@kernel(inline=True)
def column_cost(rows: Sets, columns: Sets, bidding: Bidding, row: int, column: int) -> float:
    """The cost of one row for one column: of its worst option, or of their mixture."""
    cost = 0.0
    for option in range(columns.starts[column], columns.starts[column + 1]):
        if bidding.weights[option] > 0:
            option_cost = row_cost(rows, row, columns, option)
            cost = max(cost, option_cost) if bidding.worst[0] else cost + bidding.weights[option] * option_cost
    return cost


@kernel(inline=True)
def add_prices(bidding: Bidding, costs: Singles) -> None:
    """Set the scan's values to each row's cost plus its price."""
    values, price_floors = bidding.values, bidding.price_floors
    for row in range(len(price_floors)):
        values[row] = costs[row] + price_floors[row]


@kernel(reorder=True, inline=True)
def scan_column(tiled: TiledRows, columns: Sets, bidding: Bidding, column: int) -> None:
    """Fill `bidding.values` with lower bounds on each row's cost plus price."""
    values, option_values = bidding.values, bidding.option_values[0]
    first, stop = columns.starts[column], columns.starts[column + 1]
    if stop - first == 1:
        scan_options(tiled, columns, first, zero() + 1, bidding.factors, bidding.option_values)
        add_prices(bidding, option_values)
        return
    for row in range(tiled.padded):
        values[row] = 0
    for option in range(first, stop):
        if bidding.weights[option] > 0:
            scan_options(tiled, columns, option, zero() + 1, bidding.factors, bidding.option_values)
            weight = np.float32(bidding.weights[option] * (1 - _TERM_ROUNDING * (stop - first + 2)))
            if bidding.worst[0]:
                for row in range(tiled.padded):
                    values[row] = larger(values[row], option_values[row])
            else:
                for row in range(tiled.padded):
                    values[row] += weight * larger(option_values[row], np.float32(0))
    price_floors = bidding.price_floors
    for row in range(tiled.padded):
        values[row] += price_floors[row]


@kernel(inline=True)
def _cost_list(rows: Sets, columns: Sets, bidding: Bidding, column: int) -> None:
    for place in range(bidding.listed[column]):
        bidding.list_costs[column, place] = column_cost(
            rows, columns, bidding, bidding.list_rows[column, place], column
        )


@kernel(inner=True)
def _list_precisely(rows: Sets, columns: Sets, bidding: Bidding, column: int) -> None:
    """List the cheapest rows by float64 costs alone."""
    size, values, found = len(bidding.prices), bidding.exact_values, bidding.found
    kept = 0
    for turn in range(size):
        row = (turn + column) % size  # so that tied columns list different rows
        values[row] = column_cost(rows, columns, bidding, row, column) + bidding.prices[row]
        if kept <= CAPACITY or values[row] < values[found[CAPACITY]]:
            place = min(kept, CAPACITY)
            while place > 0 and values[found[place - 1]] > values[row]:
                found[place] = found[place - 1]
                place -= 1
            found[place] = row
            kept += 1
    bidding.floors[column] = values[found[CAPACITY]] if size > CAPACITY else np.inf
    bidding.listed[column] = min(size, CAPACITY)
    for place in range(min(size, CAPACITY)):
        bidding.list_rows[column, place] = found[place]
    _cost_list(rows, columns, bidding, column)


@kernel(inline=True)
def _list_scanned(tiled: TiledRows, columns: Sets, bidding: Bidding, column: int) -> None:
    rank = zero() + _RANK
    while True:
        limit = cutoff(bidding.values, tiled.padded, bidding.lanes, rank)
        count = collect(bidding.values, tiled.padded, limit, bidding.found)
        if count <= CAPACITY or rank == 0:
            break
        rank //= 2
    if count == 0:  # all tied
        _list_precisely(tiled.rows, columns, bidding, column)
        return
    bidding.floors[column], bidding.listed[column] = limit, count
    for place in range(count):
        bidding.list_rows[column, place] = row = bidding.found[place]
        bidding.list_costs[column, place] = bidding.values[row] - bidding.prices[row]
    if bidding.sharp[0]:
        _cost_list(tiled.rows, columns, bidding, column)


@kernel(inline=True)
def relist(tiled: TiledRows, columns: Sets, bidding: Bidding, column: int) -> None:
    """Rebuild a column's list and floor at the current prices."""
    if bidding.precise[column]:
        _list_precisely(tiled.rows, columns, bidding, column)
    else:
        scan_column(tiled, columns, bidding, column)
        _list_scanned(tiled, columns, bidding, column)


@kernel()
def complete_lists(tiled: TiledRows, columns: Sets, bidding: Bidding) -> None:
    """Build the lists that are missing."""
    size, column = len(bidding.prices), zero()
    while column < size:
        run = zero()
        while run < min(_GROUP, size - column) and bidding.listed[column + run] < 0:
            if bidding.precise[column + run] or columns.starts[column + run + 1] - columns.starts[column + run] > 1:
                break
            run += 1
        if run:
            scan_options(tiled, columns, columns.starts[column], run, bidding.factors, bidding.option_values)
            for line in range(run):
                add_prices(bidding, bidding.option_values[line])
                _list_scanned(tiled, columns, bidding, column + line)
        elif bidding.listed[column] < 0:
            relist(tiled, columns, bidding, column)
        column += max(run, 1)


@kernel()
def sharpen(rows: Sets, columns: Sets, bidding: Bidding) -> None:
    """Use float64 costs from now on."""
    bidding.sharp[0] = True
    for column in range(len(bidding.prices)):
        _cost_list(rows, columns, bidding, column)
        if bidding.row_of[column] >= 0:
            bidding.paid[column] = column_cost(rows, columns, bidding, bidding.row_of[column], column)


@kernel()
def reweigh(columns: Sets, bidding: Bidding, weights: Floats, worst: bool) -> None:
    """Change how options combine. Only the columns this affects lose their lists and rows."""
    for column in range(len(bidding.prices)):
        first, stop = columns.starts[column], columns.starts[column + 1]
        changed = stop - first > 1 and worst != bidding.worst[0]
        for option in range(first, stop):
            changed |= weights[option] != bidding.weights[option]
            bidding.weights[option] = weights[option]
        if changed:
            bidding.listed[column] = -1
            if bidding.row_of[column] >= 0:
                bidding.column_of[bidding.row_of[column]] = -1
                bidding.row_of[column] = -1
    bidding.worst[0] = worst


@kernel(inline=True)
def two_cheapest(bidding: Bidding, column: int) -> tuple[int, float, float]:
    """The place of the cheapest row in a column's list, its value, and the next cheapest value."""
    best_place, best, second = 0, np.inf, np.inf
    for place in range(bidding.listed[column]):
        value = bidding.list_costs[column, place] + bidding.prices[bidding.list_rows[column, place]]
        second = smaller(second, larger(best, value))
        best_place = place if value < best else best_place
        best = smaller(best, value)
    return best_place, best, second


@kernel(inline=True)
def cheapest(bidding: Bidding, column: int) -> float:
    """A lower bound on the column's least cost plus price."""
    return min(two_cheapest(bidding, column)[1], bidding.floors[column])
