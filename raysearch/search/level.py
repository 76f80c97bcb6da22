"""Where a test flips, as a margin: the error of a screen's rough critical value, learned from full tests."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from raysearch.search import options
from raysearch.search.history import History
from raysearch.support.arrays import Floats

_MOST_TESTS = 500  # the latest, from which the level is learned
_PRIOR_TESTS = 3  # the assumed spreads count as much as so many tests


class Level:
    """A Gaussian-process regression with a constant, a trend and a local part."""

    def __init__(self, history: History, constraint: str, places: Callable[[Floats], Floats]) -> None:
        """`places` gives the coordinates of points in which the level changes about evenly."""
        tests = history[(history.margin_of == constraint) & np.isfinite(history.margin_limit)][-_MOST_TESTS:]
        self._places = places
        self._known = places(tests.points)
        self._limits = tests.margin_limit
        least, growth = options.LEVEL_NOISE
        self._noise = least + growth * np.abs(tests.margin - tests.margin_limit)

    def _covariances(self, places: Floats) -> Floats:
        constant, trend, local = np.square(options.LEVEL_SPREADS)
        return constant + trend * places @ self._known.T + local * np.exp(-cdist(places, self._known))

    @functools.cached_property
    def _precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self._covariances(self._known) + np.diag(self._noise**2)))

    def at(self, points: Floats) -> Floats:
        """The margin at which the test is expected to flip at each point."""
        if not self._limits.any():  # the screens have the test's own critical value
            return np.zeros(len(points))
        return self._covariances(self._places(points)) @ (self._precision @ self._limits)

    def deviations(self, points: Floats) -> Floats:
        """The standard errors of that. They are scaled by how well each test is predicted from the others."""
        if not self._limits.any():
            return np.zeros(len(points))
        places = self._places(points)
        covariances = self._covariances(places)
        constant, trend, local = np.square(options.LEVEL_SPREADS)
        prior = constant + trend * (places**2).sum(axis=1) + local + options.LEVEL_NOISE[0] ** 2
        variances = prior - (covariances @ self._precision * covariances).sum(axis=1)

        squared_errors = (self._precision @ self._limits) ** 2 / np.diag(self._precision)
        scale = (squared_errors.sum() + _PRIOR_TESTS) / (len(squared_errors) + _PRIOR_TESTS)
        return np.sqrt(np.clip(scale * variances, 0.0, options.MOST_LEVEL_ERROR**2))
