"""The plain counterparts of the fast paths: dense, in float64, and solved by SciPy."""

import itertools

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import linear_sum_assignment, linprog


def dense_costs(rows, columns):
    """(options, rows)."""
    k = rows.ends.shape[1]
    above = rows.points[None, :, :k] - columns.ends[:, None]
    below = columns.points[:, None, :k] - rows.ends[None]
    costs = (np.maximum(np.maximum(above, below), 0) ** 2).sum(axis=2)
    costs += ((rows.points[None, :, k:] - columns.points[:, None, k:]) ** 2).sum(axis=2)
    return np.minimum.reduceat(costs, rows.starts[:-1], axis=1)


def assignment(costs):
    return costs[linear_sum_assignment(costs)].sum()


def selections(starts):
    return map(list, itertools.product(*itertools.starmap(range, itertools.pairwise(starts))))


def supremum(costs, starts, solve=assignment):
    return max(solve(costs[selection]) for selection in selections(starts))


def relaxation(costs, starts):
    """min over couplings of the sum over columns of the worst option."""
    size, owners = costs.shape[1], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    eye, ones = sparse.eye(size).tocsr(), np.ones((1, size))
    each_option = sparse.vstack(
        [sparse.kron(eye[owner], line[None]) for owner, line in zip(owners, costs, strict=True)]
    )
    marginals = sparse.hstack(
        [sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]), np.zeros((2 * size, size))]
    )
    objective = np.concatenate([np.zeros(size * size), np.ones(size)])
    return linprog(
        objective, sparse.hstack([each_option, -eye[owners]]), np.zeros(len(costs)), marginals, np.ones(2 * size)
    ).fun


def outcome_costs(reference, sample, simulated, x, ridge=1e-5):
    """The paper's outcome discrepancy, written out. The first three are Listed, the third over many samples."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = np.unique(x, axis=1) if x.size else x

    def joint(sets):
        return np.hstack([sets.outcomes, x[sets.owners() % len(x)]])

    covariance = np.cov(joint(simulated).T, aweights=1 / np.diff(simulated.starts)[simulated.owners()], ddof=0)
    scale = np.where(np.ptp(joint(simulated), axis=0) > 0, np.sqrt(np.diag(covariance)), 1.0)
    inverse = np.linalg.inv(covariance / np.outer(scale, scale) + ridge * np.eye(len(scale)))
    differences = (joint(sample)[:, None] - joint(reference)[None]) / scale
    return np.minimum.reduceat(((differences @ inverse) * differences).sum(axis=2), reference.starts[:-1], axis=1)


def moment_distance(moments, sets):
    """The worst-case moment statistic, one observation at a time. `sets` has a list of options by block."""
    catalogue, matrix, raw, white = moments.catalogue, moments.whitened.matrix, 0.0, 0.0
    for block, instruments, own in zip(moments.blocks, moments.instruments, sets, strict=True):
        for observation, options in enumerate(own):
            features = block.values(options, np.full(len(options), observation))
            terms = np.array([np.kron(instruments[block.cached.cell_of[observation]], row) for row in features])
            whitened = terms[:, : len(matrix)] @ matrix
            raw = raw + np.array([terms.min(axis=0), terms.max(axis=0)])[:, catalogue.single]
            white = white + np.array([whitened.min(axis=0), whitened.max(axis=0)])

    def misses(ranges, sums):
        return np.maximum(
            (ranges.low - sums[0]) / ranges.low_deviation, (sums[1] - ranges.high) / ranges.high_deviation
        )

    joint = np.linalg.norm(np.maximum(misses(moments.whitened.ranges, white), 0))
    return max(joint, misses(moments.ranges, raw).max() + moments.shift)
