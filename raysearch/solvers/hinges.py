"""Many small least-squares problems with one matrix, in which only positive residuals count."""

import numpy as np

from raysearch.support.arrays import Floats

RIDGE = 0.01  # keeps a step from running off along a direction that hardly changes the residuals
_MOST_STEPS, _MOST_HALVINGS, _LEAST_GAIN = 50, 12, 1e-4


def least_excess(values: Floats, slopes: Floats) -> Floats:
    """For each row v of `values`, the h that minimises |max(v + slopes @ h, 0)|² + RIDGE·|h|².

    This is Newton's method on all rows at once. A general solver would take a thousand calls for each end.
    """

    def cost(rows: np.ndarray, steps: Floats) -> Floats:
        excess = np.maximum(values[rows] + steps @ slopes.T, 0.0)
        return np.einsum("ij,ij->i", excess, excess) + RIDGE * np.einsum("ij,ij->i", steps, steps)

    dimension, due = slopes.shape[1], np.arange(len(values))
    squares = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
    steps = np.zeros((len(values), dimension))
    costs = cost(due, steps)
    for _ in range(_MOST_STEPS):
        excess = np.maximum(values[due] + steps[due] @ slopes.T, 0.0)
        hessians = ((excess > 0) @ squares).reshape(-1, dimension, dimension) + RIDGE * np.eye(dimension)
        gradients = excess @ slopes + RIDGE * steps[due]
        moves = -np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        promising = -np.einsum("ij,ij->i", gradients, moves) > _LEAST_GAIN
        if not promising.any():
            break
        due = trying = due[promising]
        moves = moves[promising]
        for _ in range(_MOST_HALVINGS):
            tried = cost(trying, steps[trying] + moves)
            better = tried < costs[trying]
            steps[trying[better]] += moves[better]
            costs[trying[better]] = tried[better]
            trying, moves = trying[~better], moves[~better] / 3
            if not len(trying):
                break
    return steps
