"""What an auction's prices and matching prove, in float64. All of it holds for any prices and any matching."""

import numpy as np

from raysearch.arrays import Floats, Ints
from raysearch.compiled import kernel, zero
from raysearch.transport.candidates import (
    Market,
    add_prices,
    cheapest,
    column_cost,
    scan_column,
)
from raysearch.transport.geometry import Sets, row_cost
from raysearch.transport.scan import Panel, collect, cutoff, scan_options


@kernel()
def dual_bound(market: Market) -> float:
    """The lower bound that the current prices prove for the current column costs."""
    total = magnitude = 0.0
    for column in range(len(market.prices)):
        least = cheapest(market, column)
        total += least - market.prices[column]
        magnitude += abs(least) + abs(market.prices[column])
    return total - 1e-13 * magnitude


@kernel()
def matched_costs(rows: Sets, columns: Sets, market: Market, out: Floats) -> None:
    """Fill `out` (options,) with each option's float64 cost at its column's row."""
    for column in range(len(market.prices)):
        for option in range(columns.starts[column], columns.starts[column + 1]):
            out[option] = row_cost(rows, market.row_of[column], columns, option)


@kernel()
def option_floors(panel: Panel, columns: Sets, market: Market, out: Floats) -> None:
    """Fill `out` (options,) so that its sum over any selection bounds that selection's value from below."""
    for column in range(len(market.prices)):
        first, stop = columns.starts[column], columns.starts[column + 1]
        for option in range(first, stop):
            if stop - first == 1:
                least = cheapest(market, column)
            elif market.precise[column]:
                least = np.inf
                for row in range(len(market.prices)):
                    least = min(least, row_cost(panel.rows, row, columns, option) + market.prices[row])
            else:
                scan_options(panel, columns, option, zero() + 1, market.factors, market.option_values)
                add_prices(market, market.option_values[0])
                least = float(cutoff(market.values, panel.padded, market.lanes, zero()))
            out[option] = least - market.prices[column] - 1e-13 * (abs(least) + abs(market.prices[column]))


@kernel()
def near_edges(
    panel: Panel, columns: Sets, market: Market, gap: float, starts: Ints, edge_rows: Ints, reduced: Floats
) -> int:
    """List, by column and sorted, the edges of reduced cost at most `gap`. Returns their number, or -1 on overflow.

    When `gap` is at least the matching's cost minus the dual bound, no optimal matching uses any other edge.
    """
    size, total = len(market.prices), 0
    for column in range(size):
        starts[column] = total
        least = cheapest(market, column)
        if least + gap < market.floors[column]:
            count = market.listed[column]
            for place in range(count):
                market.found[place] = market.list_rows[column, place]
        elif market.precise[column]:
            count = size
            for row in range(size):
                market.found[row] = row
        else:
            scan_column(panel, columns, market, column)
            limit = np.float32(least + gap + 1e-6 * (abs(least) + gap) + 1e-30)
            count = collect(market.values, panel.padded, limit, market.found)
        for place in range(-1, count):
            row = market.found[place] if place >= 0 else market.row_of[column]
            excess = column_cost(panel.rows, columns, market, row, column) + market.prices[row] - least
            if place < 0 or (excess <= gap and row != market.row_of[column]):
                if total == len(edge_rows):
                    return -1
                slot = total
                while slot > starts[column] and edge_rows[slot - 1] > row:
                    edge_rows[slot], reduced[slot] = edge_rows[slot - 1], reduced[slot - 1]
                    slot -= 1
                edge_rows[slot], reduced[slot] = row, max(excess, 0.0)
                total += 1
    starts[size] = total
    return total


@kernel(allocates=True)
def matching_cost(rows: Sets, columns: Sets, market: Market, row_of: Ints) -> float:
    total = 0.0
    for column in range(len(row_of)):
        total += column_cost(rows, columns, market, row_of[column], column)
    return total
