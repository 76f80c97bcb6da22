"""An auction on the candidate lists. Columns bid prices up, and rows left over bid their own down."""

import numpy as np

from raysearch.compiled import kernel
from raysearch.transport.candidates import (
    CAPACITY,
    Market,
    cheapest,
    column_cost,
    relist,
    two_cheapest,
)
from raysearch.transport.geometry import Sets
from raysearch.transport.scan import Panel, price_floor

_FIRST_EFFORT = 3.5  # bids a column, before rows get their first turn
_ROW_BID_EFFORT = 0.2  # what a row's bid costs, in column bids a column
_TURNS_BEFORE_WIDENING = 7  # past this a price war is on, and larger steps end it


@kernel(inline=True)
def _match(market: Market, column: int, row: int, cost: float, price: float) -> None:
    market.column_of[row], market.row_of[column], market.paid[column] = column, row, cost
    market.prices[row], market.price_floors[row] = price, price_floor(price)


@kernel(inner=True)
def _row_bids(rows: Sets, columns: Sets, market: Market, row: int, step: float) -> None:
    """A row that nobody wants lowers its price until a column takes it, or else all others would have to rise."""
    costs = market.exact_values
    best_column, best, second = 0, -np.inf, -np.inf
    for column in range(len(costs)):
        costs[column] = column_cost(rows, columns, market, row, column)
        held = market.row_of[column]
        offer = (market.paid[column] + market.prices[held] if held >= 0 else cheapest(market, column)) - costs[column]
        if offer > second:
            second, best, best_column = min(best, offer), max(best, offer), column if offer > best else best_column
    price = min(second - step, market.prices[row])
    if best < price + step:
        return
    if market.row_of[best_column] >= 0:
        market.column_of[market.row_of[best_column]] = -1
    _match(market, best_column, row, costs[best_column], price)
    for column in range(len(costs)):
        if costs[column] + price < market.floors[column]:
            count = market.listed[column]
            place = 0
            while place < count and market.list_rows[column, place] != row:
                place += 1
            if place == CAPACITY:
                market.floors[column] = costs[column] + price
            elif place == count:
                market.list_rows[column, place], market.list_costs[column, place] = row, costs[column]
                market.listed[column] += 1


@kernel(inner=True)
def _columns_bid(panel: Panel, columns: Sets, market: Market, step: float, effort: float, spared: int) -> int:
    """Unmatched columns bid until only `spared` are left or `effort`, in bids, is spent. Returns how many wait."""
    size, waiting = len(market.prices), market.waiting
    count = 0
    for column in range(size):
        if market.row_of[column] < 0:
            waiting[count] = column
            count += 1
    head, tail = 0, count % size
    while count > spared and effort > 0:
        column = waiting[head]
        head = head + 1 if head + 1 < size else 0
        count -= 1
        effort -= 1
        place, best, second = two_cheapest(market, column)
        if best > market.floors[column] + step:
            effort -= 10 + size / 50
            relist(panel, columns, market, column)
            place, best, second = two_cheapest(market, column)
            if best > market.floors[column] + step and market.sharp[0] and not market.precise[column]:
                market.precise[column] = True
                relist(panel, columns, market, column)
                place, best, second = two_cheapest(market, column)
        row = market.list_rows[column, place]
        margin = min(second, market.floors[column]) - best
        outbid = market.column_of[row]
        price = market.prices[row] + step + (margin if 0 < margin < np.inf else 0.0)
        _match(market, column, row, market.list_costs[column, place], price)
        if outbid >= 0:
            market.row_of[outbid] = -1
            waiting[tail] = outbid
            tail = tail + 1 if tail + 1 < size else 0
            count += 1
    return count


@kernel(inner=True)
def _match_leftovers(rows: Sets, columns: Sets, market: Market) -> None:
    """Greedily, and without raising prices. The next round of bidding frees those that fit badly."""
    free = 0
    for row in range(len(market.prices)):
        if market.column_of[row] < 0:
            market.found[free] = row
            free += 1
    for column in range(len(market.prices)):
        if market.row_of[column] < 0:
            best_place, best, best_cost = 0, np.inf, 0.0
            for place in range(free):
                cost = column_cost(rows, columns, market, market.found[place], column)
                if cost + market.prices[market.found[place]] < best:
                    best_place, best, best_cost = place, cost + market.prices[market.found[place]], cost
            row = market.found[best_place]
            _match(market, column, row, best_cost, market.prices[row])
            free -= 1
            market.found[best_place] = market.found[free]


@kernel()
def bid(panel: Panel, columns: Sets, market: Market, step: float, spared: int) -> float:
    """Match all but `spared` columns to within about `step` of their best offers, and the rest greedily.

    Returns the step used, which a price war raises.
    """
    size = len(market.prices)
    for column in range(size):
        row = market.row_of[column]
        if row >= 0 and market.paid[column] + market.prices[row] > cheapest(market, column) + 2 * step:
            market.column_of[row] = market.row_of[column] = -1
    turn, effort = 0, (_FIRST_EFFORT + size / 2000) * size + 50.0
    while True:
        waiting = _columns_bid(panel, columns, market, step, effort, spared if turn else 0)
        if waiting <= (spared if turn else 0):
            break
        turn += 1
        # Rows get as much effort as columns: a far-off cluster of rows needs many bids to bring its prices down.
        passes = int(effort / (waiting * size * _ROW_BID_EFFORT)) if turn < 2 * _TURNS_BEFORE_WIDENING else 0
        for _ in range(min(passes, 1 if turn < 3 else 1000)):
            for row in range(size):
                if market.column_of[row] < 0:
                    _row_bids(panel.rows, columns, market, row, step)
        # A wider step outdates the lists, so the effort must keep growing with it to pay for the scans.
        if turn < 2 * _TURNS_BEFORE_WIDENING:
            effort *= 1.6
        if turn >= _TURNS_BEFORE_WIDENING:
            step *= 2.0 ** max(1, turn - 2 * _TURNS_BEFORE_WIDENING)
    _match_leftovers(panel.rows, columns, market)
    return step
