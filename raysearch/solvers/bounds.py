"""What an auction's prices and matching prove, in float64. All of it holds for any prices and any matching."""

import numpy as np

from raysearch.solvers.candidates import (
    Bidding,
    add_prices,
    cheapest,
    column_cost,
    scan_column,
)
from raysearch.solvers.geometry import Sets, row_cost
from raysearch.solvers.scan import TiledRows, collect, cutoff, scan_options
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel, zero

_SUM_ROUNDING = 1e-13  # taken off a lower bound, as a share of its terms' size, so that it holds despite rounding
_FLOAT32_SLACK, _FLOAT32_UNDERFLOW = 1e-6, 1e-30  # added to a limit, so that rounding it to float32 drops no edge


@kernel()
def dual_bound(bidding: Bidding) -> float:
    """The lower bound that the current prices prove for the current column costs."""
    total = magnitude = 0.0
    for column in range(len(bidding.prices)):
        least = cheapest(bidding, column)
        total += least - bidding.prices[column]
        magnitude += abs(least) + abs(bidding.prices[column])
    return total - _SUM_ROUNDING * magnitude


@kernel()
def matched_costs(rows: Sets, columns: Sets, bidding: Bidding, out: Floats) -> None:
    """Fill `out` (options,) with each option's float64 cost at its column's row."""
    for column in range(len(bidding.prices)):
        for option in range(columns.starts[column], columns.starts[column + 1]):
            out[option] = row_cost(rows, bidding.row_of[column], columns, option)


@kernel()
def option_floors(tiled: TiledRows, columns: Sets, bidding: Bidding, out: Floats) -> None:
    """Fill `out` (options,) so that its sum over any selection bounds that selection's value from below."""
    for column in range(len(bidding.prices)):
        first, stop = columns.starts[column], columns.starts[column + 1]
        for option in range(first, stop):
            if stop - first == 1:
                least = cheapest(bidding, column)
            elif bidding.precise[column]:
                least = np.inf
                for row in range(len(bidding.prices)):
                    least = min(least, row_cost(tiled.rows, row, columns, option) + bidding.prices[row])
            else:
                scan_options(tiled, columns, option, zero() + 1, bidding.factors, bidding.option_values)
                add_prices(bidding, bidding.option_values[0])
                least = float(cutoff(bidding.values, tiled.padded, bidding.lanes, zero()))
            out[option] = least - bidding.prices[column] - _SUM_ROUNDING * (abs(least) + abs(bidding.prices[column]))


@kernel()
def near_edges(
    tiled: TiledRows, columns: Sets, bidding: Bidding, gap: float, starts: Ints, edge_rows: Ints, reduced: Floats
) -> int:
    """List, by column and sorted, the edges of reduced cost at most `gap`. Returns their number, or -1 on overflow.

    When `gap` is at least the matching's cost minus the dual bound, no optimal matching uses any other edge.
    """
    size, total = len(bidding.prices), 0
    for column in range(size):
        starts[column] = total
        least = cheapest(bidding, column)
        if least + gap < bidding.floors[column]:
            count = bidding.listed[column]
            for place in range(count):
                bidding.found[place] = bidding.list_rows[column, place]
        elif bidding.precise[column]:
            count = size
            for row in range(size):
                bidding.found[row] = row
        else:
            scan_column(tiled, columns, bidding, column)
            limit = np.float32(least + gap + _FLOAT32_SLACK * (abs(least) + gap) + _FLOAT32_UNDERFLOW)
            count = collect(bidding.values, tiled.padded, limit, bidding.found)
        for place in range(-1, count):
            row = bidding.found[place] if place >= 0 else bidding.row_of[column]
            excess = column_cost(tiled.rows, columns, bidding, row, column) + bidding.prices[row] - least
            if place < 0 or (excess <= gap and row != bidding.row_of[column]):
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
def matching_cost(rows: Sets, columns: Sets, bidding: Bidding, row_of: Ints) -> float:
    """The total cost of giving each column the row in `row_of`."""
    total = 0.0
    for column in range(len(row_of)):
        total += column_cost(rows, columns, bidding, row_of[column], column)
    return total
