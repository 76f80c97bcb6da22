"""An auction on the candidate lists. Columns bid prices up, and rows left over bid their own down."""

import numpy as np

from raysearch.solvers.candidates import (
    CAPACITY,
    Bidding,
    cheapest,
    column_cost,
    relist,
    two_cheapest,
)
from raysearch.solvers.geometry import Sets
from raysearch.solvers.scan import TiledRows, price_floor
from raysearch.support.compiled import kernel

_FIRST_EFFORT = 3.5  # bids a column, before rows get their first turn
_ROW_BID_EFFORT = 0.2  # what a row's bid costs, in column bids a column
_TURNS_BEFORE_WIDENING = 7  # past this a price war is on, and larger steps end it
_SIZE_FOR_ANOTHER_BID = 2000  # a column gets one bid more for so many columns in the block
_EXTRA_EFFORT = 50.0  # bids, for the smallest blocks
_EFFORT_GROWTH = 1.6  # from turn to turn
_SCAN_EFFORT, _ROWS_SCANNED_A_BID = 10, 50  # a scan costs so many bids, and one more for so many rows
_EARLY_TURNS, _MOST_PASSES = 3, 1000  # the rows left over bid once in an early turn, and later up to so many times


@kernel(inline=True)
def _match(bidding: Bidding, column: int, row: int, cost: float, price: float) -> None:
    bidding.column_of[row], bidding.row_of[column], bidding.paid[column] = column, row, cost
    bidding.prices[row], bidding.price_floors[row] = price, price_floor(price)


@kernel(inner=True)
def _row_bids(rows: Sets, columns: Sets, bidding: Bidding, row: int, step: float) -> None:
    """A row that nobody wants lowers its price until a column takes it, or else all others would have to rise."""
    costs = bidding.exact_values
    best_column, best, second = 0, -np.inf, -np.inf
    for column in range(len(costs)):
        costs[column] = column_cost(rows, columns, bidding, row, column)
        held = bidding.row_of[column]
        outlay = bidding.paid[column] + bidding.prices[held] if held >= 0 else cheapest(bidding, column)
        offer = outlay - costs[column]
        if offer > second:
            second, best, best_column = min(best, offer), max(best, offer), column if offer > best else best_column
    price = min(second - step, bidding.prices[row])
    if best < price + step:
        return
    if bidding.row_of[best_column] >= 0:
        bidding.column_of[bidding.row_of[best_column]] = -1
    _match(bidding, best_column, row, costs[best_column], price)
    for column in range(len(costs)):
        if costs[column] + price < bidding.floors[column]:
            count = bidding.listed[column]
            place = 0
            while place < count and bidding.list_rows[column, place] != row:
                place += 1
            if place == CAPACITY:
                bidding.floors[column] = costs[column] + price
            elif place == count:
                bidding.list_rows[column, place], bidding.list_costs[column, place] = row, costs[column]
                bidding.listed[column] += 1


@kernel(inner=True)
def _columns_bid(tiled: TiledRows, columns: Sets, bidding: Bidding, step: float, effort: float, spared: int) -> int:
    """Unmatched columns bid until only `spared` are left or `effort`, in bids, is spent. Returns how many wait."""
    size, waiting = len(bidding.prices), bidding.waiting
    count = 0
    for column in range(size):
        if bidding.row_of[column] < 0:
            waiting[count] = column
            count += 1
    head, tail = 0, count % size
    while count > spared and effort > 0:
        column = waiting[head]
        head = head + 1 if head + 1 < size else 0
        count -= 1
        effort -= 1
        place, best, second = two_cheapest(bidding, column)
        if best > bidding.floors[column] + step:
            effort -= _SCAN_EFFORT + size / _ROWS_SCANNED_A_BID
            relist(tiled, columns, bidding, column)
            place, best, second = two_cheapest(bidding, column)
            if best > bidding.floors[column] + step and bidding.sharp[0] and not bidding.precise[column]:
                bidding.precise[column] = True
                relist(tiled, columns, bidding, column)
                place, best, second = two_cheapest(bidding, column)
        row = bidding.list_rows[column, place]
        margin = min(second, bidding.floors[column]) - best
        outbid = bidding.column_of[row]
        price = bidding.prices[row] + step + (margin if 0 < margin < np.inf else 0.0)
        _match(bidding, column, row, bidding.list_costs[column, place], price)
        if outbid >= 0:
            bidding.row_of[outbid] = -1
            waiting[tail] = outbid
            tail = tail + 1 if tail + 1 < size else 0
            count += 1
    return count


@kernel(inner=True)
def _match_leftovers(rows: Sets, columns: Sets, bidding: Bidding) -> None:
    """Greedily, and without raising prices. The next round of bidding frees those that fit badly."""
    free = 0
    for row in range(len(bidding.prices)):
        if bidding.column_of[row] < 0:
            bidding.found[free] = row
            free += 1
    for column in range(len(bidding.prices)):
        if bidding.row_of[column] < 0:
            best_place, best, best_cost = 0, np.inf, 0.0
            for place in range(free):
                cost = column_cost(rows, columns, bidding, bidding.found[place], column)
                if cost + bidding.prices[bidding.found[place]] < best:
                    best_place, best, best_cost = place, cost + bidding.prices[bidding.found[place]], cost
            row = bidding.found[best_place]
            _match(bidding, column, row, best_cost, bidding.prices[row])
            free -= 1
            bidding.found[best_place] = bidding.found[free]


@kernel()
def bid(tiled: TiledRows, columns: Sets, bidding: Bidding, step: float, spared: int) -> float:
    """Match all but `spared` columns to within about `step` of their best offers, and the rest greedily.

    Returns the step used, which a price war raises.
    """
    size = len(bidding.prices)
    for column in range(size):
        row = bidding.row_of[column]
        if row >= 0 and bidding.paid[column] + bidding.prices[row] > cheapest(bidding, column) + 2 * step:
            bidding.column_of[row] = bidding.row_of[column] = -1
    turn, effort = 0, (_FIRST_EFFORT + size / _SIZE_FOR_ANOTHER_BID) * size + _EXTRA_EFFORT
    while True:
        waiting = _columns_bid(tiled, columns, bidding, step, effort, spared if turn else 0)
        if waiting <= (spared if turn else 0):
            break
        turn += 1
        # Rows get as much effort as columns: a far-off cluster of rows needs many bids to bring its prices down.
        passes = int(effort / (waiting * size * _ROW_BID_EFFORT)) if turn < 2 * _TURNS_BEFORE_WIDENING else 0
        for _ in range(min(passes, 1 if turn < _EARLY_TURNS else _MOST_PASSES)):
            for row in range(size):
                if bidding.column_of[row] < 0:
                    _row_bids(tiled.rows, columns, bidding, row, step)
        # A wider step outdates the lists, so the effort must keep growing with it to pay for the scans.
        if turn < 2 * _TURNS_BEFORE_WIDENING:
            effort *= _EFFORT_GROWTH
        if turn >= _TURNS_BEFORE_WIDENING:
            step *= 2.0 ** max(1, turn - 2 * _TURNS_BEFORE_WIDENING)
    _match_leftovers(tiled.rows, columns, bidding)
    return step
