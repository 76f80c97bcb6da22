"""The outcome discrepancy's weight matrix, as a change of coordinates that makes costs plain squared distances."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from raysearch.models.predictions import Interval, Listed
from raysearch.montecarlo.block import RIDGE
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel

_UNIFORM_SPREAD = 12  # a uniform law's squared width, over its variance


class OutcomeSums:
    """Weighted moments of outcomes, and their cross moments with whitened covariates."""

    def __init__(self, white_x: Floats, width: int) -> None:
        self.white_x = white_x
        self.origin: Floats | None = None  # a first outcome; measuring from it keeps a constant exactly constant
        self.mass, self.squares = 0.0, np.zeros((width, width))
        self.sums = np.zeros((len(white_x), width))  # by observation

    def add(self, outcomes: Floats, observations: Ints, weights: Floats) -> None:
        """Count these outcomes of these observations, with their weights."""
        self.origin = outcomes[0].copy() if self.origin is None else self.origin
        centred = outcomes - self.origin
        weighted = centred * weights[:, None]
        self.mass += weights.sum()
        self.squares += weighted.T @ centred
        _add_rows(self.sums, observations, weighted)

    def add_uniform_selection(self, predictions: Iterable[Listed | Interval]) -> None:
        """Whole samples of the block. Uniform selection is averaged over exactly, not drawn."""
        for sets in predictions:
            if isinstance(sets, Interval):
                count = len(sets.lower)
                self.add((sets.lower + sets.upper) / 2, np.arange(count) % len(self.white_x), np.ones(count))
                self.squares += np.diag(((sets.upper - sets.lower) ** 2).sum(axis=0) / _UNIFORM_SPREAD)
            else:
                owners = sets.owners()
                self.add(sets.outcomes, owners % len(self.white_x), 1 / np.diff(sets.starts)[owners])


class Weighting:
    """Whitening by the Cholesky root of the ridged correlation of (X, Y): outcomes net of covariates, then covariates.

    With `separate`, each outcome is scaled on its own, so that a box of outcomes stays a box. For a single outcome that
    is the same thing.
    """

    def __init__(self, moments: OutcomeSums, separate: bool = False) -> None:
        assert moments.origin is not None
        mean = moments.sums.sum(axis=0) / moments.mass
        covariance = moments.squares / moments.mass - np.outer(mean, mean)
        variances = np.diag(covariance)
        scale = np.sqrt(np.where(variances > 1e-200, variances, 1.0))
        loadings = moments.sums.T @ moments.white_x / moments.mass / scale[:, None]
        residual = covariance / np.outer(scale, scale) - loadings @ loadings.T + RIDGE * np.eye(len(scale))
        root = np.linalg.cholesky(np.diag(np.diag(residual)) if separate else residual)
        inverse = solve_triangular(root, np.eye(len(scale)), lower=True, check_finite=False)
        self._centre = moments.origin + mean
        self._matrix = np.ascontiguousarray((inverse / scale).T)
        self._offsets = np.hstack([-moments.white_x @ (inverse @ loadings).T, moments.white_x])

    def points(self, outcomes: Floats, observations: Ints) -> Floats:
        """Whitened (Y, X). `observations` may run on past the block's size, for samples laid end to end."""
        return _whiten((outcomes - self._centre) @ self._matrix, observations, self._offsets)


@kernel()
def _add_rows(totals: Floats, rows: Ints, values: Floats) -> None:
    for place in range(len(rows)):
        for column in range(values.shape[1]):
            totals[rows[place], column] += values[place, column]


@kernel(allocates=True)
def _whiten(scaled: Floats, observations: Ints, offsets: Floats) -> Floats:
    points = np.empty((len(scaled), offsets.shape[1]))
    for place in range(len(scaled)):
        offset = offsets[observations[place] % len(offsets)]
        for axis in range(len(offset)):
            points[place, axis] = offset[axis]
        for axis in range(scaled.shape[1]):
            points[place, axis] += scaled[place, axis]
    return points
