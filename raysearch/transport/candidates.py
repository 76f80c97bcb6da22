"""Each column's short list of cheap rows, with a proven floor under cost plus price of all the others.

A rise in a price keeps the floor true, so a column is scanned again only when its list falls behind its floor.
"""

from typing import NamedTuple

import numpy as np

from raysearch.arrays import Flags, Floats, Ints, Singles
from raysearch.compiled import kernel, larger, smaller, zero
from raysearch.transport.geometry import Sets, row_cost
from raysearch.transport.scan import LANES, Panel, aligned, collect, cutoff, price_floor, scan_options

CAPACITY = 32
_RANK = 12
_GROUP = 8


class Market(NamedTuple):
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
def open_market(panel: Panel, columns: Sets, prices: Floats, precise: bool) -> Market:
    size, slots = len(prices), panel.lower.shape[1]
    price_floors = aligned(panel.padded)
    price_floors[size:] = np.inf
    for row in range(size):
        price_floors[row] = price_floor(prices[row])
    return Market(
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
        np.empty((_GROUP, panel.tiles.shape[1] + 1), dtype=np.float32),
        np.empty(size),
        aligned(LANES),
        np.empty(panel.padded, dtype=np.int64),
        np.empty(size, dtype=np.int64),
    )


@kernel(inline=True)
def column_cost(rows: Sets, columns: Sets, market: Market, row: int, column: int) -> float:
    cost = 0.0
    for option in range(columns.starts[column], columns.starts[column + 1]):
        if market.weights[option] > 0:
            option_cost = row_cost(rows, row, columns, option)
            cost = max(cost, option_cost) if market.worst[0] else cost + market.weights[option] * option_cost
    return cost


@kernel(inline=True)
def add_prices(market: Market, costs: Singles) -> None:
    values, price_floors = market.values, market.price_floors
    for row in range(len(price_floors)):
        values[row] = costs[row] + price_floors[row]


@kernel(reorder=True, inline=True)
def scan_column(panel: Panel, columns: Sets, market: Market, column: int) -> None:
    """Fill `market.values` with lower bounds on each row's cost plus price."""
    values, option_values = market.values, market.option_values[0]
    first, stop = columns.starts[column], columns.starts[column + 1]
    if stop - first == 1:
        scan_options(panel, columns, first, zero() + 1, market.factors, market.option_values)
        add_prices(market, option_values)
        return
    for row in range(panel.padded):
        values[row] = 0
    for option in range(first, stop):
        if market.weights[option] > 0:
            scan_options(panel, columns, option, zero() + 1, market.factors, market.option_values)
            weight = np.float32(market.weights[option] * (1 - 2e-7 * (stop - first + 2)))
            if market.worst[0]:
                for row in range(panel.padded):
                    values[row] = larger(values[row], option_values[row])
            else:
                for row in range(panel.padded):
                    values[row] += weight * larger(option_values[row], np.float32(0))
    price_floors = market.price_floors
    for row in range(panel.padded):
        values[row] += price_floors[row]


@kernel(inline=True)
def _cost_list(rows: Sets, columns: Sets, market: Market, column: int) -> None:
    for place in range(market.listed[column]):
        market.list_costs[column, place] = column_cost(rows, columns, market, market.list_rows[column, place], column)


@kernel(inner=True)
def _list_precisely(rows: Sets, columns: Sets, market: Market, column: int) -> None:
    """List the cheapest rows by float64 costs alone."""
    size, values, found = len(market.prices), market.exact_values, market.found
    kept = 0
    for turn in range(size):
        row = (turn + column) % size  # so that tied columns list different rows
        values[row] = column_cost(rows, columns, market, row, column) + market.prices[row]
        if kept <= CAPACITY or values[row] < values[found[CAPACITY]]:
            place = min(kept, CAPACITY)
            while place > 0 and values[found[place - 1]] > values[row]:
                found[place] = found[place - 1]
                place -= 1
            found[place] = row
            kept += 1
    market.floors[column] = values[found[CAPACITY]] if size > CAPACITY else np.inf
    market.listed[column] = min(size, CAPACITY)
    for place in range(min(size, CAPACITY)):
        market.list_rows[column, place] = found[place]
    _cost_list(rows, columns, market, column)


@kernel(inline=True)
def _list_scanned(panel: Panel, columns: Sets, market: Market, column: int) -> None:
    rank = zero() + _RANK
    while True:
        limit = cutoff(market.values, panel.padded, market.lanes, rank)
        count = collect(market.values, panel.padded, limit, market.found)
        if count <= CAPACITY or rank == 0:
            break
        rank //= 2
    if count == 0:  # all tied
        _list_precisely(panel.rows, columns, market, column)
        return
    market.floors[column], market.listed[column] = limit, count
    for place in range(count):
        market.list_rows[column, place] = row = market.found[place]
        market.list_costs[column, place] = market.values[row] - market.prices[row]
    if market.sharp[0]:
        _cost_list(panel.rows, columns, market, column)


@kernel(inline=True)
def relist(panel: Panel, columns: Sets, market: Market, column: int) -> None:
    """Rebuild a column's list and floor at the current prices."""
    if market.precise[column]:
        _list_precisely(panel.rows, columns, market, column)
    else:
        scan_column(panel, columns, market, column)
        _list_scanned(panel, columns, market, column)


@kernel()
def complete_lists(panel: Panel, columns: Sets, market: Market) -> None:
    """Build the lists that are missing."""
    size, column = len(market.prices), zero()
    while column < size:
        run = zero()
        while run < min(_GROUP, size - column) and market.listed[column + run] < 0:
            if market.precise[column + run] or columns.starts[column + run + 1] - columns.starts[column + run] > 1:
                break
            run += 1
        if run:
            scan_options(panel, columns, columns.starts[column], run, market.factors, market.option_values)
            for line in range(run):
                add_prices(market, market.option_values[line])
                _list_scanned(panel, columns, market, column + line)
        elif market.listed[column] < 0:
            relist(panel, columns, market, column)
        column += max(run, 1)


@kernel()
def sharpen(rows: Sets, columns: Sets, market: Market) -> None:
    """Use float64 costs from now on."""
    market.sharp[0] = True
    for column in range(len(market.prices)):
        _cost_list(rows, columns, market, column)
        if market.row_of[column] >= 0:
            market.paid[column] = column_cost(rows, columns, market, market.row_of[column], column)


@kernel()
def reweigh(columns: Sets, market: Market, weights: Floats, worst: bool) -> None:
    """Change how options combine. Only the columns this affects lose their lists and rows."""
    for column in range(len(market.prices)):
        first, stop = columns.starts[column], columns.starts[column + 1]
        changed = stop - first > 1 and worst != market.worst[0]
        for option in range(first, stop):
            changed |= weights[option] != market.weights[option]
            market.weights[option] = weights[option]
        if changed:
            market.listed[column] = -1
            if market.row_of[column] >= 0:
                market.column_of[market.row_of[column]] = -1
                market.row_of[column] = -1
    market.worst[0] = worst


@kernel(inline=True)
def two_cheapest(market: Market, column: int) -> tuple[int, float, float]:
    best_place, best, second = 0, np.inf, np.inf
    for place in range(market.listed[column]):
        value = market.list_costs[column, place] + market.prices[market.list_rows[column, place]]
        second = smaller(second, larger(best, value))
        best_place = place if value < best else best_place
        best = smaller(best, value)
    return best_place, best, second


@kernel(inline=True)
def cheapest(market: Market, column: int) -> float:
    """A lower bound on the column's least cost plus price."""
    return min(two_cheapest(market, column)[1], market.floors[column])
