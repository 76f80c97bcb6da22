"""The paper's procedure, competently written: compiled equilibria over all profiles, BLAS costs, cold solves."""

import lap
import numba
import numpy as np
import ot
from scipy.optimize import linear_sum_assignment

from raysearch.models.airline.pricing import solve_prices
from raysearch.models.predictions import Listed
from raysearch.montecarlo.randomness import Purpose
from tests.helpers import plain


def _lapjv(costs):
    return costs[np.arange(len(costs)), lap.lapjv(costs / costs.max(), return_cost=False)[0]].sum()


def _pot(costs):
    return ot.emd2(np.ones(len(costs)), np.ones(len(costs)), costs, numItermax=10**9)


SOLVERS = {"lapjv": _lapjv, "SciPy": lambda costs: costs[linear_sum_assignment(costs)].sum(), "POT": _pot}


@numba.njit
def all_profiles(quality, costs, log_fixed_costs, slope, nesting, pieces):
    """In place of `equilibrium_outcomes`."""
    markets, firms = quality.shape
    w, log_shares = np.zeros((2, 1 << firms, firms))
    profits = np.zeros((1 << firms, firms), dtype=np.bool_)
    outcomes, starts = np.zeros((3 * markets + (1 << firms), 3 * firms)), np.zeros(markets + 1, dtype=np.int64)
    count, unit = 0, (1 - nesting) / slope
    for market in range(markets):
        t = (quality[market] - slope * costs[market]) / (1 - nesting)
        for profile in range(1, 1 << firms):
            solve_prices(t, profile, nesting, pieces, w[profile], log_shares[profile])
            for j in range(firms):
                if profile >> j & 1:
                    profits[profile, j] = (
                        np.log((1 + w[profile, j]) * unit) + log_shares[profile, j] >= log_fixed_costs[market, j]
                    )
        for profile in range((1 << firms) - 1, -1, -1):
            stable = True
            for j in range(firms):
                stable &= profits[profile | 1 << j, j] == bool(profile >> j & 1)
            for j in range(firms if stable else 0):
                if profile >> j & 1:
                    outcomes[count, j], outcomes[count, firms + j] = 1, np.exp(log_shares[profile, j])
                    outcomes[count, 2 * firms + j] = costs[market, j] + (1 + w[profile, j]) * unit
            count += stable
        starts[market + 1] = count
    return outcomes[:count], starts, np.zeros(markets, dtype=np.bool_)


def value(transport, draw, solver):
    """A draw's simulated statistic or, for None, the observed one. Equilibria are the model's as it is patched."""
    total, design = 0.0, transport.design
    for block, cached in zip(transport.blocks, design.blocks, strict=True):
        if draw is None:
            sets = Listed(cached.block.outcomes, np.arange(cached.size + 1))
        else:
            sets = design.law.model.predict(
                transport.theta, cached.x, cached.shocks(Purpose.DRAW, range(draw, draw + 1))
            )
        rows, _, columns = block.sides(sets)
        costs = columns.points @ (-2 * rows.points.T)
        costs += (rows.points**2).sum(axis=1)
        costs += (columns.points**2).sum(axis=1)[:, None]
        if len(rows.points) > cached.size:
            costs = np.minimum.reduceat(costs, rows.starts[:-1], axis=1)
        total += plain.supremum(costs, columns.starts, SOLVERS[solver])
    return total / design.size
