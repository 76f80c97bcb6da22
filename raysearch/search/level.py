"""Where a test flips, as a margin: the error of a screen's rough critical value, learned from full tests."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

from raysearch.search import options
from raysearch.search.history import History
from raysearch.support.arrays import Floats

_MOST_TESTS = 500  # the latest, from which the level is learned


class _Fit(NamedTuple):
    """Under one guess at how rough the level is."""

    misfit: float  # minus the log of its posterior
    local: float  # the variances of the level's local part,
    white: float  # and of its jumps between any two points
    root: Floats  # of the tests' covariance


class Level:
    """A Gaussian-process regression with a constant, a trend, a local part and white noise.

    The last two differ widely between models and numbers of draws, so it takes the likeliest of a few sizes.
    """

    def __init__(self, history: History, constraint: str, places: Callable[[Floats], Floats]) -> None:
        """`places` gives the coordinates of points in which the level changes about evenly."""
        tests = history[(history.margin_of == constraint) & np.isfinite(history.margin_limit)][-_MOST_TESTS:]
        self._places = places
        self._known = places(tests.points)
        self._limits = tests.margin_limit
        # The further inside a point is, the sooner its test stops, and the fewer draws show the critical value.
        rates = np.where(tests.accepted, *options.LEVEL_VARIANCES)
        self._errors = rates * np.abs(tests.margin - tests.margin_limit)

    def _smooth_and_local(self, places: Floats) -> tuple[Floats, Floats]:
        """The covariances with the tests: of the constant and the trend, and of a local part of variance 1."""
        constant, trend = np.square(options.LEVEL_SPREADS)
        return constant + trend * places @ self._known.T, np.exp(-cdist(places, self._known))

    @functools.cached_property
    def _fit(self) -> _Fit:
        smooth, near = self._smooth_and_local(self._known)
        fits = []
        for sizes in itertools.product(options.LEVEL_LOCAL, options.LEVEL_WHITE):
            local, white = np.square(sizes)
            root = cholesky(smooth + local * near + np.diag(white + self._errors), lower=True, check_finite=False)
            surprises = solve_triangular(root, self._limits, lower=True, check_finite=False)
            unusual = np.log(np.divide(sizes, options.LEVEL_USUAL))
            misfit = np.log(np.diag(root)).sum() + (surprises @ surprises + unusual @ unusual) / 2
            fits.append(_Fit(misfit, local, white, root))
        return min(fits, key=lambda fit: fit.misfit)

    def _covariances(self, places: Floats) -> Floats:
        smooth, near = self._smooth_and_local(places)
        return smooth + self._fit.local * near

    @functools.cached_property
    def _weights(self) -> Floats:
        return np.asarray(cho_solve((self._fit.root, True), self._limits, check_finite=False))

    def at(self, points: Floats) -> Floats:
        """The margin at which the test is expected to flip at each point."""
        if not self._limits.any():  # the screens have the test's own critical value
            return np.zeros(len(points))
        return self._covariances(self._places(points)) @ self._weights

    def deviations(self, points: Floats) -> Floats:
        """The standard errors of that."""
        if not self._limits.any():
            return np.zeros(len(points))
        places = self._places(points)
        constant, trend = np.square(options.LEVEL_SPREADS)
        prior = constant + trend * (places**2).sum(axis=1) + self._fit.local + self._fit.white
        known = solve_triangular(self._fit.root, self._covariances(places).T, lower=True, check_finite=False)
        return np.sqrt(np.clip(prior - (known**2).sum(axis=0), 0.0, options.MOST_LEVEL_ERROR**2))
