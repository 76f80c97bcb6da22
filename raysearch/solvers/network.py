"""Transport between merged rows and columns, which carry masses.

A test solves thousands of tiny problems that differ in a few columns. A library call per problem would cost more than
the solve, so this is a small warm-started solver; the tests hold it to POT.
"""

import numpy as np

from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel, larger, smaller

_SUM_ROUNDING = 1e-14  # taken off a lower bound, as a share of its terms' size, so that it holds despite rounding


@kernel(inline=True)
def _combine(costs: Floats, starts: Ints, weights: Floats, worst: bool, column: int, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = 0.0
    for option in range(starts[column], starts[column + 1]):
        if weights[option] > 0:
            for row in range(len(out)):
                cost = costs[option, row]
                out[row] = larger(out[row], cost) if worst else out[row] + weights[option] * cost


@kernel(allocates=True)
def _ship(
    costs: Floats,
    starts: Ints,
    masses: Floats,
    weights: Floats,
    worst: bool,
    combined: Floats,
    flow: Floats,
    room: Floats,
    prices: Floats,
) -> Floats:
    """Successive shortest paths from the state in the last four arguments; only changed columns ship again.

    costs (options, rows); combined (columns, rows); flow (rows, columns); room and prices (rows,).
    Returns each option's cost under the optimal plan.
    """
    columns, rows = combined.shape
    unshipped, fresh = np.zeros(columns), np.empty(rows)
    for column in range(columns):
        if masses[column] > 0:
            _combine(costs, starts, weights, worst, column, fresh)
            changed = False
            for row in range(rows):
                changed |= fresh[row] != combined[column, row]
            if changed:
                unshipped[column] = masses[column]
                for row in range(rows):
                    combined[column, row] = fresh[row]
                    room[row] += flow[row, column]
                    flow[row, column] = 0.0
    # Most mass has room at its cheapest row. Shipping that first leaves few paths to search for.
    for column in range(columns):
        if unshipped[column] > 0:
            least = np.inf
            for row in range(rows):
                least = smaller(least, combined[column, row] + prices[row])
            for row in range(rows):
                if combined[column, row] + prices[row] == least:
                    amount = smaller(unshipped[column], room[row])
                    flow[row, column] += amount
                    unshipped[column] -= amount
                    room[row] -= amount
    distance, barred, settled = np.empty(rows), np.empty(rows), np.empty(rows, dtype=np.int64)
    reached = np.empty(rows)
    via_column, via_row = np.empty(rows, dtype=np.int64), np.empty(columns, dtype=np.int64)
    for source in range(columns):
        while unshipped[source] > 0:
            via_row[:] = -1
            for row in range(rows):
                distance[row], barred[row], via_column[row] = combined[source, row] + prices[row], prices[row], source
            count = 0
            while True:
                end, nearest = 0, np.inf
                for row in range(rows):
                    end = row if distance[row] < nearest else end
                    nearest = smaller(distance[row], nearest)
                if nearest == np.inf or room[end] > 0:
                    break
                settled[count], reached[count], distance[end], barred[end] = end, nearest, np.inf, np.inf
                count += 1
                for column in range(columns):
                    if flow[end, column] > 0 and via_row[column] < 0 and column != source:
                        via_row[column] = end
                        base, line = nearest - combined[column, end] - prices[end], combined[column]
                        for row in range(rows):
                            through = base + line[row] + barred[row]
                            via_column[row] = column if through < distance[row] else via_column[row]
                            distance[row] = smaller(through, distance[row])
            if nearest == np.inf:
                break  # only rounding is left to ship
            for place in range(count):
                prices[settled[place]] += nearest - reached[place]
            amount, row = min(unshipped[source], room[end]), end
            while via_column[row] != source:
                amount = min(amount, flow[via_row[via_column[row]], via_column[row]])
                row = via_row[via_column[row]]
            unshipped[source] -= amount
            room[end] -= amount
            row = end
            while via_column[row] != source:
                column = via_column[row]
                flow[row, column] += amount
                row = via_row[column]
                flow[row, column] -= amount
            flow[row, source] += amount
    option_costs = np.zeros(len(costs))
    for column in range(columns):
        if masses[column] > 0:
            for option in range(starts[column], starts[column + 1]):
                for row in range(rows):
                    option_costs[option] += flow[row, column] * costs[option, row]
    return option_costs


@kernel(allocates=True)
def _floors(costs: Floats, starts: Ints, masses: Floats, row_masses: Floats, prices: Floats) -> Floats:
    charge = (prices * row_masses).sum() / masses.sum()
    floors = np.zeros(len(costs))
    for column in range(len(masses)):
        for option in range(starts[column], starts[column + 1]):
            least = np.inf
            for row in range(len(prices)):
                least = smaller(least, costs[option, row] + prices[row])
            floors[option] = masses[column] * (least - charge - _SUM_ROUNDING * (abs(least) + abs(charge)))
    return floors


class Network:
    """One merged problem: `costs` (options, rows), columns delimited by `starts`. Every solve is exact and warm."""

    def __init__(self, costs: Floats, starts: Ints, masses: Floats, row_masses: Floats) -> None:
        self.costs, self.starts, self.masses, self.row_masses = costs, starts, masses, row_masses
        self._combined = np.full((len(masses), len(row_masses)), -1.0)
        self._flow = np.zeros((len(row_masses), len(masses)))
        self._room = row_masses.copy()
        self._prices = np.zeros(len(row_masses))

    def solve(self, weights: Floats, worst: bool, accuracy: float) -> Floats:
        """As `Solver.solve`, and always exact."""
        state = self._combined, self._flow, self._room, self._prices
        return _ship(self.costs, self.starts, self.masses, weights, worst, *state)

    def dual_bound(self) -> float:
        """The lower bound that the last solve's prices prove."""
        single = np.arange(len(self.masses) + 1)
        return float(_floors(self._combined, single, self.masses, self.row_masses, self._prices).sum())

    def option_floors(self) -> Floats:
        """Each option's share of a lower bound, at those prices."""
        return _floors(self.costs, self.starts, self.masses, self.row_masses, self._prices)

    def exact(self, selection: Floats) -> float:
        """The value of one selection."""
        return float(self.solve(selection, True, 0.0) @ selection)


def greedy_costs(costs: Floats, starts: Ints, masses: Floats, row_masses: Floats) -> Floats:
    """For each sample of column masses (samples, columns), an upper bound that holds for every selection."""
    worst = np.maximum.reduceat(costs, starts[:-1])
    free = worst == 0
    # Among equal costs, serve first the rows and columns that have the fewest free partners.
    choices = free.sum(axis=0)[None, :] + free.sum(axis=1)[:, None]
    columns, rows = np.divmod(np.lexsort((choices.ravel(), worst.ravel())), worst.shape[1])
    return _greedy(columns, rows, worst[columns, rows], masses, row_masses)


@kernel(allocates=True)
def _greedy(columns: Ints, rows: Ints, costs: Floats, masses: Floats, row_masses: Floats) -> Floats:
    totals = np.zeros(len(masses))
    for sample in range(len(masses)):
        unshipped, room = masses[sample].copy(), row_masses.copy()
        for edge in range(len(costs)):
            amount = smaller(unshipped[columns[edge]], room[rows[edge]])
            if amount > 0:
                unshipped[columns[edge]] -= amount
                room[rows[edge]] -= amount
                totals[sample] += amount * costs[edge]
    return totals
